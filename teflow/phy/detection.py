"""The tests that a stretch of samples must pass to count as a burst.

None uses the channel or the level: each is a normalised correlation, whose rate of false alarms in
white noise falls as exp(-threshold).

1. The preamble repeats itself from symbol to symbol. That places it to within a symbol.
2. Every symbol repeats its prefix. That gives the timing, and the carrier up to whole subcarriers.
3. The training symbols are the sync symbols times a known sequence, whatever the channel did to both.
   That gives the rest of the carrier, and tells phase 1 from phase 2.
4. If the third was only just passed, the pilot carriers must hold steady along the burst.

Each test limits what a few samples or bins can add, so that a pulse or the rest of a tone does not decide it.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, kernel, lean_kernel
from teflow._jit.fft import Plan, make_plan, padded_rows, transform_rows
from teflow._jit.numerics import TINY, phasor, power, quantile
from teflow._jit.simd import (
    LANES,
    broadcast,
    load,
    load_parts,
    maximum,
    sqrt,
    store,
    store_parts,
    total,
    totals,
)
from teflow.phy.frame.layout import PREAMBLE_SYMBOLS, SYNC_SYMBOLS, Layout
from teflow.phy.ofdm import cut_windows, scrambling

REPEAT_THRESHOLD = 11.0
PREFIX_THRESHOLD = 9.0
SEQUENCE_THRESHOLD = 11.0
SURE_SEQUENCE = 26.0

_PAGE_CELLS = 64
_PLACES = 9
SLACK = 2 * LANES
"""Kernels may read this far beyond the samples that count."""
HISTORY_SYMBOLS = _PLACES // 2 + 1
"""How far before the place that the search has reached a burst may yet be found."""
CANDIDATES, OTHER_PHASE, MIRRORED = range(3)


class Pattern(NamedTuple):
    """What to look for."""

    phase: int
    symbols: int
    prefix: int
    sequences: Array
    """(4, shifts, 3, bins): the parts and the power of training over sync symbols, moved by whole subcarriers.
    For phases 1 and 2, and then for both with I and Q swapped."""
    threshold: float
    plan: Plan
    windows: Array


class Found(NamedTuple):
    starts: Array
    frequencies: Array
    scores: Array


def make_pattern(layout: Layout, phase: int) -> Pattern:
    ratios = [
        table[SYNC_SYMBOLS] * table[0].conj() for table in (scrambling(layout, 1), scrambling(layout, 2))
    ]
    ratios += [np.roll(ratio[::-1], 1).conj() for ratio in ratios]
    shifts = range(-layout.spare_carriers, layout.spare_carriers + 1)
    moved = np.array([[np.roll(ratio, shift) for shift in shifts] for ratio in ratios])
    sequences = aligned_zeros(len(ratios), len(shifts), 3, layout.fft_size)
    sequences[:] = np.stack((moved.real, moved.imag, np.abs(moved) ** 2), 2)
    threshold = min(SEQUENCE_THRESHOLD, 0.3 * len(layout.carriers))
    size = layout.fft_size
    windows = padded_rows(PREAMBLE_SYMBOLS + _PLACES - 1, size)
    return Pattern(
        phase, layout.shape[phase][0], layout.prefix, sequences, threshold, make_plan(size), windows
    )


@lean_kernel
def search(
    samples: Array, scan: int, end: int, pattern: Pattern, out: Found, tally: Array
) -> tuple[int, int, int]:
    """Note each whole burst in samples[scan:end], and count in `tally` what else was there.

    Returns how many it found, where to go on, and how far the samples must reach for that to be of use.
    """
    size, prefix = pattern.windows.shape[1], pattern.prefix
    period = size + prefix
    inner = pattern.symbols - 3  # whole symbols, wherever near the burst's start the peak is
    windows = pattern.windows[: PREAMBLE_SYMBOLS + _PLACES - 1]
    found = 0
    while True:
        peak, scan, clear = find_repetition(samples, scan, end, period)
        if peak < 0:
            return found, scan, end + LANES
        needed = peak + max(inner + 1, len(windows)) * period
        if end < needed:
            return found, scan, needed
        offset, frequency = find_prefixes(samples, peak, inner, size, prefix)
        resume = peak + period
        if offset >= 0:
            earliest = peak + offset - (_PLACES // 2 + (2 * offset >= period)) * period
            cut_windows(samples, earliest, prefix, frequency, windows)
            _limit_runs(windows)
            transform_rows(pattern.plan, pattern.windows, 1)
            _limit_bins(windows)
            # Unless a pulse has misled the first test, the burst is in the middle three places.
            kind, shift, place, score = find_sequence(windows[2:-2], pattern.sequences[:2], period, frequency)
            place += 2
            doubtful = score < SURE_SEQUENCE or abs(place - _PLACES // 2) > 1
            if doubtful and (clear or score > pattern.threshold):
                kind, shift, place, score = find_sequence(windows, pattern.sequences, period, frequency)
            start = earliest + place * period
            # A symbol off, the preamble still half matches; so a place counts only if it beats both neighbours.
            if score > pattern.threshold and 0 < place < _PLACES - 1:
                needed = start + pattern.symbols * period
                sure = score > 2 * pattern.threshold
                if kind + 1 == pattern.phase:
                    if end < needed:
                        return found, scan, needed
                    out.starts[found], out.frequencies[found] = start, frequency + shift / size
                    out.scores[found] = score
                    found += 1
                elif sure:
                    tally[MIRRORED if kind > 1 else OTHER_PHASE] += 1
                if sure or kind + 1 == pattern.phase:
                    resume = start + PREAMBLE_SYMBOLS * period
        tally[CANDIDATES] += 1
        scan += (resume - scan) // LANES * LANES


def pilots_hold(cells: Array, margin: float) -> bool:
    """The fourth test, for pilots (senders, carriers, visits). The third's `margin` counts towards it."""
    senders, _, visits = cells.shape
    cells = cells / (np.abs(cells).astype(float) ** 0.5 + TINY)
    turns = np.arange(0, max(0.06 * senders, 4 * math.pi / visits), 1 / visits)
    sums = cells.reshape(-1, visits) @ np.exp(-1j * np.outer(np.arange(visits), np.r_[turns, -turns]))
    score, terms = np.max(np.sum(np.abs(sums) ** 2, axis=0)), len(sums)
    return bool(score * terms > (terms + 5 * math.sqrt(terms) + 9 - margin) * np.vdot(cells, cells).real)


