"""Finds what excision left of a neighbour in one burst, and how much noise that adds to each cell.

A symbol's prefix equals its tail, so their difference holds no signal: only noise and neighbours. If that
difference is a tone, it is just what makes a narrow neighbour leak into every bin of the FFT, and so the
leak can be cancelled. If it is merely large, the symbol met a pulse.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, kernel, lean_kernel
from teflow._jit.numerics import TINY, phasor, quantile
from teflow._jit.simd import (
    LANES,
    broadcast,
    floor,
    if_less,
    largest,
    load,
    load_parts,
    maximum,
    minimum,
    nonzero_lanes,
    sqrt,
    store,
    store_parts,
    total,
    transpose,
)
from teflow.phy.frame.layout import PILOT_REPEATS, PREAMBLE_SYMBOLS, Layout

_PULSE_RUN = 5.0
"""LANES samples with this mean power, against the burst's, are a pulse."""
_PULSE_PART, _PULSE_ALONE = 2.5, 16.0
"""A sample of this power is blanked: in such a run, and anywhere."""
_LEAST_CLEAN = 4
_NEGLIGIBLE = 1e-4
_RAMP = 6.4
"""The window's edges, for a narrow neighbour alone, fall by 1/e in fft_size over this."""
_LOBE = 0.8
"""Half the width of a narrow neighbour's peak, in subcarriers."""


class Inspector(NamedTuple):
    first: int
    """The first symbol that a receiver uses."""
    loud_share: float
    """Relays take turns, and one may be far the strongest. At least this share of the symbols is loud."""
    crest: float
    """How far α can lift a symbol's power."""
    prefix: int
    square: Array
    real: Array
    imag: Array
    """(prefix, symbols): tail less prefix."""
    figures: Array
    """(7, symbols): working space."""
    lobes: Array
    bins: Array


