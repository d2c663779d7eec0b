"""Bursts of relay selection. Every relay sends pilots, and only the chosen one sends data.

The relays take turns on the cells of the noise probe. Each sends the size of the noise that it would forward,
made louder, and the chosen one negates it. So the destination learns every relay's SNR, and who sent.

A relay that hears the source well forwards so little noise that its mark is lost. Then the sender is the relay k under
whose channel the header's CRC holds. If several pass, it is the one with the least

    Σ min over x of |y - x·F[k]|² / R[k] + log R[k]        over the header's cells

With several antennas, the marks are combined by maximum ratio, and the sum runs over the whitened antennas too.
"""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array
from teflow._jit.numerics import TINY
from teflow.phy.antennas.stacking import whitened
from teflow.phy.antennas.whitening import Covariance, whiten
from teflow.phy.destination import Observation, read_headers
from teflow.phy.estimation.estimator import Estimate
from teflow.phy.frame import Frame
from teflow.phy.frame.header import GOOD
from teflow.phy.frame.layout import Layout

LEAST_PROBE_CELLS = 3
_LOUDER = 4.0
"""In amplitude, so that the mark stands out of the destination's own noise. Empirical."""
_CLEAR_MARK = 5.0
"""In standard deviations. Noise gets so far once in three million."""


def _probe_columns(layout: Layout, relay: int) -> Array:
    return layout.data_columns[relay :: layout.relays]


def mark(layout: Layout, grid: Array, relay: int, noise: float, chosen: bool) -> None:
    """Finish a relay's grid in place. `noise` is the power that it forwards in a cell at unit gain."""
    gain, probe = layout.relays**0.5, layout.probe_symbols[0]  # the one that sends has the power of all
    grid[layout.code_symbols[2], layout.data_columns] *= gain * chosen
    grid[probe, layout.data_columns] = 0
    grid[probe, _probe_columns(layout, relay)] = (-1 if chosen else 1) * _LOUDER * gain * noise**0.5


class Marks(NamedTuple):
    """What the noise probe says of each relay. Each is (bursts, relays)."""

    marks: Array
    """In standard deviations of the noise."""
    forwarded: Array
    """The noise that it would add to a cell, at all the antennas together."""
    snr: Array
    """From end to end."""


def read_marks(frame: Frame, grids: Array, estimate: Estimate) -> Marks:
    """Each antenna's grid counts as a burst."""
    layout, own = frame.layout, estimate.noise
    probe, sums = layout.probe_symbols[0], []
    for relay in range(layout.relays):
        # In single precision, NumPy's sums would depend on how many bursts come at once.
        cells = grids[:, probe, columns := _probe_columns(layout, relay)].astype(complex)
        channel = (estimate.response[:, relay, columns] * estimate.gain[:, relay, probe, None]).astype(
            complex
        )
        forwarded = np.maximum(np.mean(np.abs(cells) ** 2, axis=1) - own, 0) / _LOUDER**2
        match, energy = (cells * channel.conj()).real.sum(1), np.sum(np.abs(channel) ** 2, axis=1)
        sums.append(
            [forwarded, *(each / own for each in (forwarded, match, energy, estimate.strength[:, relay]))]
        )
    by_antenna = np.reshape(sums, (layout.relays, len(sums[0]), -1, frame.antennas))
    forwarded, over_own, match, energy, strength = by_antenna.sum(3).transpose(1, 2, 0)
    return Marks(match / np.sqrt(0.5 * energy + TINY), forwarded, strength / (1 + over_own))


def pick_sender(frame: Frame, heard: Observation, marks: Marks) -> tuple[Observation, Array]:
    """Each burst as its sender sent it, and its number, or -1 if the header failed.

    `heard` is what `observe_apart` gives: every relay's channel at every antenna, without the noise that is forwarded.
    """
    seen, senders, noises = whitened(frame), marks.marks.argmin(1), marks.forwarded
    bursts = np.arange(len(senders))
    numbers, status = read_headers(seen, observation := _sent_by(frame, heard, noises, bursts, senders))
    doubtful = np.flatnonzero((marks.marks.min(1) > -_CLEAR_MARK) | (status != GOOD))
    if len(doubtful):
        shape = len(doubtful), frame.relays
        headers = Observation(*(plane[doubtful, ..., : frame.layout.header_codewords] for plane in heard))
        tried = _sent_by(frame, headers, noises[doubtful], *np.indices(shape).reshape(2, -1))
        read, holds = (each.reshape(shape) for each in read_headers(seen, tried))
        y, channel, noise = tried
        errors = np.abs(y - frame.header_constellation.points[:, None, None, None] * channel) ** 2 / noise
        costs = np.sum(errors.sum(2).min(0) + np.log(noise).sum(1), axis=1, dtype=float).reshape(shape)
        senders[doubtful] = best = np.lexsort((costs, holds != GOOD))[:, 0]
        numbers[doubtful], status[doubtful] = (each[np.arange(len(best)), best] for each in (read, holds))
        observation = _sent_by(frame, heard, noises, bursts, senders)
    return observation, np.where(status == GOOD, numbers, -1)


def _sent_by(frame: Frame, heard: Observation, noises: Array, bursts: Array, senders: Array) -> Observation:
    received, own = heard.received[bursts], heard.noise[bursts]
    channel = heard.channel[bursts, :, senders, None] * np.float32(frame.relays**0.5)
    added = noises[bursts, senders, None, None, None].astype(np.float32)
    if frame.antennas == 1:
        return Observation(received[:, 0], channel[:, 0], (own + added)[:, 0])
    # The noise comes the way that the signal does.
    energy = np.sum(np.square(channel.real) + np.square(channel.imag), axis=1, keepdims=True)
    forwarded = channel / np.sqrt(energy + np.float32(TINY)) * np.sqrt(added)
    return whiten(frame.design, received, channel, Covariance(own, forwarded))
