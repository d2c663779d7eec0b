"""Bursts of relay selection. Every relay sends pilots, and only the chosen one sends data.

The relays take turns on the cells of the noise probe. Each sends the size of the noise that it would forward,
made louder, and the chosen one negates it. So the destination learns every relay's SNR, and who sent.
"""

import numpy as np

from teflow._jit import Array
from teflow.phy.estimation.estimator import Estimate
from teflow.phy.frame.layout import Layout

LEAST_PROBE_CELLS = 3
_LOUDER = 4.0
"""In amplitude, so that the mark stands out of the destination's own noise. Empirical."""


def _probe_columns(layout: Layout, relay: int) -> Array:
    return layout.data_columns[relay :: layout.relays]


def mark(layout: Layout, grid: Array, relay: int, noise: float, chosen: bool) -> None:
    """Finish a relay's grid in place. `noise` is the power that it forwards in a cell at unit gain."""
    gain, probe = layout.relays**0.5, layout.probe_symbols[0]  # the one that sends has the power of all
    grid[layout.code_symbols[2], layout.data_columns] *= gain * chosen
    grid[probe, layout.data_columns] = 0
    grid[probe, _probe_columns(layout, relay)] = (-1 if chosen else 1) * _LOUDER * gain * noise**0.5


def read_marks(layout: Layout, grids: Array, estimate: Estimate) -> tuple[Array, Array]:
    """Who sent each burst's data, and the noise (bursts, relays) in a cell, were each relay to send."""
    probe, signs, noise = layout.probe_symbols[0], [], []
    for relay in range(layout.relays):
        # In single precision, NumPy's sums would depend on how many bursts come at once.
        cells = grids[:, probe, columns := _probe_columns(layout, relay)].astype(complex)
        channel = estimate.response[:, relay, columns] * estimate.gain[:, relay, probe, None]
        signs.append((cells * channel.conj()).real.mean(1))
        forwarded = np.maximum(np.mean(np.abs(cells) ** 2, axis=1) - estimate.noise, 0)
        noise.append(estimate.noise + forwarded / _LOUDER**2)
    return np.argmin(signs, axis=0), np.transpose(noise)