@kernel
def find_repetition(samples: Array, start: int, stop: int, period: int) -> tuple[int, int, bool]:
    """Look for a preamble in samples[start:stop], in steps of LANES.

    Returns where it peaks, or -1; where to go on if more samples are needed to tell; and whether the peak
    is well above chance.
    """
    sync_cells = (SYNC_SYMBOLS - 1) * period // LANES
    training_from = (SYNC_SYMBOLS * period + LANES // 2) // LANES
    span = training_from + (PREAMBLE_SYMBOLS - SYNC_SYMBOLS - 1) * period // LANES
    least = REPEAT_THRESHOLD * (sync_cells + span - training_from) / LANES
    places = (stop - start - period) // LANES - span + 1
    sums = np.zeros((2, _PAGE_CELLS + span + LANES), np.float32)
    strength = np.empty(_PAGE_CELLS, np.float32)
    best, best_strength = -1, np.float32(least)
    for page in range(0, places, _PAGE_CELLS):
        width = min(_PAGE_CELLS, places - page)
        kept = span - 1 if page else 0
        for cell in range(kept):
            sums[0, cell], sums[1, cell] = sums[0, _PAGE_CELLS + cell], sums[1, _PAGE_CELLS + cell]
        for cell in range(kept, width + span - 1):
            at = start + (page + cell) * LANES
            x, y = load_parts(samples, (at,))
            u, v = load_parts(samples, (at + period,))
            same, turned, energy = totals(x * u + y * v, x * v - y * u, x * x + y * y + u * u + v * v)
            scale = np.float32(2) / (energy + np.float32(1e-36))
            sums[0, cell], sums[1, cell] = scale * same, scale * turned
        for i in range(0, width, LANES):
            real = imag = broadcast(0)
            for cell in range(span):
                if cell < sync_cells or cell >= training_from:
                    real, imag = real + load(sums, (0, i + cell)), imag + load(sums, (1, i + cell))
            store(strength, (i,), real * real + imag * imag)
        for i in range(width):
            if strength[i] > best_strength:
                best, best_strength = page + i, strength[i]
            # Parts of the preamble match parts of the window up to four symbols before the true peak.
            elif best >= 0 and (page + i - best) * LANES >= (PREAMBLE_SYMBOLS - 1) * period:
                return start + best * LANES, start + best * LANES, bool(best_strength > 2 * least)
    return -1, start + (best if best >= 0 else max(places, 0)) * LANES, False


@kernel
def find_prefixes(samples: Array, start: int, symbols: int, size: int, prefix: int) -> tuple[int, float]:
    """Where symbols begin after `start` (or -1 if they do not seem to), and the carrier in cycles per sample."""
    period = size + prefix
    loudness = np.empty(symbols + 1, np.float32)
    for symbol in range(symbols + 1):
        energy = broadcast(0)
        for i in range(0, period if symbol < symbols else size, LANES):
            x, y = load_parts(samples, (start + symbol * period + i,))
            energy += x * x + y * y
        loudness[symbol] = total(energy)
    limit = np.float32(2 * quantile(loudness, 0.8) + 1e-36)
    folded = np.empty((3, period + LANES), np.float32)
    for symbol in range(symbols):
        loudness[symbol] = limit / max(limit, loudness[symbol], loudness[symbol + 1])
    for i in range(0, period, LANES):
        real = imag = energy = broadcast(0)
        for symbol in range(symbols):
            x, y = load_parts(samples, (start + symbol * period + i,))
            u, v = load_parts(samples, (start + symbol * period + i + size,))
            weight = loudness[symbol] * loudness[symbol]
            real, imag = real + weight * (x * u + y * v), imag + weight * (x * v - y * u)
            energy += weight * (x * x + y * y + u * u + v * v)
        store(folded, (0, i), real)
        store(folded, (1, i), imag)
        store(folded, (2, i), energy)
    match, mean_energy, mean = np.empty(period, np.complex128), 0.0, 0j
    running = 0j
    for i in range(prefix):
        running += complex(folded[0, i], folded[1, i])
    for i in range(period):
        match[i] = running
        entering = i + prefix - (period if i + prefix >= period else 0)
        running += complex(folded[0, entering] - folded[0, i], folded[1, entering] - folded[1, i])
        mean_energy += 0.5 * folded[2, i] * prefix / period
        mean += match[i] * (1 / period)
    # A narrow neighbour matches itself at every offset alike.
    heights = np.empty(period)
    for i in range(period):
        heights[i] = power(match[i] - mean)
    # Echoes flatten the peak; summing over the neighbours finds the middle of the flat.
    reach = prefix // 4
    best, best_score, score = 0, -1.0, 0.0
    for i in range(-reach, reach + 1):
        score += heights[i]
    for i in range(period):
        if score > best_score:
            best, best_score = i, score
        score += heights[i + reach + 1 - period] - heights[i - reach]
    if heights[best] * prefix * symbols * period <= PREFIX_THRESHOLD * mean_energy**2 * size:
        return -1, 0.0
    return best, math.atan2(match[best].imag, match[best].real) / (2 * math.pi * size)


@kernel
def _limit_runs(windows: Array) -> None:
    """Turn down each run of LANES samples that is far louder than the preamble."""
    samples = windows.reshape(-1)
    energies = np.empty(len(samples) // LANES, np.float32)
    for run in range(len(energies)):
        x, y = load_parts(samples, (run * LANES,))
        energies[run] = total(x * x + y * y)
    limit = 2 * quantile(energies, 0.75)
    for run in range(len(energies)):
        if energies[run] > limit > 0:
            x, y = load_parts(samples, (run * LANES,))
            store_parts(samples, (run * LANES,), x * (limit / energies[run]), y * (limit / energies[run]))


@lean_kernel
def _limit_bins(spectra: Array) -> None:
    """Bring the spectra to a common scale, on which no bin is much above the mean."""
    energy = broadcast(0)
    for symbol in range(len(spectra)):
        for i in range(0, spectra.shape[1], LANES):
            x, y = load_parts(spectra, (symbol, i))
            energy += x * x + y * y
    limit = 4 * total(energy) / spectra.size + 1e-36
    for symbol in range(len(spectra)):
        for i in range(0, spectra.shape[1], LANES):
            x, y = load_parts(spectra, (symbol, i))
            scale = 1 / sqrt(maximum(x * x + y * y, limit))
            store_parts(spectra, (symbol, i), x * scale, y * scale)


@kernel
def find_sequence(
    spectra: Array, sequences: Array, period: int, frequency: float
) -> tuple[int, int, int, float]:
    """Try each of `sequences` (kinds, shifts, 3, bins) at each place of the preamble among `spectra`.

    Returns the best kind, shift and place, and a score that is Exp(1) by chance.
    """
    size, shifts = spectra.shape[1], sequences.shape[1]
    turns = np.empty(PREAMBLE_SYMBOLS, np.complex64)
    products, best = np.empty((3, size), np.float32), (0, 0, 0, 0.0)
    # Shifts this far apart turn a symbol alike, and so share their products.
    apart = size // (period & -period)
    for least in range(min(apart, shifts)):
        turn, value = phasor(-2 * math.pi * period * (frequency + (least - shifts // 2) / size)), 1 + 0j
        for symbol in range(PREAMBLE_SYMBOLS):
            turns[symbol] = value
            value *= turn
        for place in range(len(spectra) - PREAMBLE_SYMBOLS + 1):
            _train_over_sync(spectra, place, turns, products)
            for shift in range(least, shifts, apart):
                for kind in range(len(sequences)):
                    real = imag = energy = broadcast(0)
                    for i in range(0, size, LANES):
                        x, y = load(products, (0, i)), load(products, (1, i))
                        u, v = load(sequences, (kind, shift, 0, i)), load(sequences, (kind, shift, 1, i))
                        real, imag = real + x * u + y * v, imag + y * u - x * v
                        energy += load(products, (2, i)) * load(sequences, (0, shift, 2, i))
                    sums = totals(real, imag, energy)
                    match, whole = power(complex(sums[0], sums[1])), sums[2] + TINY
                    if match > best[3] * whole:
                        best = (kind, shift - shifts // 2, place, match / whole)
    return best


@lean_kernel
def _train_over_sync(spectra: Array, place: int, turns: Array, products: Array) -> None:
    """For each bin: the two parts of the product, and its power."""
    for i in range(0, spectra.shape[1], LANES):
        sync_x = sync_y = train_x = train_y = broadcast(0)
        for symbol in range(PREAMBLE_SYMBOLS):
            x, y = load_parts(spectra, (place + symbol, i))
            c, s = turns[symbol].real, turns[symbol].imag
            if symbol < SYNC_SYMBOLS:
                sync_x, sync_y = sync_x + x * c - y * s, sync_y + x * s + y * c
            else:
                train_x, train_y = train_x + x * c - y * s, train_y + x * s + y * c
        x, y = train_x * sync_x + train_y * sync_y, train_y * sync_x - train_x * sync_y
        store(products, (0, i), x)
        store(products, (1, i), y)
        store(products, (2, i), x * x + y * y)
