"""Finds what excision left of a neighbour in one burst, and how much noise that adds to each cell.

A symbol's prefix equals its tail, so their difference holds no signal: only noise and neighbours. If that
difference is a tone, it is just what makes a narrow neighbour leak into every bin of the FFT, and so the
leak can be cancelled. If it is merely large, the symbol met a pulse.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, kernel
from teflow._simd import (
    LANES,
    if_less,
    load,
    load_parts,
    maximum,
    nonzero_lanes,
    spread,
    store,
    store_parts,
    total,
)
from teflow.phy.layout import PREAMBLE_SYMBOLS, Layout
from teflow.phy.tracking import TINY, phasor, power, quantile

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
    real: Array
    imag: Array
    """(prefix, symbols): tail less prefix."""
    figures: Array
    """(5, symbols): working space."""
    lobes: Array


def make_inspector(layout: Layout, phase: int) -> Inspector:
    design, symbols = layout.design, -(-layout.shape[phase][0] // LANES) * LANES
    return Inspector(
        PREAMBLE_SYMBOLS if phase == 2 else 0,
        min(0.25, 0.5 * float(design.active.mean(0).min())),
        max(1.0, abs(design.alpha) ** 2) if design.alphas else 1.0,
        aligned_zeros(layout.prefix, symbols),
        aligned_zeros(layout.prefix, symbols),
        aligned_zeros(5, symbols),
        aligned_zeros(layout.shape[phase][0] + 2, layout.fft_size),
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
    _measure_symbols(windows, misfit)
    level = quantile(misfit[first:], 1 - inspector.loud_share) * inspector.crest
    disturbed = False
    for symbol in range(symbols):
        wide[symbol] = _blank(windows, symbol, level) if symbol >= first else 0
        disturbed |= wide[symbol] > 0

    _subtract_prefixes(samples, start, symbols, size, frequency, inspector.real, inspector.imag)
    low, high = _clean_part(inspector.real, inspector.imag, figures[2])
    if high - low < max(_LEAST_CLEAN, 3 * len(inspector.real) // 8):
        narrow, misfit[:] = False, 0
    else:
        narrow = _count_narrow(inspector, low, high, level) >= max(3, symbols // 20)
    if narrow:
        lobes[:] = 0
        for symbol in range(first, symbols):
            _cancel_leak(inspector, symbol, low, high, frequency, windows)
    usual = max(4 * quantile(misfit[first:], 1 - inspector.loud_share), 10 * _NEGLIGIBLE * level)
    for symbol in range(first, symbols):
        # A pulse far above the burst that was not blanked has missed the window.
        if wide[symbol] == 0 and usual < misfit[symbol] < 3 * level:
            wide[symbol], disturbed = 0.5 * misfit[symbol], True
    if not (disturbed or narrow):
        return False
    for symbol in range(symbols):
        for i in range(0, size, LANES):
            value = spread(wide[symbol])
            if narrow:
                # The difference vanishes whenever the neighbour is right on a subcarrier.
                beside = load(lobes, (symbol, i)) + load(lobes, (symbol + 2, i))
                value += 0.5 * load(lobes, (symbol + 1, i)) + 0.25 * beside
            store(noise, (symbol, i), value)
    return True


@kernel
def _measure_symbols(windows: Array, means: Array) -> None:
    for symbol in range(len(windows)):
        energy = spread(0)
        for i in range(0, windows.shape[1], LANES):
            x, y = load_parts(windows, (symbol, i))
            energy += x * x + y * y
        means[symbol] = total(energy) / windows.shape[1]


@kernel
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


@kernel
def _subtract_prefixes(
    samples: Array, start: int, symbols: int, size: int, frequency: float, real: Array, imag: Array
) -> None:
    prefix, back = len(real), np.complex64(phasor(-2 * math.pi * frequency * size))
    for symbol in range(symbols):
        at = np.uint64(start + symbol * (size + prefix))
        for n in range(prefix):
            difference = samples[at + np.uint64(n + size)] * back - samples[at + np.uint64(n)]
            real[n, symbol], imag[n, symbol] = difference.real, difference.imag


@kernel
def _clean_part(real: Array, imag: Array, weights: Array) -> tuple[int, int]:
    """The part of the prefix that no echo of another symbol reaches."""
    prefix = len(real)
    for i in range(0, real.shape[1], LANES):
        energy = spread(TINY)
        for n in range(prefix):
            x, y = load(real, (n, i)), load(imag, (n, i))
            energy += x * x + y * y
        store(weights, (i,), 1 / energy)
    profile, best = np.empty(prefix), 0
    for n in range(prefix):
        energy = spread(0)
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


@kernel
def _count_narrow(inspector: Inspector, low: int, high: int, level: float) -> int:
    """How many symbols' differences look like a tone. Notes each one's power, and its turn per sample."""
    real, imag, figures, count = inspector.real, inspector.imag, inspector.figures, high - low
    by_chance = (1 - 0.8 * 1e-3 ** (1 / (count - 1))) * ((count - 1) / count) ** 2
    narrow = spread(0)
    for i in range(0, real.shape[1], LANES):
        x, y = load(real, (low, i)), load(imag, (low, i))
        energy, turn_x, turn_y = x * x + y * y, spread(0), spread(0)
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


@kernel
def _cancel_leak(
    inspector: Inspector, symbol: int, low: int, high: int, frequency: float, windows: Array
) -> None:
    """Fit a tone to one symbol's difference, and give the window soft edges for that tone alone."""
    real, imag, figures, count = inspector.real, inspector.imag, inspector.figures, high - low
    size, middle = windows.shape[1], len(real) - len(real) // 2
    angle = math.atan2(figures[4, symbol], figures[3, symbol])
    turn, centre = phasor(-angle), 0.5 * (low + high - 1)
    mixer, mean, slope = phasor(-angle * (low - centre)), 0j, 0j
    for n in range(low, high):
        value = complex(real[n, symbol], imag[n, symbol]) * mixer
        mean, slope, mixer = mean + value * (1 / count), slope + value * (n - centre), mixer * turn
    spread_of_time = count * (count * count - 1) / 12
    step = (slope * mean.conjugate()).imag / (spread_of_time * power(mean) + TINY)
    angle += min(max(step, -2 / count), 2 / count)
    rest = max(2 * figures[1, symbol] - power(mean), 0.0) * count / (count - 1.5)
    figures[1, symbol] = 0.5 * rest
    trust = 1 - 4 * rest / (count * power(mean) + TINY)
    if trust <= 0:
        return
    edge = 0.5 * trust * mean * phasor(angle * (middle - centre))
    angle += math.pi - 2 * math.pi * frequency
    fall = 1 - _RAMP / size
    onwards, backwards = phasor(angle) * fall, phasor(-angle) * fall
    head, tail = edge * math.sqrt(fall), edge * backwards * (1 / math.sqrt(fall))
    for n in range(size // 2):
        windows[symbol, n] += head
        windows[symbol, size - 1 - n] -= tail
        head, tail = head * onwards, tail * backwards
    peak, place = np.float32(0.5 * size * trust * power(mean)), np.float32(angle * size / (2 * math.pi))
    for i in range(size):
        distance = np.float32(i) - place
        distance -= np.float32(size) * np.floor(distance / np.float32(size) + np.float32(0.5))
        lobe = np.float32(1) + distance * distance * np.float32(1 / _LOBE**2)
        inspector.lobes[symbol + 1, i] = peak / (lobe * lobe)
