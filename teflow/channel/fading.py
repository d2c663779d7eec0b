"""Fading gains of unit mean power."""

import functools
import math
from typing import Literal

import numpy as np

from teflow._jit import Array, contiguous, kernel
from teflow.channel.random import normals, uniforms

Fading = Literal["rayleigh", "rician", "nakagami", "none"]
Redraw = Literal["burst", "codeword"]


def steady_share(fading: Fading, rician_k_db: float) -> float:
    """The share of the power that does not fade."""
    return {"none": 1.0, "rician": 1 / (1 + 10 ** (-rician_k_db / 10))}.get(fading, 0.0)


def draw_fades(key: np.uint64, start: int, count: int, steady: float, turns: Array | int = 1) -> Array:
    """Independent fades, numbered from `start`. `turns` multiplies their steady parts."""
    scattered = normals(key, start, count) * np.float32(math.sqrt(1 - steady))
    return scattered + np.float32(math.sqrt(steady)) * turns


def draw_turns(key: np.uint64, start: int, count: int) -> Array:
    """Phasors at independent angles, numbered from `start`."""
    turns: Array = np.exp(2j * np.pi * uniforms(key, start, count)).astype(np.complex64)
    return turns


def to_nakagami(fades: Array, m: float) -> Array:
    """Give Rayleigh fades Nakagami's law, by the inverse of its distribution.

    Each keeps its phase and its rank, so that fades which move continuously still do.
    """
    levels = np.log(np.square(fades.real) + np.square(fades.imag) + np.float32(1e-30))
    factors: Array = np.exp(np.interp(levels, *_nakagami_factors(m))).astype(np.float32)
    return fades * factors


@functools.cache
def _nakagami_factors(m: float) -> tuple[Array, Array]:
    """Logarithms of Rayleigh powers, and of what multiplies their amplitudes. In these the curve is nearly straight."""
    from scipy.special import gammainccinv, gammaincinv  # slow to import

    levels = np.linspace(-28, 4, 1025)
    powers = np.exp(levels)
    shaped = np.where(powers < 1, gammaincinv(m, -np.expm1(-powers)), gammainccinv(m, np.exp(-powers))) / m
    return levels, (np.log(shaped) - levels) / 2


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
