"""What a receiver hears besides bursts: its noise, its neighbours and their pulses."""

import math
from typing import Any, NamedTuple

import numpy as np

from teflow._jit import Array, lean_kernel

MAX_NEIGHBOURS = 8
_LOWEST_DB, _LEVELS = -200, 340
_PULSE_RATIO = 8.0
_PULSE_FRAMES = 4.0
_LEAST_SHARE = 0.002
_LEAST_PULSES = 3


class Survey(NamedTuple):
    """Running sums, which the excision stages fill. Powers are a sample's, and times are in blocks."""

    time: Array
    """(bins,): for how long a neighbour peaked in each bin."""
    energy: Array
    """(bins,): the power that was taken out there, times how long."""
    moment: Array
    """(bins,): that energy times its distance from the middle of its bin, in bins."""
    levels: Array
    """How many blocks had each level, in steps of 1 dB, leaving narrow neighbours and pulses out."""
    recent: Array
    """(2, 5): the largest and the sum of the frames' levels, in the latest blocks."""
    pulses: Array
    """Their number, and the sum of their levels."""


def make_survey(bins: int) -> Survey:
    return Survey(
        np.zeros(bins),
        np.zeros(bins),
        np.zeros(bins),
        np.zeros(_LEVELS, np.int64),
        np.zeros((2, 5)),
        np.zeros(2),
    )


@lean_kernel
def note_levels(survey: Survey, levels: Array) -> None:
    """Take in the level of each frame of a block."""
    recent, least, peak, total, steady = survey.recent, np.inf, 0.0, 0.0, 0.0
    for level in levels:
        least, peak, total = min(least, level), max(peak, level), total + level
    for level in levels:
        steady += min(level, 2 * least)
    decibels = 10 * math.log10(steady / len(levels) + 1e-30) - _LOWEST_DB + 0.5
    survey.levels[int(min(max(decibels, 0), _LEVELS - 1))] += 1
    for i in range(4):
        recent[0, i], recent[1, i] = recent[0, i + 1], recent[1, i + 1]
    recent[0, 4], recent[1, 4] = peak, total
    # A pulse stands above the blocks on both sides, and is over sooner than the shortest burst.
    middle, around = recent[0, 2], max(recent[0, 0], recent[0, 4])
    if recent[0, 1] < middle >= recent[0, 3] and middle > _PULSE_RATIO * around > 0:
        excess = recent[1, 1] + recent[1, 2] + recent[1, 3] - 1.5 * (recent[1, 0] + recent[1, 4])
        if excess < _PULSE_FRAMES * middle:
            survey.pulses[0] += 1
            survey.pulses[1] += middle


def describe(survey: Survey, sample_rate: float) -> dict[str, Any]:
    """Plain values for a report. A neighbour's `level_db` is against the noise in the whole band."""
    blocks = int(survey.levels.sum())
    heard = np.cumsum(survey.levels[1:])
    if not heard[-1]:
        return {"noise_dbfs": None, "peak_dbfs": None, "neighbours": []}
    noise_db = int(np.searchsorted(heard, 0.1 * heard[-1])) + 1 + _LOWEST_DB
    noise = 10 ** (noise_db / 10)
    found = [_neighbour(survey, bins, blocks, noise, sample_rate) for bins in _clusters(survey, blocks)]
    # What is weaker than the noise does no harm, and is often the radio's own.
    found = sorted((each for each in found if each["level_db"] > 0), key=lambda each: -each["level_db"])
    count, level = survey.pulses.tolist()
    # A neighbour that hops or switches clicks as it does so.
    clicks_db = max(
        (each["level_db"] - 8 for each in found if each["width_hz"] or each["share"] < 0.9), default=0
    )
    if count >= max(_LEAST_PULSES, _LEAST_SHARE * blocks) and level / count > noise * 10 ** (clicks_db / 10):
        found.insert(
            0, {"kind": "pulses", "count": int(count), "level_db": 10 * math.log10(level / count / noise)}
        )
    peak_db = int(np.searchsorted(heard, heard[-1])) + 1 + _LOWEST_DB
    return {"noise_dbfs": noise_db, "peak_dbfs": peak_db, "neighbours": found[:MAX_NEIGHBOURS]}


def _clusters(survey: Survey, blocks: int) -> list[Array]:
    """Runs of bins in which a neighbour peaked, numbered from -bins/2."""
    time, energy = survey.time, survey.energy
    least_time = max(_LEAST_SHARE * blocks, 0.5)
    if time.sum() <= least_time:
        return []
    numbers = np.arange(len(time)) - len(time) // 2
    # The skirts of two neighbours may touch, but hold little of their energy.
    around = np.max(
        [np.roll(np.minimum(energy, np.roll(energy, 2)), shift) for shift in range(-6, 5)], axis=0
    )
    busy = numbers[((time > 0.1 * _LEAST_SHARE * blocks) & (energy > 0.05 * around))[numbers]]
    runs = np.split(busy, np.flatnonzero(np.diff(busy) > 2) + 1)
    runs = [run for run in runs if time[run].sum() > least_time]
    return [np.arange(run[0] - 1, run[-1] + 2) for run in runs]


def _neighbour(survey: Survey, bins: Array, blocks: int, noise: float, sample_rate: float) -> dict[str, Any]:
    energy, spacing = survey.energy[bins] + 1e-300, sample_rate / len(survey.energy)
    time = min(survey.time[bins].sum(), blocks)
    low, high = np.searchsorted(np.cumsum(energy) / energy.sum(), [0.03, 0.97])
    centre = (energy @ bins + survey.moment[bins].sum()) / energy.sum()
    return {
        "kind": "tone" if high - low <= 1 else "signal",
        "offset_hz": float(centre * spacing),
        "width_hz": float((high - low) * spacing) if high - low > 1 else 0.0,
        "level_db": 10 * math.log10(energy.sum() / time / noise),
        "share": float(time / blocks),
    }
