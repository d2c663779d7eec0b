"""What the destination makes of a burst: the model y = X·F + n for each codeword, then decisions."""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array
from teflow.codes import Decisions, decode, relay_gain
from teflow.phy.cells import gather, spread
from teflow.phy.estimation import Estimate, Estimator
from teflow.phy.frame import Frame


class Observation(NamedTuple):
    received: Array
    """y: (bursts, slots, codewords)."""
    channel: Array
    """F, which is |h|·g times the relay's gain: (bursts, relays, codewords)."""
    noise: Array
    """The diagonal of R: (bursts, noise groups, codewords)."""


class DestinationChain:
    def __init__(self, frame: Frame) -> None:
        self._frame, self._layout = frame, frame.layout
        design, layout = frame.design, frame.layout
        self.estimate = Estimator(layout, 2)
        relays = range(design.relays)
        self.code_gains = np.array([[relay_gain(design, k, frame.relay_gain)] for k in relays], np.float32)
        middle_slots = [round(np.flatnonzero(design.active[:, k]).mean()) for k in relays]
        self._row_centres = layout.code_symbols[2][:, middle_slots].T.copy()
        self._each_relay = np.arange(design.relays)[:, None]
        self._symbol_numbers = np.arange(layout.shape[2][0])
        self._groups = [design.active[design.noise_group == g][0] for g in range(design.noise_groups)]

    def observe(self, grids: Array, estimate: Estimate) -> Observation:
        # A codeword has one channel for all its slots, so the turn that the relays share is taken out first.
        weights = estimate.strength + 1e-300
        shared = (estimate.rotation * weights).sum(1) / weights.sum(1)
        turns = np.exp(-1j * shared[:, None] * self._symbol_numbers).astype(np.complex64)
        row_gains = estimate.gain[:, self._each_relay, self._row_centres] * turns[:, self._row_centres]
        channel = spread(self._layout, estimate.response, row_gains * self.code_gains)
        probes = np.ascontiguousarray(
            grids[:, self._layout.probe_symbols[:, None], self._layout.data_columns]
        ).view(np.float32)
        noise = np.empty((len(grids), len(self._groups), self._layout.codewords), np.float32)
        noise[:] = np.maximum(2 * np.square(probes).mean(2), estimate.noise[:, None])[:, :, None]
        return Observation(gather(self._layout, 2, grids, turns), channel, noise)

    def observe_ideally(self, grids: Array, scalings: Array, fades: Array) -> Observation:
        """From the truth, with unit noise at every receiver.

        `scalings` (bursts, relays, 2, codewords) holds each relay's gain times |h|, and its gain.
        `fades` (bursts, relays, rows, carriers) holds g.
        """
        g = fades[..., self._layout.data_columns].reshape(*fades.shape[:2], -1)
        forwarded = np.square(scalings[:, :, 1]) * (np.square(g.real) + np.square(g.imag))
        noise = np.stack([1 + forwarded[:, members].sum(1) for members in self._groups], axis=1)
        return Observation(gather(self._layout, 2, grids), g * scalings[:, :, 0], noise)


def read_headers(frame: Frame, observation: Observation) -> tuple[Array, Array]:
    """Each burst's number, and the status of its header."""
    y, channel, noise = [plane[..., : frame.layout.header_codewords] for plane in observation]
    llrs = decode(frame.design, frame.header_constellation, y, channel, noise, soft=True).llrs
    assert llrs is not None
    return frame.headers.decode(llrs)


def read_payloads(frame: Frame, observation: Observation, soft: bool) -> Decisions:
    y, channel, noise = [plane[..., frame.layout.header_codewords :] for plane in observation]
    return decode(frame.design, frame.payload_constellation, y, channel, noise, soft=soft)
