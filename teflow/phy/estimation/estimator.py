"""Channel estimation from a grid's known cells: one transmitter at a relay, K at the destination.

Each channel is taken to be a *response* across the carriers, times a *gain* that changes along the burst:

    Y[s, c] = H[c]·a[s]·X[s, c] + noise

`tracking` finds a, and the noise, from the pilot carriers. `least_squares` then finds H, and `response` smooths it.
Where the pilots show that H itself changes, `doppler` estimates the channel of every cell.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, lean_kernel
from teflow._jit.numerics import TINY
from teflow.phy.estimation.doppler import DelayDopplerFit, measure_change, measure_noise
from teflow.phy.estimation.imputation import impute, list_known
from teflow.phy.estimation.least_squares import least_squares
from teflow.phy.estimation.lmmse import PriorBank, drift_priors
from teflow.phy.estimation.response import Delays, make_delays, smooth_response
from teflow.phy.estimation.tracking import (
    LEAST_NOISE,
    RESIDUAL_TURN,
    RESIDUAL_TURNS_IN_BURST,
    find_rotation,
    measure_drift,
    resolve_alias,
    trace_gain,
)
from teflow.phy.frame import Frame
from teflow.phy.frame.layout import KnownCells
from teflow.phy.interference import Interference

_MAX_DRIFT_STEPS = 24
"""More would follow phase noise no better, and the smoothing costs their square."""
_IMPUTATIONS = 2
"""Rounds for a disturbed burst. Empirical."""


class Estimate(NamedTuple):
    response: Array
    """H: (bursts, transmitters, carriers)."""
    gain: Array
    """a: (bursts, transmitters, symbols), near 1 in size."""
    noise: Array
    """(bursts,): the receiver's noise power in a cell."""
    floor: Array
    """(bursts,): the same, free of what a slow change of the channel adds, but less steady."""
    strength: Array
    """(bursts, transmitters): the mean power of the response."""
    delay: Array
    """(bursts, transmitters), in samples."""
    rotation: Array
    """(bursts, transmitters): the residual CFO, in radians per symbol."""
    residual: Array
    """(bursts, transmitters): the power of the pilots' error."""
    doppler: Array
    """(bursts, transmitters): in cycles per symbol if the channel changes its shape, and otherwise 0."""
    changing: Array
    """(those that do, symbols, carriers): their channels, in the order of `doppler`. Their H·a holds only mid-burst."""

    def each_changing(self) -> Iterator[tuple[list[int], Array]]:
        """The burst and transmitter of each, and its channel."""
        places = np.argwhere(self.doppler).tolist() if len(self.changing) else []
        return zip(places, self.changing, strict=True)


class _Tables(NamedTuple):
    known: KnownCells
    pilot_columns: Array
    reach: float
    """The largest residual CFO that is likely, in radians per symbol."""
    delays: Delays
    drift_priors: PriorBank
    cells: Array
    """(transmitters, pilot carriers, visits): working space, as are the next two."""
    drift: Array
    """(transmitters, 2, steps)."""
    pilot_power: Array


class Estimator:
    def __init__(self, frame: Frame, phase: int) -> None:
        layout, self._imputes = frame.layout, frame.defends("imputation")
        known, symbols = layout.known_cells(phase), layout.shape[phase][0]
        self._senders, _, visits = known.tracking_symbols.shape
        reach = max(RESIDUAL_TURN, 2 * math.pi * RESIDUAL_TURNS_IN_BURST / symbols)
        priors = drift_priors(min(visits, _MAX_DRIFT_STEPS))
        cells = np.empty(known.tracking_symbols.shape, np.complex128)
        space = (
            cells,
            np.empty((self._senders, 2, priors.vectors.shape[1]), np.float32),
            np.empty(self._senders),
        )
        self._tables = _Tables(known, layout.pilot_columns, reach, make_delays(layout), priors, *space)
        self._known = list_known(layout, phase)
        self._fit_change = DelayDopplerFit(layout, phase) if frame.defends("doppler") else None
        self._middle = int(layout.probe_symbols[0]) if phase == 2 else symbols // 2
        self._doppler_sums, self._bursts, self._changed = np.zeros(2), 0, 0
        # Phase 2 has crossed two hops, whose Dopplers add as powers do.
        self._hertz = frame.sample_rate / frame.symbol_length / math.sqrt(phase)

    def report(self) -> dict[str, Any]:
        """The share of the bursts whose channels changed their shape, and one hop's Doppler over all of them."""
        swing, energy = self._doppler_sums.tolist()
        return {
            "changing_share": self._changed / max(self._bursts, 1),
            "doppler_hz": self._hertz * math.sqrt(max(swing, 0) / (energy + TINY)),
        }

    def __call__(self, grids: Array, interference: Interference | None = None) -> tuple[Array, Estimate]:
        """`grids` (bursts, symbols, carriers), or a copy with imputed cells, and the estimate from them."""
        heard = grids = contiguous(grids, np.complex64)
        bursts, symbols, carriers = grids.shape
        self._bursts += bursts
        response = np.empty((bursts, self._senders, carriers), np.complex64)
        gain = np.empty((bursts, self._senders, symbols), np.complex64)
        strength, delay, rotation, residual, doppler = np.empty((5, bursts, self._senders))
        noise, floor = np.empty((2, bursts))
        estimate = Estimate(
            response, gain, noise, floor, strength, delay, rotation, residual, doppler, grids[:0]
        )
        changed = _estimate(grids, np.arange(bursts), self._tables, estimate, self._doppler_sums)
        if interference and self._imputes:
            grids = heard.copy()
            for _ in range(_IMPUTATIONS):
                impute(heard, interference, self._known, response, gain, estimate.noise, grids)
                changed += _estimate(grids, interference.bursts, self._tables, estimate, np.zeros(2))
        return grids, self._follow_changes(grids, estimate) if changed else estimate

    def _follow_changes(self, grids: Array, estimate: Estimate) -> Estimate:
        self._changed += int(estimate.doppler.any(1).sum())
        if not self._fit_change:
            return estimate
        places, times = np.argwhere(estimate.doppler).tolist(), np.arange(grids.shape[1]) - self._middle
        changing = np.empty((len(places), *grids.shape[1:]), np.complex64)
        for channel, (burst, sender) in zip(changing, places, strict=True):
            at = burst, sender
            response, gain = estimate.response[at], estimate.gain[at]
            figures = estimate.noise[burst], estimate.delay[at], estimate.rotation[at], estimate.doppler[at]
            channel[:] = self._fit_change(grids[burst], sender, np.outer(gain, response), *figures)
            powers = np.mean(np.abs(channel) ** 2, axis=0)
            response[:] = np.sqrt(powers) * np.exp(1j * np.angle(channel[self._middle]))
            gain[:], estimate.strength[at] = np.exp(1j * estimate.rotation[at] * times), powers.mean()
        return estimate._replace(changing=changing)


