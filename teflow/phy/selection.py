"""Bursts of relay selection. Every relay sends pilots, and only the chosen one sends data.

The relays take turns on the cells of the noise probe. Each sends the size of the noise that it would forward,
made louder, and the chosen one negates it. So the destination learns every relay's SNR, and who sent.

A relay that hears the source well forwards so little noise that its mark is lost. Then the sender is the relay k under
whose channel the header's CRC holds. If several pass, it is the one with the least

    Σ min over x of |y - x·F[k]|² / R[k] + log R[k]        over the header's cells
"""

import numpy as np

from teflow._jit import Array
from teflow._jit.numerics import TINY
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


def read_marks(layout: Layout, grids: Array, estimate: Estimate) -> tuple[Array, Array]:
    """Each relay's mark, in standard deviations of the noise, and the noise in a cell, were that relay to send.

    Both are (bursts, relays).
    """
    probe, marks, noise = layout.probe_symbols[0], [], []
    for relay in range(layout.relays):
        # In single precision, NumPy's sums would depend on how many bursts come at once.
        cells = grids[:, probe, columns := _probe_columns(layout, relay)].astype(complex)
        channel = estimate.response[:, relay, columns] * estimate.gain[:, relay, probe, None]
        variance = 0.5 * estimate.noise * np.sum(np.abs(channel.astype(complex)) ** 2, axis=1)
        marks.append((cells * channel.conj()).real.sum(1) / np.sqrt(variance + TINY))
        forwarded = np.maximum(np.mean(np.abs(cells) ** 2, axis=1) - estimate.noise, 0)
        noise.append(estimate.noise + forwarded / _LOUDER**2)
    return np.transpose(marks), np.transpose(noise)


def pick_sender(frame: Frame, heard: Observation, marks: Array, noises: Array) -> tuple[Observation, Array]:
    """Each burst as its sender sent it, and its number, or -1 if the header failed.

    `heard` has every relay's channel, and only the noise of interferers. The rest is what `read_marks` gives.
    """
    senders = marks.argmin(1)
    bursts = np.arange(len(senders))
    numbers, status = read_headers(frame, observation := _sent_by(heard, noises, bursts, senders))
    doubtful = np.flatnonzero((marks.min(1) > -_CLEAR_MARK) | (status != GOOD))
    if len(doubtful):
        shape = len(doubtful), marks.shape[1]
        headers = Observation(*(plane[doubtful, :, : frame.layout.header_codewords] for plane in heard))
        y, channel, noise = tried = _sent_by(headers, noises[doubtful], *np.indices(shape).reshape(2, -1))
        read, holds = (each.reshape(shape) for each in read_headers(frame, tried))
        errors = np.abs(y - frame.header_constellation.points[:, None] * channel).min(1, keepdims=True)
        costs = np.sum(errors**2 / noise + np.log(noise), axis=2, dtype=float).reshape(shape)
        senders[doubtful] = best = np.lexsort((costs, holds != GOOD))[:, 0]
        numbers[doubtful], status[doubtful] = (each[np.arange(len(best)), best] for each in (read, holds))
        observation = _sent_by(heard, noises, bursts, senders)
    return observation, np.where(status == GOOD, numbers, -1)


def _sent_by(heard: Observation, noises: Array, bursts: Array, senders: Array) -> Observation:
    channel = heard.channel[bursts, senders, None] * np.float32(noises.shape[1] ** 0.5)
    noise = heard.noise[bursts] + noises[bursts, senders, None, None].astype(np.float32)
    return Observation(heard.received[bursts], channel, noise)
