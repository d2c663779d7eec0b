"""Adaptive notches for tones and spurs: frequency-domain excision in frames of two blocks, 32 N samples.

A bin X[k] that stands far above the floor F around it is a tone. From it and its skirts, the share

    1 - F / |X[k]|²

is subtracted, which is the Wiener estimate of the tone. The notch is about a fifth of a subcarrier wide.
"""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.fft import FORWARD, INVERSE, LongPlan, fft_long, make_long_plan
from teflow._jit.numerics import TINY
from teflow._jit.simd import (
    LANES,
    broadcast,
    if_less,
    load,
    minimum,
    nonzero_lanes,
    rough_exp,
    rough_log,
    store,
    total,
    trailing_zeros,
)
from teflow.phy.interference import stft
from teflow.phy.interference.own_pilots import pilot_level
from teflow.phy.interference.stft import ALERT, ALERT_BLOCKS, CLIP_RATIO, CLIPPED_MEAN, SKIRT_RATIO
from teflow.phy.interference.survey import Survey

_BAND = 8 * LANES
"""The bins that share a floor: four subcarriers' worth."""
_REPEATED_RATIO, _SINGLE_RATIO = 25.0, 125.0
"""A tone stands this far above the floor: in frames running, or in one. A preamble can reach the first in two frames,
since they overlap, so it takes three unless a tone was lately notched."""
_TONE_KEPT = 0.7
"""What each block keeps of a tone's power in `Notches.tones`. Empirical."""
_TONE_REACH = 3
"""In bins of a short frame: the Hann window's main lobe, and one more."""


class Notches(NamedTuple):
    transform: stft.Stft
    plan: LongPlan
    hits: Array
    """(2 N,): for each LANES bins, which make one bin of a short frame, a bit for each that stood out last time,
    and above those, for each that did the time before too."""
    tones: Array
    """(2 N,): for each bin of a short frame, the power of a tone that was lately notched near it."""
    spectrum: Array
    """(1, 32 N)."""
    powers: Array
    floors: Array
    """(bands,)."""
    pilot_bins: Array


def make_notches(block: int, pilot_bins: Array) -> Notches:
    size = 2 * block
    return Notches(
        stft.make_stft(1, size),
        make_long_plan(size),
        np.zeros(size // LANES, np.int64),
        aligned_zeros(size // LANES),
        aligned_zeros(1, 2 * size).view(np.complex64),
        aligned_zeros(size),
        aligned_zeros(size // _BAND),
        pilot_bins,
    )


@lean_kernel
def notch_tones(notches: Notches, survey: Survey, samples: Array) -> None:
    """Finish the first of two blocks of `samples`, in place."""
    transform, frame, found = notches.transform, notches.transform.frames[0], False
    for i in range(0, len(notches.tones), LANES):
        tones = load(notches.tones, (i,))
        store(notches.tones, (i,), if_less(TINY, tones, _TONE_KEPT * tones, 0))
    if stft.is_due(transform.counts):
        stft.cut_frames(transform, samples)
        fft_long(notches.plan, frame, notches.spectrum[0], FORWARD)
        stft.fill_powers(notches.spectrum, notches.powers)
        found = _find_tones(notches, survey)
    if found:
        fft_long(notches.plan, frame, frame, INVERSE)
    stft.subtract(transform, samples, found)


@lean_kernel
def _find_tones(notches: Notches, survey: Survey) -> bool:
    """Leave the spectrum of what must go in the transform's frame."""
    powers, floors, counts, found = notches.powers, notches.floors, notches.transform.counts, False
    pilots = pilot_level(powers, notches.pilot_bins)
    for band in range(len(floors)):
        floors[band] = max(_band_floor(powers, band * _BAND), pilots)
    for band in range(len(floors)):
        # The highest of three, or the edge of a burst's spectrum would stand out.
        floor = max(floors[band - 1], floors[band], floors[band + 1 - len(floors)])
        for first in range(band * _BAND, (band + 1) * _BAND, LANES):
            row, values = np.uint64(first // LANES), load(powers, (first,))
            hits, earlier = nonzero_lanes(if_less(_REPEATED_RATIO * floor, values, 1, 0)), notches.hits[row]
            twice = hits & _widen(earlier & (1 << LANES) - 1)
            notches.hits[row] = hits | twice << LANES
            if hits:
                counts[ALERT] = max(counts[ALERT], 1)
                sure = nonzero_lanes(if_less(_SINGLE_RATIO * floor, values, 1, 0))
                hits &= sure | (twice if counts[ALERT] > 1 else _widen(earlier >> LANES))
            while hits:
                for i in range(0 if found else len(powers)):
                    notches.transform.frames[0, i] = 0
                hit, found, counts[ALERT] = first + trailing_zeros(hits), True, ALERT_BLOCKS
                hits &= hits - 1
                if powers[hit] >= 0:
                    _take_tone(notches, survey, hit, floor)
    return found


@lean_kernel
def _widen(bits: int) -> int:
    return bits | bits << 1 | bits >> 1


@lean_kernel
def _band_floor(powers: Array, first: int) -> float:
    logs = clipped = broadcast(0)
    for i in range(first, first + _BAND, LANES):
        logs += rough_log(load(powers, (i,)))
    limit = CLIP_RATIO * rough_exp(broadcast(total(logs) * np.float32(1 / _BAND)))
    for i in range(first, first + _BAND, LANES):
        clipped += minimum(load(powers, (i,)), limit)
    return total(clipped) * np.float32(1 / (_BAND * CLIPPED_MEAN))


@lean_kernel
def _take_tone(notches: Notches, survey: Survey, hit: int, floor: float) -> None:
    powers, wrap, low, high = notches.powers, len(notches.powers) - 1, hit - 1, hit + 1
    while powers[low & wrap] > SKIRT_RATIO * floor and hit - low < _BAND:
        low -= 1
    while powers[high & wrap] > SKIRT_RATIO * floor and high - hit < _BAND:
        high += 1
    energy = moment = 0.0
    for i in range(low, high + 1):
        k = i & wrap
        excess = max(powers[k] - floor, 0.0)
        notches.transform.frames[0, k] += notches.spectrum[0, k] * (excess / (excess + floor + TINY))
        powers[k] = -1  # so that it is not taken twice
        energy, moment = energy + excess, moment + excess * i / LANES
    nearest, wrap = int(np.floor(moment / energy + 0.5)), len(notches.tones) - 1
    for k in range(nearest - _TONE_REACH, nearest + _TONE_REACH + 1):
        notches.tones[k & wrap] = max(notches.tones[k & wrap], energy)
    survey.time[nearest & wrap] += 1
    survey.energy[nearest & wrap] += energy
    survey.moment[nearest & wrap] += moment - nearest * energy
