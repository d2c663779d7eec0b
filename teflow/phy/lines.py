"""The stage of excision that notches tones and spurs, in frames of two blocks."""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.fft import ROW, LongPlan, add_long_bin, make_long_plan, transform, transform_long
from teflow._jit.simd import (
    LANES,
    broadcast,
    if_less,
    load,
    load_parts,
    minimum,
    nonzero_lanes,
    rough_exp,
    rough_log,
    store,
    store_parts,
    total,
    trailing_zeros,
)
from teflow.phy.overlap import (
    ALERT,
    ALERT_BLOCKS,
    CARRIED,
    CLIP_RATIO,
    CLIPPED_MEAN,
    SKIRT_RATIO,
    is_due,
    subtract,
    windows,
)
from teflow.phy.survey import Survey

_BAND = 8 * LANES
"""The bins that share a floor: four subcarriers' worth."""
_RATIO, _GLARING_RATIO = 25.0, 125.0
"""A line stands this far above the floor: in two frames running, or in one. A preamble can reach the first."""


class Lines(NamedTuple):
    plan: LongPlan
    windows: Array
    counts: Array
    carry: Array
    """What the latest frame takes from the next block."""
    struck: Array
    """For each row of bins, a bit for each that stood out in the latest frame."""
    taken: Array
    """For each row of bins, which is one bin of a short frame: the power of a line that is near it."""
    spectrum: Array
    powers: Array
    floors: Array


def make_lines(block: int) -> Lines:
    rows, both = 2 * block // LANES, aligned_zeros(2, 2 * block)
    both[:] = windows(2 * block)
    return Lines(
        make_long_plan(rows),
        both,
        np.zeros(3, np.int64),
        aligned_zeros(2 * block).view(np.complex64),
        np.zeros(rows, np.int64),
        aligned_zeros(rows),
        aligned_zeros(4 * block),
        aligned_zeros(2 * block),
        aligned_zeros(2 * block // _BAND),
    )


@lean_kernel
def remove_lines(lines: Lines, survey: Survey, frame: Array) -> None:
    """Finish the first half of a frame."""
    tile, spectrum, carry, counts = lines.plan.outer.tile, lines.spectrum, lines.carry, lines.counts
    found, block = False, len(carry)
    for i in range(0, len(lines.taken), LANES):
        taken = load(lines.taken, (i,))
        store(lines.taken, (i,), if_less(1e-30, taken, 0.7 * taken, 0))
    if is_due(counts):
        for i in range(0, len(frame), LANES):
            x, y = load_parts(frame, (i,))
            window = load(lines.windows, (0, i))
            store(tile, (2 * i,), x * window)
            store(tile, (2 * i + LANES,), y * window)
        transform_long(lines.plan, spectrum)
        for i in range(0, len(frame), LANES):
            x, y = load(spectrum, (2 * i,)), load(spectrum, (2 * i + LANES,))
            store(lines.powers, (i,), x * x + y * y)
        found = _mark_lines(lines, survey)
    if counts[CARRIED]:
        subtract(frame, carry)
    counts[CARRIED] = found
    if found:
        first = transform(lines.plan.outer, 0, -1) * ROW
        for i in range(0, block, LANES):
            x, y = load_parts(frame, (i,))
            window, at = load(lines.windows, (1, i)), first + 2 * i
            store_parts(frame, (i,), x - window * load(tile, (at,)), y - window * load(tile, (at + LANES,)))
            window, at = load(lines.windows, (1, block + i)), at + 2 * block
            store_parts(carry, (i,), window * load(tile, (at,)), window * load(tile, (at + LANES,)))


@lean_kernel
def _mark_lines(lines: Lines, survey: Survey) -> bool:
    """Gather in the plan's tile what must go. A band's floor is the highest of three, for a burst's edges."""
    powers, struck, counts, found = lines.powers, lines.struck, lines.counts, False
    floors = lines.floors
    for band in range(len(floors)):
        floors[band] = _band_level(powers, band * _BAND)
    for band in range(len(floors)):
        floor = max(floors[band - 1], floors[band], floors[band + 1 - len(floors)])
        for first in range(band * _BAND, (band + 1) * _BAND, LANES):
            row, values = np.uint64(first // LANES), load(powers, (first,))
            hits, earlier = nonzero_lanes(if_less(_RATIO * floor, values, 1, 0)), struck[row]
            struck[row] = hits
            if hits:
                counts[ALERT] = max(counts[ALERT], 1)
                glaring = nonzero_lanes(if_less(_GLARING_RATIO * floor, values, 1, 0))
                hits &= glaring | earlier | earlier << 1 | earlier >> 1
            while hits:
                if not found:
                    for i in range(0, 2 * len(powers), LANES):
                        store(lines.plan.outer.tile, (i,), 0)
                hit, found, counts[ALERT] = first + trailing_zeros(hits), True, ALERT_BLOCKS
                hits &= hits - 1
                if powers[hit] >= 0:
                    _mark_line(lines, survey, hit, floor)
    return found


@lean_kernel
def _band_level(powers: Array, first: int) -> float:
    logs = clipped = broadcast(0)
    for i in range(first, first + _BAND, LANES):
        logs += rough_log(load(powers, (i,)))
    limit = CLIP_RATIO * rough_exp(broadcast(total(logs) * np.float32(1 / _BAND)))
    for i in range(first, first + _BAND, LANES):
        clipped += minimum(load(powers, (i,)), limit)
    return total(clipped) * np.float32(1 / (_BAND * CLIPPED_MEAN))


@lean_kernel
def _mark_line(lines: Lines, survey: Survey, hit: int, floor: float) -> None:
    powers, wrap, low, high = lines.powers, len(lines.powers) - 1, hit - 1, hit + 1
    while powers[low & wrap] > SKIRT_RATIO * floor and hit - low < _BAND:
        low -= 1
    while powers[high & wrap] > SKIRT_RATIO * floor and high - hit < _BAND:
        high += 1
    energy = moment = 0.0
    for i in range(low, high + 1):
        excess = max(powers[i & wrap] - floor, 0.0)
        number, at = i & wrap, (i & wrap) // LANES * ROW + i % LANES
        value = complex(lines.spectrum[at], lines.spectrum[at + LANES])
        add_long_bin(lines.plan, number, value * (excess / (excess + floor + 1e-37)))
        powers[number] = -1  # so that it is not taken twice
        energy, moment = energy + excess, moment + excess * i / LANES
    nearest, wrap = int(np.floor(moment / energy + 0.5)), len(lines.taken) - 1
    for row in range(nearest - 3, nearest + 4):
        lines.taken[row & wrap] = max(lines.taken[row & wrap], energy)
    survey.time[nearest & wrap] += 1
    survey.energy[nearest & wrap] += energy
    survey.moment[nearest & wrap] += moment - nearest * energy
