"""Takes narrow neighbours out of a stream, before anything looks for bursts in it.

The stream is worked on in place, a *block* of 16 FFT lengths at a time, in three stages:

1. The receiver's own DC and image are undone, so that neither counts as a neighbour.
2. *Lines* stand out in long frames: tones and spurs. Their notch is about a fifth of a subcarrier wide.
3. *Movers* stand out in short frames: chirps, hops and FSK. Theirs is about three subcarriers wide, and follows them.

Frames overlap by half, under a Hann window. A bin far above the floor around it is turned down to less than
that floor, and so are its skirts. Where nothing stands out, no sample changes.
"""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, kernel
from teflow._simd import (
    LANES,
    if_less,
    load,
    load_parts,
    maximum,
    minimum,
    nonzero_lanes,
    rough_exp,
    rough_log,
    spread,
    store,
    store_parts,
    total,
    trailing_zeros,
    transpose,
)
from teflow.phy.fourier import ROW, LongPlan, make_long_plan, transform, transform_long
from teflow.phy.layout import Layout
from teflow.phy.mixer import correct_mixer, new_sums
from teflow.phy.survey import Survey, make_survey, note_levels

_BAND_ROWS = 8
_LINE_RATIO = 20.0
"""A line stands this far above the floor in two frames running, or five times as far in one."""
_LINE_PATROL = 4
"""While no line is about, one long frame in so many is looked at. The short frames cover the rest."""
_MOVER_RATIO = 60.0
"""Echoes and boosted pilots never lift a burst's own bins this far."""
_MOVER_FRAMES = 3
"""In so many of a block's frames."""
_KNOWN_MOVER_RATIO = 6.0
"""Enough in a bin where a mover was lately seen, at about that power."""
_SKIRT_RATIO = 2.0
_ALERT_BLOCKS = 64
_FADING = 0.97
_CLIPPED_MEAN = 0.94
"""The mean of noise's power, clipped at five times its geometric mean."""

_BLOCKS, _LINE_ALERT, _MOVER_ALERT, _LINE_CARRIED, _MOVER_CARRIED = range(5)


class Excisor(NamedTuple):
    plan: LongPlan
    long_windows: Array
    """(2, rows, LANES): for analysis, and for synthesis."""
    short_windows: Array
    mover_ratio: float
    counts: Array
    mixer_sums: Array
    line_carry: Array
    """What the latest frame takes from the next block."""
    mover_carry: Array
    levels: Array
    """Of the latest short frames: enough for a whole codeword, in which relays take turns."""
    seen: Array
    """For each short bin, the power of a mover that was lately there."""
    struck: Array
    """For each row of long bins, a bit for each that stood out in the latest frame."""
    spectrum: Array
    powers: Array
    shares: Array
    halves: Array


def block_length(layout: Layout) -> int:
    return LANES * layout.fft_size


def lag(layout: Layout) -> int:
    """How far the finished samples trail the whole blocks that have arrived."""
    return block_length(layout) + layout.fft_size


def make_excisor(layout: Layout, phase: int) -> Excisor:
    size, block = 2 * layout.fft_size, block_length(layout)
    uses, senders = (layout.design.phase2_uses, layout.design.relays) if phase == 2 else (4, 1)
    memory = max(uses, 4) * (layout.fft_size + layout.prefix) // layout.fft_size
    long_windows = aligned_zeros(2, size, LANES)
    long_windows[:] = _windows(2 * block).reshape(long_windows.shape)
    return Excisor(
        make_long_plan(size),
        long_windows,
        _windows(size),
        max(_MOVER_RATIO, 25.0 * senders),
        np.zeros(5, np.int64),
        new_sums(),
        np.zeros(block, np.complex64),
        np.zeros(layout.fft_size, np.complex64),
        np.zeros(memory + LANES, np.float32),
        np.zeros(size, np.float32),
        np.zeros(size, np.int64),
        aligned_zeros(size, 2, LANES),
        aligned_zeros(size * LANES),
        aligned_zeros(size * LANES),
        aligned_zeros(2, 2 * (block + layout.fft_size)).view(np.complex64),
    )


