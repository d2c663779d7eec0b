"""Measures the interference in each OFDM symbol by its cyclic prefix.

The prefix is a copy of the symbol's tail. So where no echo of the symbol before reaches,

    d[n] = x[n + N]·exp(-j2π·CFO·N) - x[n]

holds no signal: only noise and interference, each twice. A narrow interferer makes d a tone, A·exp(jωn). That is fitted
by the lag-1 autocorrelation, and one Newton step. Each SIMD lane has a symbol, so their number is padded to whole
lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel, lean_kernel
from teflow._jit.numerics import TINY, phasor
from teflow._jit.register import transpose
from teflow._jit.simd import (
    LANES,
    broadcast,
    if_less,
    load,
    load_parts,
    maximum,
    minimum,
    sqrt,
    store,
    total,
)

_ECHO_RATIO = 1.8
"""A sample of the prefix counts as free of echoes if its d is no more than this above the quietest. Empirical."""
_FALSE_TONE, _FALSE_TONE_FIT = 1e-3, 0.8
"""The chance that noise passes for a tone in a symbol, and an empirical factor in the threshold that gives it."""
_TONE_PARAMETERS = 1.5
"""A tone has three real parameters, so fitting one explains so many complex samples of noise."""
_TONE_MARGIN = 4
"""A tone is believed only as far as it exceeds so many times the noise in its estimate."""


class Tones(NamedTuple):
    """What was measured of each symbol's d."""

    noise: Array
    """(symbols,): the power in a sample of x that no tone explains."""
    power: Array
    """(symbols,): |A|²."""
    turn: Array
    """(2, symbols): the parts of exp(jω)."""
    edge: Array
    """(2, symbols): the parts of half the tone, where the FFT's window begins."""


@kernel
def subtract_prefixes(samples: Array, start: int, symbols: int, size: int, prefix: int, cfo: float) -> Array:
    """d for the symbols from `start` on, as (real and imaginary, prefix, symbols). Both sizes are padded."""
    rows, width = -(-prefix // LANES) * LANES, -(-symbols // LANES) * LANES
    differences, square = np.empty((2, rows, width), np.float32), np.empty((2, LANES, LANES), np.float32)
    back = np.complex64(phasor(-2 * math.pi * cfo * size))
    for n in range(0, prefix, LANES):
        for first in range(0, symbols, LANES):
            for row in range(LANES):
                x = y = u = v = broadcast(0)
                if first + row < symbols:
                    at = start + (first + row) * (size + prefix) + n
                    x, y = load_parts(samples, (at + size,))
                    u, v = load_parts(samples, (at,))
                store(square, (0, row, 0), x * back.real - y * back.imag - u)
                store(square, (1, row, 0), x * back.imag + y * back.real - v)
            for part in range(2):
                to = (part * rows + n) * width + first
                transpose(square, part * LANES * LANES, LANES, differences, to, width)
    return differences


@kernel
def echo_free_part(differences: Array, prefix: int) -> tuple[int, int]:
    """The range of n around the one at which d is least. Every symbol has the same say, so that no pulse decides."""
    weights, profile, best = np.empty(differences.shape[2], np.float32), np.empty(prefix), 0
    for i in range(0, len(weights), LANES):
        energy = broadcast(TINY)
        for n in range(prefix):
            x, y = load(differences, (0, n, i)), load(differences, (1, n, i))
            energy += x * x + y * y
        store(weights, (i,), 1 / energy)
    for n in range(prefix):
        energy = broadcast(0)
        for i in range(0, len(weights), LANES):
            x, y = load(differences, (0, n, i)), load(differences, (1, n, i))
            energy += (x * x + y * y) * load(weights, (i,))
        profile[n] = total(energy)
        best = n if profile[n] < profile[best] else best
    low, high = best, best + 1
    while low > 0 and profile[low - 1] < _ECHO_RATIO * profile[best]:
        low -= 1
    while high < prefix and profile[high] < _ECHO_RATIO * profile[best]:
        high += 1
    return low, high


@lean_kernel
def count_tones(differences: Array, low: int, high: int, negligible: float, tones: Tones) -> int:
    """In how many symbols d[low:high] looks like a tone, of more than `negligible` power in x.

    It leaves each symbol's whole power in `tones.noise`, and its normalised autocorrelation in `tones.turn`.
    """
    count, found = high - low, broadcast(0)
    by_chance = (1 - _FALSE_TONE_FIT * _FALSE_TONE ** (1 / (count - 1))) * ((count - 1) / count) ** 2
    for i in range(0, differences.shape[2], LANES):
        x, y = load(differences, (0, low, i)), load(differences, (1, low, i))
        energy, turn_x, turn_y = x * x + y * y, broadcast(0), broadcast(0)
        for n in range(low + 1, high):
            u, v = load(differences, (0, n, i)), load(differences, (1, n, i))
            energy, turn_x, turn_y = energy + u * u + v * v, turn_x + u * x + v * y, turn_y + v * x - u * y
            x, y = u, v
        scale = 1 / maximum(energy, max(2 * count * negligible, TINY))
        turn_x, turn_y = turn_x * scale, turn_y * scale
        found += if_less(by_chance, turn_x * turn_x + turn_y * turn_y, 1, 0)
        store(tones.noise, (i,), energy * (0.5 / count))
        store(tones.turn, (0, i), turn_x)
        store(tones.turn, (1, i), turn_y)
    return int(total(found))


@lean_kernel
def fit_tones(differences: Array, low: int, high: int, edge: int, tones: Tones) -> None:
    """Complete `tones` after `count_tones`, for a window that begins at n = `edge`."""
    count = high - low
    for i in range(0, differences.shape[2], LANES):
        c, s = load(tones.turn, (0, i)), load(tones.turn, (1, i))
        c = if_less(TINY, c * c + s * s, c, 1)
        size = 1 / sqrt(c * c + s * s)
        c, s = c * size, s * size
        x = y = slope_x = slope_y = broadcast(0)
        for n in range(high - 1, low - 1, -1):
            u, v = load(differences, (0, n, i)) * (1 / count), load(differences, (1, n, i)) * (1 / count)
            time = n - 0.5 * (low + high - 1)
            x, y = x * c + y * s + u, y * c - x * s + v
            slope_x, slope_y = slope_x * c + slope_y * s + time * u, slope_y * c - slope_x * s + time * v
        energy = x * x + y * y + TINY
        rest = maximum(2 * load(tones.noise, (i,)) - energy, 0) * (count / (count - _TONE_PARAMETERS))
        trust = maximum(1 - rest * (_TONE_MARGIN / count) / energy, 0)
        store(tones.noise, (i,), 0.5 * rest)
        store(tones.power, (i,), trust * energy)
        side = s if edge > low else 0 - s
        for _ in range(abs(edge - low)):
            x, y = x * c - y * side, y * c + x * side
            slope_x, slope_y = slope_x * c - slope_y * side, slope_y * c + slope_x * side
        store(tones.edge, (0, i), 0.5 * trust * x)
        store(tones.edge, (1, i), 0.5 * trust * y)
        # The Newton step on ω stays within the main lobe. The times have a variance of (count² - 1) / 12.
        step = (slope_y * x - slope_x * y) * (12 / (count * count - 1)) / energy
        step = minimum(maximum(step, -2 / count), 2 / count)
        size = 1 / sqrt(1 + step * step)
        store(tones.turn, (0, i), (c - s * step) * size)
        store(tones.turn, (1, i), (s + c * step) * size)
