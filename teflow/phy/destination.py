"""The destination's chain, from a burst's grid to its decisions.

`DestinationChain` estimates the channels, and gives for each codeword the model

    y = X·F + n        n ~ CN(0, R)

`read_headers` and `PayloadReader` then find the X that minimises (y - X·F)ᴴR⁻¹(y - X·F), one symbol at a time.
"""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, kernel, lean_kernel
from teflow._jit.numerics import TINY, fill_phasors, phasor, power
from teflow.codes import Decisions, decode, relay_gain
from teflow.codes.decoder import decode_and_measure
from teflow.phy.estimation.decision_directed import make_refiner, passes_needed, refine
from teflow.phy.estimation.estimator import Estimate, Estimator
from teflow.phy.estimation.tracking import RESIDUAL_TURN
from teflow.phy.frame import Frame
from teflow.phy.frame.cells import fill_channel, gather
from teflow.phy.interference import Interference
from teflow.phy.iterative_demapping import solve_marginal, takes_feedback


class Observation(NamedTuple):
    received: Array
    """y: (bursts, slots, codewords)."""
    channel: Array
    """F, which is |h|·g times the relay's gain: (bursts, relays, codewords)."""
    noise: Array
    """The diagonal of R: (bursts, noise groups, codewords)."""


class _Places(NamedTuple):
    columns: Array
    symbols: Array
    row_centres: Array
    """(relays, rows): the symbol in the middle of the slots in which a relay sends."""
    probe_symbols: Array
    code_gains: Array
    blocks: Array
    """(blocks, relays): who sends in each block of a block-diagonal code. Other codes have none."""
    block_of_slot: Array


class DestinationChain:
    def __init__(self, frame: Frame) -> None:
        self._layout = layout = frame.layout
        design, relays = frame.design, [k % frame.design.relays for k in range(frame.relays)]
        self.estimate = Estimator(frame, 2)
        self.code_gains = np.array([relay_gain(design, k, frame.relay_gain) for k in relays], np.float32)
        middle_slots = [round(np.flatnonzero(design.active[:, k]).mean()) for k in relays]
        symbols = layout.code_symbols[2]
        centres = symbols[:, middle_slots].T.copy()
        self._groups = np.array(
            [design.active[design.noise_group == g][0] for g in range(design.noise_groups)]
        )
        is_diagonal = design.relays == frame.relays and self._groups.sum(0).max() == 1
        blocks = self._groups if is_diagonal else self._groups[:0]
        self._places = _Places(
            layout.data_columns,
            symbols,
            centres,
            layout.probe_symbols,
            self.code_gains,
            blocks,
            design.noise_group,
        )

    def observe(
        self, grids: Array, estimate: Estimate, interference: Interference | None = None
    ) -> Observation:
        observation = Observation(
            self._planes(grids, self._layout.design.phase2_uses, np.complex64),
            self._planes(grids, len(self.code_gains), np.complex64),
            self._planes(grids, len(self._groups), np.float32),
        )
        turns = np.empty(grids.shape[:2], np.complex64)
        _observe(contiguous(grids, np.complex64), estimate, self._places, turns, observation)
        for (burst, relay), channel in estimate.each_changing():
            centres, gain = self._places.row_centres[relay], self.code_gains[relay]
            rows = channel[centres][:, self._places.columns] * turns[burst, centres, None]
            observation.channel[burst, relay] = gain * rows.ravel()
        self._add_interference(interference, observation.noise)
        return observation

    def observe_ideally(self, grids: Array, scalings: Array, fades: Array) -> Observation:
        """From the truth, with unit noise at every receiver.

        `scalings` (bursts, relays, 2, codewords) holds each relay's gain times |h|, and its gain.
        `fades` (bursts, relays, rows, carriers) holds g.
        """
        g = fades[..., self._layout.data_columns].reshape(*fades.shape[:2], -1)
        forwarded = np.square(scalings[:, :, 1]) * (np.square(g.real) + np.square(g.imag))
        noise = np.stack([1 + forwarded[:, members].sum(1) for members in self._groups], axis=1)
        return Observation(self._codewords(grids), g * scalings[:, :, 0], noise)

    def _add_interference(self, interference: Interference | None, noise: Array) -> None:
        if interference:
            _add_noise(interference, self._places, self._layout.design.noise_group, noise)

    def _codewords(self, grids: Array) -> Array:
        received = self._planes(grids, self._layout.design.phase2_uses, np.complex64)
        turns = np.ones(grids.shape[1], np.complex64)
        for grid, planes in zip(contiguous(grids, np.complex64), received, strict=True):
            gather(grid, turns, self._places.symbols, self._places.columns, planes)
        return received

    def _planes(self, grids: Array, count: int, dtype: type) -> Array:
        return np.empty((len(grids), count, self._layout.codewords), dtype)


@kernel
def _observe(grids: Array, estimate: Estimate, places: _Places, all_turns: Array, out: Observation) -> None:
    relays, rows = places.row_centres.shape
    row_gains = np.empty(rows, np.complex64)
    for burst, turns in enumerate(all_turns):
        _fill_turns(estimate.rotation[burst], estimate.strength[burst], places, turns)
        gather(grids[burst], turns, places.symbols, places.columns, out.received[burst])
        for relay in range(relays):
            for row in range(rows):
                centre = places.row_centres[relay, row]
                row_gains[row] = (
                    estimate.gain[burst, relay, centre] * turns[centre] * places.code_gains[relay]
                )
            fill_channel(
                estimate.response[burst, relay], row_gains, places.columns, out.channel[burst, relay]
            )
        for group, symbol in enumerate(places.probe_symbols):
            energy = 0.0
            for column in places.columns:
                energy += power(grids[burst, symbol, column])
            variance = np.float32(max(energy / len(places.columns), estimate.noise[burst]))
            variances = out.noise[burst, group]
            for i in range(len(variances)):
                variances[i] = variance