def _windows(size: int) -> Array:
    """Scaled so that the powers of a frame's bins sum to that of a sample."""
    hann = np.sin(np.pi * np.arange(size) / size) ** 2
    dual = hann / (hann**2 + np.roll(hann, size // 2) ** 2)
    scale = (size * hann @ hann) ** -0.5
    return np.array([hann * scale, dual / (scale * size)], np.float32)


def survey_for(layout: Layout) -> Survey:
    return make_survey(2 * layout.fft_size)


@kernel
def excise(excisor: Excisor, survey: Survey, samples: Array, start: int, blocks: int) -> None:
    """Take in new blocks from samples[start] on. NaN stands for a lost sample, and becomes zero."""
    block, counts = len(excisor.line_carry), excisor.counts
    for at in range(start, start + blocks * block, block):
        correct_mixer(samples[at : at + block], excisor.mixer_sums)
        watching = counts[_LINE_ALERT] > 0 or counts[_BLOCKS] % _LINE_PATROL == 1
        counts[_BLOCKS] += 1
        counts[_LINE_ALERT] -= 1
        counts[_MOVER_ALERT] -= 1
        _remove_lines(excisor, survey, samples[at - block : at + block], watching)
        _remove_movers(excisor, survey, samples[at - block - len(excisor.mover_carry) : at])


@kernel
def _remove_lines(excisor: Excisor, survey: Survey, frame: Array, watching: bool) -> None:
    """Finish the first half of a long frame."""
    tile, spectrum, powers = excisor.plan.outer.tile, excisor.spectrum, excisor.powers
    windows, shares, carry, counts = excisor.long_windows, excisor.shares, excisor.line_carry, excisor.counts
    rows, found = len(spectrum), False
    if watching:
        for row in range(rows):
            x, y = load_parts(frame, (row * LANES,))
            window = load(windows, (0, row, 0))
            store(tile, (row, 0, 0), x * window)
            store(tile, (row, 1, 0), y * window)
        transform_long(excisor.plan, spectrum)
        for row in range(rows):
            x, y = load(spectrum, (row, 0, 0)), load(spectrum, (row, 1, 0))
            store(powers, (row * LANES,), x * x + y * y)
        found = _mark_lines(powers, shares, excisor.struck, survey)
        if excisor.struck.any():
            counts[_LINE_ALERT] = _ALERT_BLOCKS
    if counts[_LINE_CARRIED]:
        _subtract(frame, carry)
    counts[_LINE_CARRIED] = found
    if found:
        for row in range(rows):
            share = load(shares, (row * LANES,))
            store(tile, (row, 1, 0), share * load(spectrum, (row, 0, 0)))
            store(tile, (row, 0, 0), share * load(spectrum, (row, 1, 0)))
        transform_long(excisor.plan, spectrum)
        for row in range(rows // 2):
            x, y = load_parts(frame, (row * LANES,))
            window = load(windows, (1, row, 0))
            u, v = load(spectrum, (row, 1, 0)), load(spectrum, (row, 0, 0))
            store_parts(frame, (row * LANES,), x - window * u, y - window * v)
            later = row + rows // 2
            window = load(windows, (1, later, 0))
            u, v = load(spectrum, (later, 1, 0)), load(spectrum, (later, 0, 0))
            store_parts(carry, (row * LANES,), window * u, window * v)


@kernel
def _mark_lines(powers: Array, shares: Array, struck: Array, survey: Survey) -> bool:
    """Fill in the share of each long bin that must go. A band's floor is the highest of three, for its edges."""
    width, size = _BAND_ROWS * LANES, len(powers)
    bands, found = size // width, False
    before, here = _band_level(powers, size - width, width), _band_level(powers, np.int64(0), width)
    for band in range(bands):
        after = _band_level(powers, (band + 1) % bands * width, width)
        floor = max(before, here, after)
        before, here = here, after
        for first in range(band * width, (band + 1) * width, LANES):
            hits = nonzero_lanes(if_less(_LINE_RATIO * floor, load(powers, (first,)), 1, 0))
            earlier, struck[first // LANES] = struck[first // LANES], hits
            if hits:
                glaring = nonzero_lanes(if_less(5 * _LINE_RATIO * floor, load(powers, (first,)), 1, 0))
                hits &= glaring | earlier | earlier << 1 | earlier >> 1
            if hits and not found:
                found = True
                for i in range(0, size, LANES):
                    store(shares, (i,), 0)
            while hits:
                hit = first + trailing_zeros(hits)
                hits &= hits - 1
                if not shares[hit]:
                    _mark_line(powers, shares, survey, hit, floor)
    return found


@kernel
def _band_level(powers: Array, first: int, width: int) -> float:
    """A mean that a few huge bins do not move."""
    logs = clipped = spread(0)
    for i in range(first, first + width, LANES):
        logs += rough_log(load(powers, (i,)))
    limit = 5 * rough_exp(spread(total(logs) / width))
    for i in range(first, first + width, LANES):
        clipped += minimum(load(powers, (i,)), limit)
    return total(clipped) / (width * _CLIPPED_MEAN)


@kernel
def _mark_line(powers: Array, shares: Array, survey: Survey, hit: int, floor: float) -> None:
    wrap, low, high = len(powers) - 1, hit - 1, hit + 1
    while powers[low & wrap] > _SKIRT_RATIO * floor and hit - low < _BAND_ROWS * LANES:
        low -= 1
    while powers[high & wrap] > _SKIRT_RATIO * floor and high - hit < _BAND_ROWS * LANES:
        high += 1
    energy = moment = 0.0
    for i in range(low, high + 1):
        excess = max(powers[i & wrap] - floor, 0.0)
        shares[i & wrap] = excess / (excess + floor + 1e-37)
        energy, moment = energy + excess, moment + excess * i / LANES
    nearest = int(np.floor(moment / energy + 0.5))
    place = nearest % len(survey.time)
    survey.time[place] += 1
    survey.energy[place] += energy
    survey.moment[place] += moment - nearest * energy


@kernel
def _remove_movers(excisor: Excisor, survey: Survey, samples: Array) -> None:
    """Finish one block, of samples that reach a hop further. Each of its short frames has a lane."""
    plan, windows, powers, counts = excisor.plan.outer, excisor.short_windows, excisor.powers, excisor.counts
    tile, size, carry, halves, shares = (
        plan.tile,
        windows.shape[1],
        excisor.mover_carry,
        excisor.halves,
        excisor.shares,
    )
    for i in range(0, 2 * size, LANES):
        transpose(samples, i, size, tile, i * LANES, LANES)
    for row in range(size):
        for part in range(2):
            store(tile, (row, part, 0), windows[0, row] * load(tile, (row, part, 0)))
    result = transform(plan, np.int64(0), np.int64(1))
    for row in range(size):
        x, y = load(tile, (result + row, 0, 0)), load(tile, (result + row, 1, 0))
        store(powers, (row * LANES,), x * x + y * y)
    found = _mark_movers(excisor, survey)
    if counts[_MOVER_CARRIED]:
        _subtract(samples, carry)
    counts[_MOVER_CARRIED] = found
    if found:
        for row in range(size):
            share = load(shares, (row * LANES,))
            for part in range(2):
                store(tile, (result + row, part, 0), share * load(tile, (result + row, part, 0)))
        result = transform(plan, result, np.int64(-1))
        for row in range(size):
            for part in range(2):
                store(tile, (result + row, part, 0), windows[1, row] * load(tile, (result + row, part, 0)))
        later = 2 * halves.shape[1] + size
        for i in range(0, size, LANES):
            transpose(tile, result * ROW + i * LANES, LANES, halves, i, size)
            transpose(tile, result * ROW + (size + i) * LANES, LANES, halves, later + i, size)
        block = len(samples) - len(carry)
        _subtract(samples, halves[0, :block])
        _subtract(samples, halves[1, :block])
        for i in range(len(carry)):
            carry[i] = halves[1, block + i]


@kernel
def _mark_movers(excisor: Excisor, survey: Survey) -> bool:
    """Fill in the share of each short bin that must go."""
    powers, shares, seen, levels = excisor.powers, excisor.shares, excisor.seen, excisor.levels
    size, memory = len(seen), len(levels) - LANES
    wrap, edge = size - 1, 3 * size // 8
    logs = clipped = lately = highest = spread(0)
    for row in range(-edge, edge):
        logs += rough_log(load(powers, ((row & wrap) * LANES,)))
    limit = 5 * rough_exp(logs * (0.5 / edge))
    for row in range(-edge, edge):
        clipped += minimum(load(powers, ((row & wrap) * LANES,)), limit)
    for i in range(memory):
        levels[i] = levels[i + LANES]
    level = clipped * (0.5 * size / (edge * _CLIPPED_MEAN))
    store(levels, (memory,), level)
    note_levels(survey, levels[memory:])
    for i in range(memory):
        lately += load(levels, (i + 1,))
    floor = maximum(level, lately * (1 / memory)) * (1 / size)
    sure, likely, skirt = excisor.mover_ratio * floor, _KNOWN_MOVER_RATIO * floor, _SKIRT_RATIO * floor

    for row in range(size):
        highest = maximum(load(powers, (row * LANES,)), highest)
    if total(if_less(sure, highest, 1, 0)) >= _MOVER_FRAMES:
        excisor.counts[_MOVER_ALERT] = _ALERT_BLOCKS
    elif excisor.counts[_MOVER_ALERT] <= 0:
        for row in range(size):
            seen[row] = 0
        return False

    marked = spread(0)
    for row in range(size):
        here = load(powers, (row * LANES,))
        hits = nonzero_lanes(if_less(sure, here, 1, 0))
        seen[row] *= _FADING
        while hits:
            seen[row] = max(seen[row], powers[row * LANES + trailing_zeros(hits)])
            hits &= hits - 1
        hit = if_less(likely, here, if_less(here, 4 * seen[row], 1, 0), 0)
        store(shares, (row * LANES,), hit)
        marked += hit
    if not nonzero_lanes(marked):
        return False
    # A mark spreads over the skirts, upwards and then downwards, and round the ends of the spectrum.
    for direction in (1, -1):
        spreading = spread(0)
        for step in range(size + size // 8):
            at = (direction * step & wrap) * LANES
            spreading = if_less(skirt, load(powers, (at,)), maximum(load(shares, (at,)), spreading), 0)
            store(shares, (at,), spreading)
    for row in range(size):
        here, mark = load(powers, (row * LANES,)), load(shares, (row * LANES,))
        if nonzero_lanes(mark):
            store(shares, (row * LANES,), if_less(0, mark, 1 - floor / here, 0))
            beside = maximum(
                load(powers, ((row - 1 & wrap) * LANES,)), load(powers, ((row + 1 & wrap) * LANES,))
            )
            survey.time[row] += total(if_less(maximum(beside, 0.05 * highest), here, mark, 0)) / LANES
            survey.energy[row] += total(mark * (here - floor)) / LANES
    return True


@kernel
def _subtract(samples: Array, part: Array) -> None:
    for i in range(0, len(part), LANES):
        x, y = load_parts(samples, (i,))
        u, v = load_parts(part, (i,))
        store_parts(samples, (i,), x - u, y - v)
