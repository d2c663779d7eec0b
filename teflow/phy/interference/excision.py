"""Time-frequency excision of narrow interferers that move: chirps, hops and FSK. Frames are 2 N samples long.

A bin X[k, t] of the STFT that stands far above its frame's floor F[t], and above `own_pilots`, holds an interferer.
From it and its skirts,

    1 - F[t] / |X[k, t]|²

is subtracted, as in `notch`. The cut is about three subcarriers wide, and follows the interferer from frame to frame.
A block has LANES frames, one in each SIMD lane.
"""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.fft import Plan, fft_to_columns, inverse_fft_from_columns, make_plan
from teflow._jit.numerics import TINY, energy_of
from teflow._jit.simd import (
    LANES,
    Lanes,
    broadcast,
    if_less,
    largest,
    load,
    load_parts,
    maximum,
    minimum,
    nonzero_lanes,
    rough_exp,
    rough_log,
    store,
    store_parts,
    total,
)
from teflow.phy.frame.layout import Layout
from teflow.phy.interference import stft
from teflow.phy.interference.own_pilots import pilot_bins, pilot_level, selects
from teflow.phy.interference.stft import ALERT, ALERT_BLOCKS, CLIP_RATIO, CLIPPED_MEAN, SKIRT_RATIO
from teflow.phy.interference.survey import Survey, note_levels

_SURE_RATIO, _SURE_RATIO_PER_RELAY, _SURE_FRAMES = 60.0, 25.0, 3
"""Boosted pilots never lift a burst's own bins this far above the floor in so many frames. Empirical."""
_NARROW_BINS, _NARROW_SHARE, _WIDE_RATIO = 10, 1 / 16, 360.0
"""Echoes on both hops do, but in a wide peak. So unless at most so many bins have this share of the highest, it must
stand so far above the floor. Of 15,000 blocks with two to six strong paths on each hop, under ten pass."""
_PILOTS_AT_FIRST, _PILOTS_ONCE_SEEN = 3.0, 1 / 3
"""So many times the pilots' level counts as a floor: for noticing an interferer, where echoes may favour one pilot
carrier, and for following it, where more would hide it beside a burst. Empirical."""
_KNOWN_RATIO, _KNOWN_RISE = 6.0, 4.0
"""This is enough in a bin where an interferer was lately seen, if it is no more than so many times as strong now."""
_SEEN_KEPT = 0.97
"""What each block keeps of that memory, so that it outlasts a few bursts."""
_TONE_REMAINS = 0.05
"""What a notch leaves beside a tone is weaker than this share of it. Empirical."""
_POWER_RISE = 1.8
"""A block whose power is this far above that of the one before is looked at, whether it is due or not. Empirical."""
_LEAST_MEMORY_SYMBOLS = 4
"""A frame's floor is at least the mean over so many symbols, or over a codeword, in which relays take turns."""
_SURVEYED_PEAK = 0.05
"""The survey counts a peak that has this share of its frame's highest. Weaker ones are skirts."""


class Excisor(NamedTuple):
    transform: stft.Stft
    plan: Plan
    sure_ratio: float
    pilot_bins: Array
    marked: bool
    """Whether bursts hold the marks of relay selection."""
    levels: Array
    """(memory + LANES,): the power of a sample in the latest frames, this block's last."""
    last_power: Array
    """(1,): of the block before."""
    seen: Array
    """(2 N,): for each bin, the power of an interferer that was lately there."""
    spectra: Array
    """(2 N, LANES): X[k, t]."""
    powers: Array
    marks: Array
    """Both flat, in the order of `spectra`. A mark is 1 where the bin is to be cut."""


def make_excisor(layout: Layout, phase: int) -> Excisor:
    hop, design = layout.fft_size, layout.design
    uses, senders = (design.phase2_uses, layout.relays) if phase == 2 else (1, 1)
    memory = max(uses, _LEAST_MEMORY_SYMBOLS) * (hop + layout.prefix) // hop
    return Excisor(
        stft.make_stft(LANES, 2 * hop),
        make_plan(2 * hop),
        max(_SURE_RATIO, _SURE_RATIO_PER_RELAY * senders),
        pilot_bins(layout),
        phase == 2 and selects(layout),
        np.zeros(memory + LANES, np.float32),
        np.zeros(1),
        np.zeros(2 * hop, np.float32),
        aligned_zeros(2 * hop, 2 * LANES).view(np.complex64),
        aligned_zeros(2 * hop * LANES),
        aligned_zeros(2 * hop * LANES),
    )


@lean_kernel
def excise(excisor: Excisor, survey: Survey, samples: Array, tones: Array, enabled: bool) -> None:
    """Finish one block in place, of samples that reach N further. `tones` is that of the notches.

    Unless it is `enabled`, it only tells the survey the block's level.
    """
    transform, levels, spectra, found = excisor.transform, excisor.levels, excisor.spectra, False
    for i in range(len(levels) - LANES):
        levels[i] = levels[i + LANES]
    due = stft.is_due(transform.counts)
    if (transform.counts[ALERT] >= 0 or _measure_frames(excisor, samples) or due) and enabled:
        stft.cut_frames(transform, samples)
        fft_to_columns(excisor.plan, transform.frames, spectra)
        stft.fill_powers(spectra, excisor.powers)
        found = _find_interferers(excisor, survey, tones)
    note_levels(survey, levels, excisor.marked)
    if found:
        inverse_fft_from_columns(excisor.plan, spectra, transform.frames)
    stft.subtract(transform, samples, found)


