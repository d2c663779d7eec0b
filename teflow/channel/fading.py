"""Fading gains of unit mean power."""

import math
from typing import Literal

import numpy as np

from teflow._jit import Array, contiguous, kernel
from teflow.channel.random import normals

Fading = Literal["rayleigh", "rician", "none"]


def steady_share(fading: Fading, rician_k_db: float) -> float:
    """The share of the power that does not fade."""
    return {"rayleigh": 0.0, "none": 1.0, "rician": 1 / (1 + 10 ** (-rician_k_db / 10))}[fading]


def draw_fades(key: np.uint64, start: int, count: int, steady: float) -> Array:
    """Independent fades, numbered from `start`."""
    return normals(key, start, count) * np.float32(math.sqrt(1 - steady)) + np.float32(math.sqrt(steady))


def fade_grids(grids: Array, fades: Array, row_of_symbol: Array) -> Array:
    """Multiply grids (bursts, symbols, carriers) by fades (bursts, rows, carriers)."""
    out = np.empty(grids.shape, np.complex64)
    _fade_grids(contiguous(grids, np.complex64), contiguous(fades, np.complex64), row_of_symbol, out)
    return out


@kernel
def _fade_grids(grids: Array, fades: Array, row_of_symbol: Array, out: Array) -> None:
    for burst in range(grids.shape[0]):
        for symbol in range(grids.shape[1]):
            cells, gains, faded = (
                grids[burst, symbol],
                fades[burst, row_of_symbol[symbol]],
                out[burst, symbol],
            )
            for carrier in range(len(cells)):
                faded[carrier] = cells[carrier] * gains[carrier]
