"""Coarse detection by the preamble's repetition, after Schmidl and Cox.

With P = N + L, each *run* r of LANES samples gives a correlation with the next symbol, of size 1 at most:

    c[r] = 2·Σ x*[n]·x[n + P] / Σ (|x[n]|² + |x[n + P]|²)

The metric is |Σ c[r]|², over the runs in which the sync symbols and the training symbols repeat. Each run is normalised
by itself, so a pulse counts for no more than any other. The peak places a burst to within a symbol. Antennas share the
CFO, and so the angle of c, and theirs are summed.
"""

import numpy as np

from teflow._jit import Array, kernel
from teflow._jit.numerics import TINY
from teflow._jit.simd import LANES, PAIRS, broadcast, load, store, swap_parts, totals
from teflow.phy.frame.layout import PREAMBLE_SYMBOLS, SYNC_SYMBOLS

THRESHOLD = 11.0
"""Against the metric's mean in white noise, which passes with a chance of exp(-threshold) in each place."""
_CLEAR = 2
"""A peak that is so many times the threshold is no chance."""
_PLACES_AT_ONCE = 64
_CONJUGATE = np.full(PAIRS, 1 - 1j, np.complex64)


@kernel
def find_repetition(samples: Array, start: int, stop: int, period: int) -> tuple[int, int, bool]:
    """Look for a preamble in samples[:, start:stop], a row for each antenna, in steps of LANES.

    Returns where it peaks, or -1; where to go on if more samples are needed to tell; and whether the peak
    is well above chance.
    """
    sync_runs = (SYNC_SYMBOLS - 1) * period // LANES
    training_from = (SYNC_SYMBOLS * period + LANES // 2) // LANES
    span = training_from + (PREAMBLE_SYMBOLS - SYNC_SYMBOLS - 1) * period // LANES
    least = THRESHOLD * len(samples) * (sync_runs + span - training_from) / LANES
    places = (stop - start - period) // LANES - span + 1
    correlations = np.zeros((2, _PLACES_AT_ONCE + span + LANES), np.float32)
    metric = np.empty(_PLACES_AT_ONCE, np.float32)
    best, best_metric = -1, np.float32(least)
    for first in range(0, places, _PLACES_AT_ONCE):
        width = min(_PLACES_AT_ONCE, places - first)
        kept = span - 1 if first else 0
        for run in range(kept):
            correlations[0, run] = correlations[0, _PLACES_AT_ONCE + run]
            correlations[1, run] = correlations[1, _PLACES_AT_ONCE + run]
        for run in range(kept, width + span - 1):
            at, same_sum, turned_sum = start + (first + run) * LANES, np.float32(0), np.float32(0)
            for antenna in range(len(samples)):
                a, b = load(samples, (antenna, at)), load(samples, (antenna, at + PAIRS))
                c, d = load(samples, (antenna, at + period)), load(samples, (antenna, at + period + PAIRS))
                crossed = (a * swap_parts(c) + b * swap_parts(d)) * load(_CONJUGATE, (0,))
                same, turned, energy = totals(a * c + b * d, crossed, a * a + b * b + c * c + d * d)
                scale = np.float32(2) / (energy + np.float32(TINY))
                same_sum, turned_sum = same_sum + scale * same, turned_sum + scale * turned
            correlations[0, run], correlations[1, run] = same_sum, turned_sum
        for i in range(0, width, LANES):
            real = imag = broadcast(0)
            for run in range(span):
                if run < sync_runs or run >= training_from:
                    real += load(correlations, (0, i + run))
                    imag += load(correlations, (1, i + run))
            store(metric, (i,), real * real + imag * imag)
        for i in range(width):
            if metric[i] > best_metric:
                best, best_metric = first + i, metric[i]
            # Parts of the preamble match parts of the window up to four symbols before the true peak.
            elif best >= 0 and (first + i - best) * LANES >= (PREAMBLE_SYMBOLS - 1) * period:
                return start + best * LANES, start + best * LANES, bool(best_metric > _CLEAR * least)
    return -1, start + (best if best >= 0 else max(places, 0)) * LANES, False