@lean_kernel
def _fill_turns(rotation: Array, strength: Array, places: _Places, turns: Array) -> None:
    """What takes the CFO that relays share out of each symbol, since a codeword has one channel for all its slots.

    A block of the code whose own relays are far from that has theirs taken out.
    """
    shared, weight = 0.0, TINY
    for relay in range(len(rotation)):
        shared, weight = shared + rotation[relay] * strength[relay], weight + strength[relay]
    shared /= weight
    fill_phasors(1 + 0j, phasor(-shared), turns)
    for block, members in enumerate(places.blocks):
        own, weight = 0.0, TINY
        for relay in range(len(rotation)):
            own += members[relay] * rotation[relay] * strength[relay]
            weight += members[relay] * strength[relay]
        for slot in range(len(places.block_of_slot) if abs(own / weight - shared) > RESIDUAL_TURN else 0):
            if places.block_of_slot[slot] == block:
                for symbol in places.symbols[:, slot]:
                    turns[symbol] = phasor(-own / weight * symbol)


@lean_kernel
def _add_noise(interference: Interference, places: _Places, groups: Array, noise: Array) -> None:
    """A group's slots share one variance, so it gets their mean."""
    columns, width = places.columns, len(places.columns)
    for use, group in enumerate(groups):
        slots = 0
        for other in groups:
            slots += other == group
        share = np.float32(1 / slots)
        for i, burst in enumerate(interference.bursts):
            added, variances = interference.noise[i], noise[burst, group]
            for row in range(len(places.symbols)):
                cells = added[places.symbols[row, use]]
                for j in range(width):
                    variances[np.uint64(row * width + j)] += share * cells[np.uint64(columns[j])]


def read_headers(frame: Frame, observation: Observation) -> tuple[Array, Array]:
    """Each burst's number, and the status of its header."""
    return frame.headers.decode(header_llrs(frame, observation))


def header_llrs(frame: Frame, observation: Observation) -> Array:
    y, channel, noise = [plane[..., : frame.layout.header_codewords] for plane in observation]
    llrs = decode(frame.design, frame.header_constellation, y, channel, noise, soft=True).llrs
    assert llrs is not None
    return llrs


def payload_of(frame: Frame, observation: Observation) -> Observation:
    """A copy without the header's codewords."""
    return Observation(*(plane[..., frame.layout.header_codewords :].copy() for plane in observation))


class PayloadReader:
    """Decides a burst's payload. If it `refines`, it does so again where the decisions fit the model badly."""

    def __init__(self, frame: Frame, soft: bool, refines: bool) -> None:
        self._frame, self._soft = frame, soft
        self._refiner = make_refiner(frame) if refines and frame.defends("second-pass") else None
        self._takes_feedback = soft and takes_feedback(frame)
        self.refined = 0

    def __call__(self, observation: Observation, equalised: Array | None = None) -> Decisions:
        """`observation` may begin with the header. `equalised` (bursts, symbols, codewords) is filled if given."""
        skip = max(0, observation.received.shape[2] - self._frame.layout.payload_codewords)
        decisions, misfits = self._decode(*observation, equalised, skip)
        observation = Observation(*(plane[..., skip:] for plane in observation))
        llrs = decisions.llrs if self._takes_feedback else None
        # Before the second pass, whose wrong decisions make a weak burst's LLRs too sure.
        solved = {} if llrs is None else solve_marginal(self._frame, *observation, llrs)
        self._refine(observation, decisions, misfits, equalised)
        if llrs is not None:
            for burst, better in solved.items():
                llrs[burst] = better
        return decisions

    def _refine(
        self, observation: Observation, decisions: Decisions, misfits: Array, equalised: Array | None
    ) -> None:
        frame, refiner = self._frame, self._refiner
        if refiner is None:
            return
        passes = passes_needed(contiguous(misfits, np.float32), refiner.width, frame.design.symbols)
        if not len(chosen := np.flatnonzero(passes)):
            return
        self.refined += len(chosen)
        channel = observation.channel[chosen]
        for number in range(passes.max()):
            going_on = passes[chosen] > number
            chosen, channel = chosen[going_on], contiguous(channel[going_on], np.complex64)
            y = contiguous(observation.received[chosen], np.complex64)
            noise = contiguous(observation.noise[chosen], np.float32)
            again = None if equalised is None else equalised[chosen]
            refine(refiner, decisions.labels[chosen], y, channel, noise)
            better = self._decode(y, channel, noise, again)[0]
            for whole, part in zip((*decisions, equalised), (*better, again), strict=True):
                if whole is not None:
                    whole[chosen] = part

    def _decode(
        self, y: Array, channel: Array, noise: Array, equalised: Array | None, skip: int = 0
    ) -> tuple[Decisions, Array]:
        frame = self._frame
        return decode_and_measure(
            frame.design, frame.payload_constellation, y, channel, noise, self._soft, equalised, skip
        )