def make_inspector(layout: Layout, phase: int) -> Inspector:
    design, symbols = layout.design, -(-layout.shape[phase][0] // LANES) * LANES
    prefix = -(-layout.prefix // LANES) * LANES
    loud = float(design.active.mean(0).min())
    if phase == 2 and layout.relays > design.relays:  # the strongest relay may send nothing but pilots
        loud = PILOT_REPEATS / layout.shape[2][0]
    return Inspector(
        PREAMBLE_SYMBOLS if phase == 2 else 0,
        min(0.25, 0.5 * loud),
        max(1.0, abs(design.alpha) ** 2) if design.alphas else 1.0,
        layout.prefix,
        aligned_zeros(2, LANES, LANES),
        aligned_zeros(prefix, symbols),
        aligned_zeros(prefix, symbols),
        aligned_zeros(7, symbols),
        aligned_zeros(layout.shape[phase][0] + 2, layout.fft_size),
        np.arange(layout.fft_size, dtype=np.float32),
    )


@kernel
def inspect_burst(
    inspector: Inspector, samples: Array, start: int, frequency: float, windows: Array, noise: Array
) -> bool:
    """Clean the FFT's input, `windows` (symbols, size), of the burst at `start`.

    If it was disturbed, fill `noise`, of the same shape, with the power that remains in each bin.
    """
    symbols, size = windows.shape
    first, figures, lobes = inspector.first, inspector.figures, inspector.lobes
    wide, misfit = figures[0, :symbols], figures[1, :symbols]
    _measure_symbols(windows, misfit, wide)
    level = quantile(misfit[first:], 1 - inspector.loud_share) * inspector.crest
    disturbed = False
    for symbol in range(symbols):
        wide[symbol] = _blank(windows, symbol, level) if symbol >= first and wide[symbol] > level else 0
        disturbed |= wide[symbol] > 0

    _subtract_prefixes(inspector, samples, start, symbols, size, frequency)
    low, high = _clean_part(inspector.real[: inspector.prefix], inspector.imag, figures[2])
    if high - low < max(_LEAST_CLEAN, 3 * inspector.prefix // 8):
        narrow, misfit[:] = False, 0
    else:
        narrow = _count_narrow(inspector, low, high, level) >= max(3, symbols // 20)
    if narrow:
        for symbol in range(0, symbols, LANES):
            _fit_tones(inspector, symbol, low, high)
        mixer = -phasor(-2 * math.pi * frequency)
        for symbol in range(first, symbols):
            _cancel_leak(inspector, symbol, mixer, windows)
    usual = max(4 * quantile(misfit[first:], 1 - inspector.loud_share), 10 * _NEGLIGIBLE * level)
    for symbol in range(first, symbols):
        # A pulse far above the burst that was not blanked has missed the window.
        if wide[symbol] == 0 and usual < misfit[symbol] < 3 * level:
            wide[symbol], disturbed = 0.5 * misfit[symbol], True
    if not (disturbed or narrow):
        return False
    for symbol in range(symbols):
        for i in range(0, size, LANES):
            value = broadcast(wide[symbol])
            if narrow:
                # The difference vanishes whenever the neighbour is right on a subcarrier.
                beside = load(lobes, (symbol, i)) + load(lobes, (symbol + 2, i))
                value += 0.5 * load(lobes, (symbol + 1, i)) + 0.25 * beside
            store(noise, (symbol, i), value)
    return True


@lean_kernel
def _measure_symbols(windows: Array, means: Array, limits: Array) -> None:
    """Each symbol's power, and the burst's level above which none of its samples would be blanked."""
    size = windows.shape[1]
    for symbol in range(len(windows)):
        energy = peak = broadcast(0)
        for i in range(0, size, LANES):
            x, y = load_parts(windows, (symbol, i))
            energy, peak = energy + (x * x + y * y), maximum(x * x + y * y, peak)
        means[symbol] = total(energy) / size
        limits[symbol] = max(total(peak) * (1 / (LANES * _PULSE_RUN)), largest(peak) * (1 / _PULSE_ALONE))


@lean_kernel
def _blank(windows: Array, symbol: int, level: float) -> float:
    """Zero the samples of a pulse, and return the noise that this leaves in each bin."""
    size, blanked = windows.shape[1], 0.0
    for i in range(0, size, LANES):
        x, y = load_parts(windows, (symbol, i))
        energy = x * x + y * y
        in_pulse = total(energy) > _PULSE_RUN * LANES * level
        keep = if_less(level * (_PULSE_PART if in_pulse else _PULSE_ALONE), energy, 0, 1)
        if nonzero_lanes(1 - keep):
            blanked += LANES - total(keep)
            store_parts(windows, (symbol, i), keep * x, keep * y)
    # Each blanked sample is signal lost, and about as much again of the pulse stays beside it.
    return 2 * level * blanked / max(size - blanked, 1)


@lean_kernel
def _subtract_prefixes(
    inspector: Inspector, samples: Array, start: int, symbols: int, size: int, frequency: float
) -> None:
    square, width = inspector.square, inspector.real.shape[1]
    back = np.complex64(phasor(-2 * math.pi * frequency * size))
    for n in range(0, inspector.prefix, LANES):
        for first in range(0, symbols, LANES):
            for row in range(LANES):
                x = y = u = v = broadcast(0)
                if first + row < symbols:
                    at = start + (first + row) * (size + inspector.prefix) + n
                    x, y = load_parts(samples, (at + size,))
                    u, v = load_parts(samples, (at,))
                store(square, (0, row, 0), x * back.real - y * back.imag - u)
                store(square, (1, row, 0), x * back.imag + y * back.real - v)
            transpose(square, 0, LANES, inspector.real, n * width + first, width)
            transpose(square, LANES * LANES, LANES, inspector.imag, n * width + first, width)


@kernel
def _clean_part(real: Array, imag: Array, weights: Array) -> tuple[int, int]:
    """The part of the prefix that no echo of another symbol reaches."""
    prefix = len(real)
    for i in range(0, real.shape[1], LANES):
        energy = broadcast(TINY)
        for n in range(prefix):
            x, y = load(real, (n, i)), load(imag, (n, i))
            energy += x * x + y * y
        store(weights, (i,), 1 / energy)
    profile, best = np.empty(prefix), 0
    for n in range(prefix):
        energy = broadcast(0)
        for i in range(0, real.shape[1], LANES):
            x, y = load(real, (n, i)), load(imag, (n, i))
            energy += (x * x + y * y) * load(weights, (i,))
        profile[n] = total(energy)
        best = n if profile[n] < profile[best] else best
    low, high = best, best + 1
    while low > 0 and profile[low - 1] < 1.8 * profile[best]:
        low -= 1
    while high < prefix and profile[high] < 1.8 * profile[best]:
        high += 1
    return low, high


@lean_kernel
def _count_narrow(inspector: Inspector, low: int, high: int, level: float) -> int:
    """How many symbols' differences look like a tone. Notes each one's power, and its turn per sample."""
    real, imag, figures, count = inspector.real, inspector.imag, inspector.figures, high - low
    by_chance = (1 - 0.8 * 1e-3 ** (1 / (count - 1))) * ((count - 1) / count) ** 2
    narrow = broadcast(0)
    for i in range(0, real.shape[1], LANES):
        x, y = load(real, (low, i)), load(imag, (low, i))
        energy, turn_x, turn_y = x * x + y * y, broadcast(0), broadcast(0)
        for n in range(low + 1, high):
            u, v = load(real, (n, i)), load(imag, (n, i))
            energy, turn_x, turn_y = energy + u * u + v * v, turn_x + u * x + v * y, turn_y + v * x - u * y
            x, y = u, v
        scale = 1 / maximum(energy, max(2 * count * _NEGLIGIBLE * level, TINY))
        turn_x, turn_y = turn_x * scale, turn_y * scale
        narrow += if_less(by_chance, turn_x * turn_x + turn_y * turn_y, 1, 0)
        store(figures, (1, i), energy * (0.5 / count))
        store(figures, (3, i), turn_x)
        store(figures, (4, i), turn_y)
    return int(total(narrow))


@lean_kernel
def _fit_tones(inspector: Inspector, first: int, low: int, high: int) -> None:
    """Fit a tone to the differences of LANES symbols: its turn per sample, and its value at the window's edge."""
    real, imag, figures, count = inspector.real, inspector.imag, inspector.figures, high - low
    c, s = load(figures, (3, first)), load(figures, (4, first))
    c = if_less(TINY, c * c + s * s, c, 1)
    size = 1 / sqrt(c * c + s * s)
    c, s = c * size, s * size
    x = y = slope_x = slope_y = broadcast(0)
    for n in range(high - 1, low - 1, -1):
        u, v = load(real, (n, first)) * (1 / count), load(imag, (n, first)) * (1 / count)
        time = n - 0.5 * (low + high - 1)
        x, y = x * c + y * s + u, y * c - x * s + v
        slope_x, slope_y = slope_x * c + slope_y * s + time * u, slope_y * c - slope_x * s + time * v
    energy = x * x + y * y + TINY
    rest = maximum(2 * load(figures, (1, first)) - energy, 0) * (count / (count - 1.5))
    store(figures, (1, first), 0.5 * rest)
    trust = maximum(1 - rest * (4 / count) / energy, 0)
    store(figures, (2, first), trust * energy)
    steps = inspector.prefix - inspector.prefix // 2 - low
    side = s if steps > 0 else 0 - s
    for _ in range(abs(steps)):
        x, y = x * c - y * side, y * c + x * side
        slope_x, slope_y = slope_x * c - slope_y * side, slope_y * c + slope_x * side
    store(figures, (5, first), 0.5 * trust * x)
    store(figures, (6, first), 0.5 * trust * y)
    # One Newton step on the phase's slope.
    step = (slope_y * x - slope_x * y) * (12 / (count * count - 1)) / energy
    step = minimum(maximum(step, -2 / count), 2 / count)
    size = 1 / sqrt(1 + step * step)
    store(figures, (3, first), (c - s * step) * size)
    store(figures, (4, first), (s + c * step) * size)


@lean_kernel
def _cancel_leak(inspector: Inspector, symbol: int, mixer: complex, windows: Array) -> None:
    """Give one symbol's window soft edges for its tone alone, and note the peak that the tone keeps."""
    figures, size = inspector.figures, windows.shape[1]
    turn = complex(figures[3, symbol], figures[4, symbol]) * mixer
    peak = 0.5 * size * figures[2, symbol]
    if peak > 0:
        fall = 1 - _RAMP / size
        onwards, backwards = np.complex64(turn * fall), np.complex64(turn.conjugate() * fall)
        head = np.complex64(complex(figures[5, symbol], figures[6, symbol]) * math.sqrt(fall))
        tail = np.complex64(head * turn.conjugate())
        for n in range(3 * size // 8):
            windows[symbol, np.uint64(n)] += head
            windows[symbol, np.uint64(size - 1 - n)] -= tail
            head, tail = head * onwards, tail * backwards
    place = math.atan2(turn.imag, turn.real) * size / (2 * math.pi)
    for i in range(0, size, LANES):
        distance = load(inspector.bins, (i,)) - place
        distance -= size * floor(distance * (1 / size) + 0.5)
        lobe = 1 + distance * distance * (1 / _LOBE**2)
        store(inspector.lobes, (symbol + 1, i), peak / (lobe * lobe))
