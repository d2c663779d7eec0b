"""The search for bursts: three tests in a row, each a normalised correlation that uses neither channel nor level.

1. `schmidl_cox`: the preamble repeats itself from symbol to symbol.
2. `prefix_timing`: every symbol repeats its prefix.
3. `integer_cfo`: the training symbols are the sync symbols times a known sequence.

Samples have a row for each antenna. All are tested together, and so share one timing and one CFO.
"""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.fft import FORWARD, Plan, fft_rows, make_plan
from teflow._jit.simd import LANES
from teflow.phy.frame import Frame
from teflow.phy.frame.layout import PREAMBLE_SYMBOLS, SYNC_SYMBOLS
from teflow.phy.ofdm.demodulator import cut_windows
from teflow.phy.sync.identity import holds_preamble
from teflow.phy.sync.integer_cfo import find_sequence, make_sequences
from teflow.phy.sync.limiter import limit_bins, limit_runs
from teflow.phy.sync.prefix_timing import find_prefixes
from teflow.phy.sync.schmidl_cox import find_repetition

_THRESHOLD, _MOST_THRESHOLD_SHARE = 11.0, 0.3
"""Of the third test, which noise passes with a chance of exp(-threshold). No score exceeds the number of carriers, so
the threshold is at most this share of it."""
SURE_SCORE = 26.0
"""From this score on, a burst needs no confirming: chance gives it once in 10¹¹ tries."""
_COUNTED_RATIO = 2
"""Another phase's burst, or a mirrored one, is reported from so many times the threshold."""
_PLACES, _LIKELY_PLACES = 9, 5
"""The symbols around the first test's peak at which a burst may begin, and those that are tried first."""
_UNLIMITED = 1e6
"""A leniency that no limit is met with."""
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
    threshold: float
    leniency: float
    windows: Array
    """(antennas, symbols, N): working space, for a preamble at each of the places."""
    plan: Plan


class Found(NamedTuple):
    starts: Array
    cfos: Array
    scores: Array
    """0 for a *stranger*: a clear preamble without a sequence of ours."""
    earliest: Array
    """Where the symbols begin among which the preamble was looked for."""


def make_pattern(frame: Frame, phase: int, antennas: int = 1) -> Pattern:
    layout = frame.layout
    threshold = min(_THRESHOLD, _MOST_THRESHOLD_SHARE * len(layout.carriers))
    leniency = 1.0 if frame.defends("limiter") else _UNLIMITED
    windows = aligned_zeros(antennas, PREAMBLE_SYMBOLS + _PLACES - 1, 2 * layout.fft_size).view(np.complex64)
    sequences, plan = make_sequences(layout), make_plan(layout.fft_size)
    return Pattern(
        phase, layout.shape[phase][0], layout.prefix, sequences, threshold, leniency, windows, plan
    )


@lean_kernel
def search(
    samples: Array, scan: int, end: int, pattern: Pattern, out: Found, tally: Array
) -> tuple[int, int, int]:
    """Note each whole burst and each stranger in samples[:, scan:end], and count in `tally` what else was there.

    Returns how many it found, where to go on, and how far the samples must reach for that to be of use.
    """
    size, prefix, found = pattern.windows.shape[2], pattern.prefix, 0
    period = size + prefix
    inner = pattern.symbols - 3  # whole symbols, wherever near the burst's start the peak is
    while True:
        peak, scan, clear = find_repetition(samples, scan, end, period)
        if peak < 0:
            return found, scan, end + LANES
        needed = peak + max(inner + 1, pattern.windows.shape[1]) * period
        if end < needed:
            return found, scan, needed
        offset, cfo = find_prefixes(samples, peak, inner, size, prefix, pattern.leniency)
        resume = peak + period
        if offset >= 0:
            earliest = peak + offset - (_PLACES // 2 + (2 * offset >= period)) * period
            kind, shift, place, score = _match_preamble(samples, earliest, cfo, clear, pattern)
            start = earliest + place * period
            out.starts[found], out.cfos[found], out.scores[found] = start, cfo + shift / size, 0
            out.earliest[found], is_noted = earliest, clear
            # A symbol off, the preamble still half matches; so a place counts only if it beats both neighbours.
            if score > pattern.threshold and 0 < place < _PLACES - 1:
                needed = start + pattern.symbols * period
                sure = score > _COUNTED_RATIO * pattern.threshold
                if kind + 1 == pattern.phase:
                    if end < needed:
                        return found, scan, needed
                    out.scores[found], is_noted = score, True
                elif sure:
                    is_noted = False
                    tally[MIRRORED if kind > 1 else OTHER_PHASE] += 1
                if sure or kind + 1 == pattern.phase:
                    resume = start + PREAMBLE_SYMBOLS * period
            found += is_noted and (out.scores[found] > 0 or holds_preamble(pattern.windows))
        tally[CANDIDATES] += 1
        scan += (resume - scan) // LANES * LANES


@lean_kernel
def _match_preamble(
    samples: Array, earliest: int, cfo: float, clear: bool, pattern: Pattern
) -> tuple[int, int, int, float]:
    """The third test, as `find_sequence` returns it, for places from samples[:, earliest] on."""
    windows, skipped = pattern.windows, (_PLACES - _LIKELY_PLACES) // 2
    period, sequences = windows.shape[2] + pattern.prefix, pattern.sequences
    for antenna in range(len(windows)):
        own = windows[antenna]
        cut_windows(samples[antenna], earliest, pattern.prefix, cfo, own)
        limit_runs(own, pattern.leniency)
        fft_rows(pattern.plan, own, FORWARD)
        limit_bins(own, pattern.leniency)
    # Unless a pulse has misled the first test, the burst is in the middle three places, and is not mirrored.
    kind, shift, place, score = find_sequence(windows, sequences[:2], period, cfo, SYNC_SYMBOLS, skipped)
    doubtful = score < SURE_SCORE or abs(place - _PLACES // 2) > 1
    if doubtful and (clear or score > pattern.threshold):
        kind, shift, place, score = find_sequence(windows, sequences, period, cfo, SYNC_SYMBOLS, 0)
    if clear and score <= pattern.threshold and pattern.phase == 2:
        # Relays far out of tune turn apart within the preamble, but little from one symbol to the next.
        kind, shift, place, score = find_sequence(windows, sequences[:2], period, cfo, 1, 0)
    return kind, shift, place, score