@lean_kernel
def _estimate(grids: Array, bursts: Array, tables: _Tables, out: Estimate, doppler_sums: Array) -> int:
    """Returns how many of the channels change their shape."""
    known, cells, changed = tables.known, tables.cells, 0
    for burst in bursts:
        grid = grids[burst]
        _gather_pilots(grid, tables)
        noise = out.noise[burst] = _track(
            grid, tables, out.gain[burst], out.rotation[burst], out.residual[burst]
        )
        own_noise = out.floor[burst] = measure_noise(cells)
        for sender, response in enumerate(out.response[burst]):
            symbols, values = known.training_symbols[sender], known.training_values[sender]
            energy = least_squares(grid, symbols, values, out.gain[burst, sender], response)
            figures = smooth_response(response, noise / energy, tables.delays)
            out.strength[burst, sender], out.delay[burst, sender] = figures
            out.doppler[burst, sender] = measure_change(cells[sender], len(cells), own_noise, doppler_sums)
            if out.doppler[burst, sender]:  # then the pilots' residual is not all noise
                out.noise[burst], changed = min(noise, own_noise), changed + 1
    return changed


@lean_kernel
def _gather_pilots(grid: Array, tables: _Tables) -> None:
    symbols, cells = tables.known.tracking_symbols, tables.cells
    for sender in range(len(symbols)):
        for pilot in range(symbols.shape[1]):
            column = np.uint64(tables.pilot_columns[pilot])
            for visit in range(symbols.shape[2]):
                cells[sender, pilot, visit] = grid[np.uint64(symbols[sender, pilot, visit]), column]


@lean_kernel
def _track(grid: Array, tables: _Tables, gain: Array, rotation: Array, residual: Array) -> float:
    """Fill in each transmitter's gain, rotation and residual, and take the rotation out of the pilot cells.

    Returns the noise, which is what the pilots leave unexplained.
    """
    cells, drift, pilot_power, priors = tables.cells, tables.drift, tables.pilot_power, tables.drift_priors
    (senders, pilots, visits), steps = cells.shape, drift.shape[2]
    total_residual = total_power = 0.0
    for sender, own in enumerate(cells):
        rotation[sender] = find_rotation(own, senders, tables.reach)
        if abs(rotation[sender]) > tables.reach:
            training = tables.known.training_symbols[sender]
            rotation[sender] = resolve_alias(grid, training, rotation[sender], senders)
        pilot_power[sender], unexplained = measure_drift(own, senders, rotation[sender], drift[sender])
        unexplained /= pilots * visits - steps - pilots + 1  # the degrees of freedom that the fit leaves
        residual[sender] = unexplained / tables.known.tracking_amplitude**2
        total_residual += unexplained
        total_power += pilot_power[sender]
    noise = max(total_residual / senders, LEAST_NOISE * total_power / pilots, TINY)
    spacing = senders * visits / steps
    for sender in range(senders):
        start = 0.5 * (spacing - senders)
        for pilot in range(pilots):
            start += tables.known.tracking_symbols[sender, pilot, 0] / pilots
        drift_noise = noise * steps / (visits * pilot_power[sender])
        trace_gain(drift[sender], drift_noise, priors, start, spacing, rotation[sender], gain[sender])
    return noise
