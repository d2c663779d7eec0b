"""The tests that a stretch of samples must pass to count as a burst.

None uses the channel or the level: each is a normalised correlation, whose rate of false alarms in
white noise falls as exp(-threshold).

1. The preamble repeats itself from symbol to symbol. That places it to within a symbol.
2. Every symbol repeats its prefix. That gives the timing, and the carrier up to whole subcarriers.
3. The training symbols are the sync symbols times a known sequence, whatever the channel did to both.
   That gives the rest of the carrier, and tells phase 1 from phase 2.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel
from teflow._simd import LANES, if_less, load, load_parts, spread, sqrt, store, store_parts, total
from teflow.phy.layout import PREAMBLE_SYMBOLS, SYNC_SYMBOLS, Layout
from teflow.phy.ofdm import cut_windows, scrambling
from teflow.phy.tracking import phasor, power

REPEAT_THRESHOLD = 11.0
PREFIX_THRESHOLD = 9.0
SEQUENCE_THRESHOLD = 11.0
DC_THRESHOLD = 9.0

DC_PAGE = 256
_PAGE_CELLS = 128
_PLACES = 5
SLACK = 2 * LANES
"""Kernels may read this far beyond the samples that count."""
DC_HISTORY = 8 * DC_PAGE


class Pattern(NamedTuple):
    """What to look for."""

    phase: int
    symbols: int
    prefix: int
    sequences: Array
    """(phases, shifts, bins): training over sync symbols, moved by each whole number of subcarriers."""
    threshold: float
    dft: Array


def make_pattern(layout: Layout, phase: int) -> Pattern:
    ratios = [
        table[SYNC_SYMBOLS] * table[0].conj() for table in (scrambling(layout, 1), scrambling(layout, 2))
    ]
    shifts = range(-layout.spare_carriers, layout.spare_carriers + 1)
    sequences = np.array([[np.roll(ratio, shift) for shift in shifts] for ratio in ratios])
    threshold = min(SEQUENCE_THRESHOLD, 0.3 * len(layout.carriers))
    dft = np.fft.fft(np.eye(layout.fft_size)).astype(np.complex64)
    return Pattern(phase, layout.shape[phase][0], layout.prefix, sequences, threshold, dft)


@kernel
def search(
    samples: Array,
    scan: int,
    end: int,
    pattern: Pattern,
    starts: Array,
    dcs: Array,
    frequencies: Array,
    tally: Array,
) -> tuple[int, int, int]:
    """Note each whole burst in samples[scan:end]; count candidates and bursts of the other phase in `tally`.

    Returns how many it found, where to go on, and how far the samples must reach for that to be of use.
    """
    size, prefix = len(pattern.dft), pattern.prefix
    period = size + prefix
    inner = pattern.symbols - 3  # whole symbols, wherever near the burst's start the peak is
    windows = np.empty((PREAMBLE_SYMBOLS + _PLACES - 1, size), np.complex64)
    found = 0
    while True:
        peak, scan = find_repetition(samples, scan, end, period)
        if peak < 0:
            return found, scan, end + LANES
        needed = peak + max(inner + 1, len(windows)) * period
        if end < needed:
            return found, scan, needed
        dc = estimate_dc(samples, peak - DC_HISTORY, peak + inner * period)
        offset, frequency = find_prefixes(samples, peak, inner, size, prefix, dc)
        resume = peak + period
        if offset >= 0:
            earliest = peak + offset - (_PLACES // 2 + (2 * offset >= period)) * period
            cut_windows(samples, earliest, prefix, dc, frequency, windows)
            phase, shift, place, score = find_sequence(
                _transform(windows, pattern.dft), pattern.sequences, period, frequency
            )
            start = earliest + place * period
            # A symbol off, the preamble still half matches; so a place counts only if it beats both neighbours.
            if score > pattern.threshold and 0 < place < _PLACES - 1:
                resume = start + PREAMBLE_SYMBOLS * period
                needed = start + pattern.symbols * period - prefix // 2
                if phase != pattern.phase:
                    tally[1] += 1
                elif end < needed:
                    return found, scan, needed
                else:
                    starts[found], dcs[found], frequencies[found] = start, dc, frequency + shift / size
                    found += 1
        tally[0] += 1
        scan += (resume - scan) // LANES * LANES


@kernel
def _transform(windows: Array, dft: Array) -> Array:
    """For so few symbols, the plain matrix costs less than leaving the kernel for an FFT."""
    spectra = np.empty_like(windows)
    for symbol in range(len(windows)):
        for i in range(0, len(dft), LANES):
            real = imag = real_2 = imag_2 = spread(0)
            for n in range(len(dft)):
                c, s = load_parts(dft, (n, i))
                x, y = windows[symbol, n].real, windows[symbol, n].imag
                real, imag, real_2, imag_2 = real + x * c, imag + x * s, real_2 + y * s, imag_2 + y * c
            store_parts(spectra, (symbol, i), real - real_2, imag + imag_2)
    return spectra


@kernel
def find_repetition(samples: Array, start: int, stop: int, period: int) -> tuple[int, int]:
    """Look for a preamble in samples[start:stop], in steps of LANES.

    Returns where it peaks, or -1; and where to go on if more samples are needed to tell.
    """
    sync_cells = (SYNC_SYMBOLS - 1) * period // LANES
    training_from = (SYNC_SYMBOLS * period + LANES // 2) // LANES
    span = training_from + (PREAMBLE_SYMBOLS - SYNC_SYMBOLS - 1) * period // LANES
    count = LANES * (sync_cells + span - training_from)
    places = (stop - start - period) // LANES - span + 1
    sums = np.zeros((5, _PAGE_CELLS + span + LANES), np.float32)
    strength = np.empty(_PAGE_CELLS, np.float32)
    best, best_strength = -1, np.float32(0)
    for page in range(0, places, _PAGE_CELLS):
        width = min(_PAGE_CELLS, places - page)
        for cell in range(width + span - 1):
            at = start + (page + cell) * LANES
            x, y = load_parts(samples, (at,))
            u, v = load_parts(samples, (at + period,))
            sums[0, cell], sums[1, cell] = total(x * u + y * v), total(x * v - y * u)
            sums[2, cell] = total(x * x + y * y + u * u + v * v)
            sums[3, cell], sums[4, cell] = total(x + u), total(y + v)
        for i in range(0, width, LANES):
            real = imag = energy = mean_x = mean_y = spread(0)
            for cell in range(span):
                if cell < sync_cells or cell >= training_from:
                    real, imag = real + load(sums, (0, i + cell)), imag + load(sums, (1, i + cell))
                    energy += load(sums, (2, i + cell))
                    mean_x, mean_y = mean_x + load(sums, (3, i + cell)), mean_y + load(sums, (4, i + cell))
            # DC repeats itself too. The floor covers what rounding leaves of it.
            dc = (mean_x * mean_x + mean_y * mean_y) * (0.25 / count)
            variance = energy * 0.500005 - dc + 1e-36
            real, imag = (real - dc) / variance, imag / variance
            share = real * real + imag * imag
            store(strength, (i,), if_less(REPEAT_THRESHOLD / count, share, sqrt(share) * variance, 0))
        for i in range(width):
            if strength[i] > best_strength:
                best, best_strength = page + i, strength[i]
            # Parts of the preamble match parts of the window up to four symbols before the true peak.
            elif best >= 0 and (page + i - best) * LANES >= (PREAMBLE_SYMBOLS - 1) * period:
                return start + best * LANES, start + best * LANES
    return -1, start + (best if best >= 0 else max(places, 0)) * LANES


@kernel
def estimate_dc(samples: Array, start: int, stop: int) -> complex:
    """The mean, or 0 if it does not stand out. Quiet pages weigh most, since a burst has a mean of its own."""
    mean, weight = 0j, 0.0
    for page in range(start, stop - DC_PAGE + 1, DC_PAGE):
        sum_x = sum_y = squares = spread(0)
        for at in range(page, page + DC_PAGE, LANES):
            x, y = load_parts(samples, (at,))
            sum_x, sum_y, squares = sum_x + x, sum_y + y, squares + x * x + y * y
        here, energy = complex(total(sum_x), total(sum_y)) * (1 / DC_PAGE), total(squares) / DC_PAGE
        if energy > 0:
            trust = DC_PAGE / max(energy - power(here), 1e-6 * energy)
            mean, weight = mean + here * trust, weight + trust
    return mean * (1 / weight) if power(mean) > DC_THRESHOLD * weight else 0j


@kernel
def find_prefixes(
    samples: Array, start: int, symbols: int, size: int, prefix: int, dc: complex
) -> tuple[int, float]:
    """Where symbols begin after `start` (or -1 if they do not seem to), and the carrier in cycles per sample."""
    period = size + prefix
    folded = np.empty((3, period + LANES), np.float32)
    for i in range(0, period, LANES):
        real = imag = energy = spread(0)
        for symbol in range(symbols):
            x, y = load_parts(samples, (start + symbol * period + i,))
            u, v = load_parts(samples, (start + symbol * period + i + size,))
            x, y, u, v = x - dc.real, y - dc.imag, u - dc.real, v - dc.imag
            real, imag = real + x * u + y * v, imag + x * v - y * u
            energy += x * x + y * y + u * u + v * v
        store(folded, (0, i), real)
        store(folded, (1, i), imag)
        store(folded, (2, i), energy)
    match, mean_energy = np.empty(period, np.complex128), 0.0
    running = 0j
    for i in range(prefix):
        running += complex(folded[0, i], folded[1, i])
    for i in range(period):
        match[i] = running
        entering = i + prefix - (period if i + prefix >= period else 0)
        running += complex(folded[0, entering] - folded[0, i], folded[1, entering] - folded[1, i])
        mean_energy += 0.5 * folded[2, i] * prefix / period
    # Echoes flatten the peak; summing over the neighbours finds the middle of the flat.
    reach = prefix // 4
    best, best_score, score = 0, -1.0, 0.0
    for i in range(-reach, reach + 1):
        score += power(match[i])
    for i in range(period):
        if score > best_score:
            best, best_score = i, score
        score += power(match[i + reach + 1 - period]) - power(match[i - reach])
    if power(match[best]) * prefix * symbols <= PREFIX_THRESHOLD * mean_energy**2:
        return -1, 0.0
    return best, math.atan2(match[best].imag, match[best].real) / (2 * math.pi * size)


@kernel
def find_sequence(
    spectra: Array, sequences: Array, period: int, frequency: float
) -> tuple[int, int, int, float]:
    """Try each of `sequences` (phases, shifts, bins) at each place of the preamble among `spectra`.

    Returns the best phase, shift and place, and a score that is Exp(1) by chance.
    """
    size, shifts = spectra.shape[1], sequences.shape[1]
    turns = np.empty(PREAMBLE_SYMBOLS, np.complex64)
    best = (0, 0, 0, 0.0)
    for shift in range(shifts):
        turn, value = phasor(-2 * math.pi * period * (frequency + (shift - shifts // 2) / size)), 1 + 0j
        for symbol in range(PREAMBLE_SYMBOLS):
            turns[symbol] = value
            value *= turn
        for place in range(len(spectra) - PREAMBLE_SYMBOLS + 1):
            real_1 = imag_1 = real_2 = imag_2 = energy = spread(0)
            for i in range(0, size, LANES):
                sync_x = sync_y = train_x = train_y = spread(0)
                for symbol in range(PREAMBLE_SYMBOLS):
                    x, y = load_parts(spectra, (place + symbol, i))
                    c, s = turns[symbol].real, turns[symbol].imag
                    if symbol < SYNC_SYMBOLS:
                        sync_x, sync_y = sync_x + x * c - y * s, sync_y + x * s + y * c
                    else:
                        train_x, train_y = train_x + x * c - y * s, train_y + x * s + y * c
                x, y = train_x * sync_x + train_y * sync_y, train_y * sync_x - train_x * sync_y
                u, v = load_parts(sequences, (0, shift, i))
                real_1, imag_1 = real_1 + x * u + y * v, imag_1 + y * u - x * v
                energy += (x * x + y * y) * (u * u + v * v)
                u, v = load_parts(sequences, (1, shift, i))
                real_2, imag_2 = real_2 + x * u + y * v, imag_2 + y * u - x * v
            first, second = (
                power(total(real_1) + 1j * total(imag_1)),
                power(total(real_2) + 1j * total(imag_2)),
            )
            score = max(first, second) / (total(energy) + 1e-300)
            if score > best[3]:
                best = (1 if first >= second else 2, shift - shifts // 2, place, score)
    return best
