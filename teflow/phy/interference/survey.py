"""What a receiver hears besides bursts: its noise floor, and interferers, which reports call neighbours."""

import math
from typing import Any, NamedTuple

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.numerics import TINY
from teflow._jit.simd import LANES

MAX_NEIGHBOURS = 8
_LOWEST_DB, _LEVELS = -200, 340
"""The histogram of levels covers every amplitude at which a receiver works."""
_NOISE_QUANTILE = 0.1
"""The noise floor is the level of the quietest blocks, since bursts may fill most of the time."""
_STEADY_RATIO = 2
"""A block's level counts no frame for more than so many times its quietest."""
_PULSE_RATIO, _PULSE_FRAMES = 8.0, 4.0
"""A pulse stands this far above the blocks on both sides, and lasts under so many frames; any burst lasts longer."""
_MARK_FRAMES, _MARK_RISE = 3, 64.0
"""A relay's mark is as short as a pulse, but at most so far above its pilots, so many frames before. Empirical."""
_LEAST_PULSES, _LEAST_SHARE, _LEAST_BIN_SHARE = 3, 0.002, 0.0002
"""What is rarer goes unreported: pulses by number, and an interferer, or one of its bins, by its share of the time."""
_CLICK_DB, _STEADY_SHARE = -8, 0.9
"""An interferer that hops, or is on for less of the time, clicks at up to this level against its own. Empirical."""
_SKIRT_SHARE, _SKIRT_BINS, _GAP_BINS = 0.05, 5, 2
"""A bin with less of the energy that is so near is a skirt. Interferers are told apart by wider gaps. Empirical."""
_WIDTH_QUANTILES = 0.03, 0.97
"""An interferer's width holds 94 % of its energy."""


class Survey(NamedTuple):
    """Running sums, which `notch` and `excision` fill. Powers are a sample's, and times are in blocks."""

    time: Array
    """(bins,): for how long an interferer peaked in each bin."""
    energy: Array
    """(bins,): the power that was taken out there, times how long."""
    moment: Array
    """(bins,): that energy times its distance from the middle of its bin, in bins."""
    levels: Array
    """How many blocks had each level, in steps of 1 dB, leaving narrow interferers and pulses out."""
    recent: Array
    """(2, 5): the largest and the sum of the frames' levels, in the latest blocks."""
    pulses: Array
    """Their number, and the sum of their levels."""


def make_survey(bins: int) -> Survey:
    time, energy, moment = np.zeros((3, bins))
    return Survey(time, energy, moment, np.zeros(_LEVELS, np.int64), np.zeros((2, 5)), np.zeros(2))


@lean_kernel
def note_levels(survey: Survey, levels: Array, marked: bool) -> None:
    """Take in each frame's level, a block's last. If bursts are `marked` for relay selection, no mark is a pulse."""
    peaks, sums, least, peak, total, steady = survey.recent[0], survey.recent[1], np.inf, 0.0, 0.0, 0.0
    for i in range(len(levels) - LANES, len(levels)):
        level, before = levels[i], levels[i - _MARK_FRAMES]
        least, total = min(least, level), total + level
        peak = max(peak, min(level, before) if marked and level < _MARK_RISE * before else level)
    for level in levels[-LANES:]:
        steady += min(level, _STEADY_RATIO * least)
    decibels = 10 * math.log10(steady / LANES + TINY) - _LOWEST_DB + 0.5
    survey.levels[int(min(max(decibels, 0), _LEVELS - 1))] += 1
    for i in range(4):
        peaks[i], sums[i] = peaks[i + 1], sums[i + 1]
    peaks[4], sums[4] = peak, total
    if peaks[1] < peaks[2] >= peaks[3] and peaks[2] > _PULSE_RATIO * max(peaks[0], peaks[4]) > 0:
        excess = sums[1] + sums[2] + sums[3] - 3 * (sums[0] + sums[4]) / 2
        if excess < _PULSE_FRAMES * peaks[2]:
            survey.pulses[0] += 1
            survey.pulses[1] += peaks[2]


def describe(survey: Survey, sample_rate: float) -> dict[str, Any]:
    """Plain values for a report. A neighbour's `level_db` is against the noise in the whole band."""
    blocks = int(survey.levels.sum())
    heard = np.cumsum(survey.levels[1:])
    if not heard[-1]:
        return {"noise_dbfs": None, "peak_dbfs": None, "neighbours": []}
    noise_db = int(np.searchsorted(heard, _NOISE_QUANTILE * heard[-1])) + 1 + _LOWEST_DB
    noise = 10 ** (noise_db / 10)
    found = [_neighbour(survey, bins, blocks, noise, sample_rate) for bins in _clusters(survey, blocks)]
    # What is weaker than the noise does no harm, and is often the radio's own.
    found = sorted((each for each in found if each["level_db"] > 0), key=lambda each: -each["level_db"])
    count, level = survey.pulses.tolist()
    clicking = [each for each in found if each["width_hz"] or each["share"] < _STEADY_SHARE]
    clicks_db = max((each["level_db"] + _CLICK_DB for each in clicking), default=0)
    if count >= max(_LEAST_PULSES, _LEAST_SHARE * blocks) and level / count > noise * 10 ** (clicks_db / 10):
        level_db = 10 * math.log10(level / count / noise)
        found.insert(0, {"kind": "pulses", "count": int(count), "level_db": level_db})
    peak_db = int(np.searchsorted(heard, heard[-1])) + 1 + _LOWEST_DB
    return {"noise_dbfs": noise_db, "peak_dbfs": peak_db, "neighbours": found[:MAX_NEIGHBOURS]}


def _clusters(survey: Survey, blocks: int) -> list[Array]:
    """Runs of bins in which an interferer peaked, numbered from -bins/2."""
    time, energy = survey.time, survey.energy
    least_time = max(_LEAST_SHARE * blocks, 0.5)
    if time.sum() <= least_time:
        return []
    numbers = np.arange(len(time)) - len(time) // 2
    # The skirts of two interferers may touch, but hold little of their energy. A tone, in one bin, has none.
    wide = np.minimum(np.roll(energy, -1), np.roll(energy, 1))
    around = np.max([np.roll(wide, shift) for shift in range(-_SKIRT_BINS, _SKIRT_BINS + 1)], axis=0)
    busy = numbers[((time > _LEAST_BIN_SHARE * blocks) & (energy > _SKIRT_SHARE * around))[numbers]]
    runs = np.split(busy, np.flatnonzero(np.diff(busy) > _GAP_BINS) + 1)
    return [np.arange(run[0] - 1, run[-1] + 2) for run in runs if time[run].sum() > least_time]


def _neighbour(survey: Survey, bins: Array, blocks: int, noise: float, sample_rate: float) -> dict[str, Any]:
    energy, spacing = survey.energy[bins] + TINY, sample_rate / len(survey.energy)
    time = min(survey.time[bins].sum(), blocks)
    low, high = np.searchsorted(np.cumsum(energy) / energy.sum(), _WIDTH_QUANTILES)
    centre = (energy @ bins + survey.moment[bins].sum()) / energy.sum()
    return {
        "kind": "tone" if high - low <= 1 else "signal",
        "offset_hz": float(centre * spacing),
        "width_hz": float((high - low) * spacing) if high - low > 1 else 0.0,
        "level_db": 10 * math.log10(energy.sum() / time / noise),
        "share": float(time / blocks),
    }