@lean_kernel
def _measure_frames(excisor: Excisor, samples: Array) -> bool:
    """Note each frame's mean power as its level, and say whether the block's has risen."""
    hop, whole, before = len(excisor.transform.carry), 0.0, np.float32(0)
    for part in range(LANES + 1):
        here = energy_of(samples[part * hop :], hop) * np.float32(0.5 / hop)
        if part:
            excisor.levels[part - 1 - LANES] = before + here
        whole, before = whole + here, here
    risen = whole > _POWER_RISE * excisor.last_power[0]
    excisor.last_power[0] = whole
    return risen


@lean_kernel
def _find_interferers(excisor: Excisor, survey: Survey, tones: Array) -> bool:
    """Leave in `spectra` what must go, if anything must."""
    powers, marks, seen, counts = excisor.powers, excisor.marks, excisor.seen, excisor.transform.counts
    floor, highest, marked = _floor(powers, excisor.levels), broadcast(0), broadcast(0)
    ratio, likely = excisor.sure_ratio, _KNOWN_RATIO * floor
    for k in range(len(seen)):
        highest = maximum(load(powers, (k * LANES,)) - np.float32(_TONE_REMAINS) * tones[k], highest)
    if counts[ALERT] < 0 and total(if_less(ratio * floor, highest, 1, 0)) < _SURE_FRAMES:
        return False
    pilots = pilot_level(powers, excisor.pilot_bins)
    sure = ratio * maximum(floor, _PILOTS_ONCE_SEEN * pilots)
    if _stands_out(powers, highest, ratio * maximum(floor, _PILOTS_AT_FIRST * pilots), floor):
        for k in range(len(seen) if counts[ALERT] < 0 else 0):
            seen[k] = 0
        counts[ALERT] = ALERT_BLOCKS
    elif counts[ALERT] < 0:
        return False

    for k in range(len(seen)):
        here, known = load(powers, (k * LANES,)), seen[k] * np.float32(_SEEN_KEPT)
        struck = if_less(sure + np.float32(_TONE_REMAINS) * tones[k], here, here, 0)
        if nonzero_lanes(struck):
            known = max(known, largest(struck))
        seen[k] = known if known > TINY else 0
        hit = if_less(likely, here, if_less(here, np.float32(_KNOWN_RISE) * known, 1, 0), 0)
        store(marks, (k * LANES,), hit)
        marked += hit
    if not nonzero_lanes(marked):
        return False
    _mark_skirts(powers, marks, SKIRT_RATIO * floor)
    _keep_marked(excisor, survey, floor, _SURVEYED_PEAK * highest)
    return True


@lean_kernel
def _stands_out(powers: Array, highest: Lanes, sure: Lanes, floor: Lanes) -> bool:
    """Whether enough frames have a peak that no burst could have."""
    above, width = if_less(sure, highest, 1, 0), broadcast(0)
    for i in range(0, len(powers), LANES):
        width += if_less(_NARROW_SHARE * highest, load(powers, (i,)), 1, 0)
    if_wide = if_less(_WIDE_RATIO * floor, highest, above, 0)
    return total(if_less(_NARROW_BINS, width, if_wide, above)) >= _SURE_FRAMES


@lean_kernel
def _floor(powers: Array, levels: Array) -> Lanes:
    """F[t], from the three quarters of the bins that a burst fills. It also notes the frames' levels."""
    size, memory = len(powers) // LANES, len(levels) - LANES
    wrap, edge = size - 1, 3 * size // 8
    logs = clipped = lately = broadcast(0)
    for k in range(-edge, edge):
        logs += rough_log(load(powers, ((k & wrap) * LANES,)))
    limit = CLIP_RATIO * rough_exp(logs * (0.5 / edge))
    for k in range(-edge, edge):
        clipped += minimum(load(powers, ((k & wrap) * LANES,)), limit)
    level = clipped * (0.5 * size / (edge * CLIPPED_MEAN))
    store(levels, (memory,), level)
    for i in range(memory):
        lately += load(levels, (i + 1,))
    return maximum(level, lately * (1 / memory)) * (1 / size)


@lean_kernel
def _mark_skirts(powers: Array, marks: Array, skirt: Lanes) -> None:
    """A mark spreads both ways while the power is above `skirt`, and an eighth of the way round the spectrum's ends."""
    size, upwards, downwards = len(powers) // LANES, broadcast(0), broadcast(0)
    for step in range(size + size // 8):
        up, down = (step & (size - 1)) * LANES, (-step & (size - 1)) * LANES
        upwards = if_less(skirt, load(powers, (up,)), maximum(load(marks, (up,)), upwards), 0)
        store(marks, (up,), upwards)
        downwards = if_less(skirt, load(powers, (down,)), maximum(load(marks, (down,)), downwards), 0)
        store(marks, (down,), downwards)


@lean_kernel
def _keep_marked(excisor: Excisor, survey: Survey, floor: Lanes, least_peak: Lanes) -> None:
    powers, spectra, wrap = excisor.powers, excisor.spectra, len(excisor.seen) - 1
    for k in range(len(spectra)):
        here, mark, share = load(powers, (k * LANES,)), load(excisor.marks, (k * LANES,)), broadcast(0)
        if nonzero_lanes(mark):
            share = if_less(0, mark, 1 - floor / here, 0)
            beside = maximum(load(powers, ((k - 1 & wrap) * LANES,)), load(powers, ((k + 1 & wrap) * LANES,)))
            survey.time[k] += total(if_less(maximum(beside, least_peak), here, mark, 0)) * (1 / LANES)
            survey.energy[k] += total(mark * (here - floor)) * (1 / LANES)
        x, y = load_parts(spectra, (k, 0))
        store_parts(spectra, (k, 0), share * x, share * y)
