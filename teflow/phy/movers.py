"""The stage of excision that follows chirps, hops and FSK. Each of a block's short frames has a lane."""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.fft import ROW, Plan, make_plan, transform
from teflow._jit.simd import (
    LANES,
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
    total,
    transpose,
)
from teflow.phy.frame.layout import Layout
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
from teflow.phy.survey import Survey, note_levels

_RATIO, _RATIO_PER_RELAY, _FRAMES = 60.0, 25.0, 3
"""Echoes and boosted pilots never lift a burst's own bins this far above the floor in so many frames."""
_KNOWN_RATIO = 6.0
"""Enough in a bin where a mover was lately seen, at about that power."""
_FADING = 0.97
_LINE_REMAINS = 0.05
"""What a notch leaves beside a line is weaker than this share of it, and is no mover."""
_RISE = 1.8
"""A block whose power is this far above that of the one before is looked at, whether it is due or not."""


class Movers(NamedTuple):
    plan: Plan
    windows: Array
    ratio: float
    counts: Array
    carry: Array
    """What the latest frame takes from the next block."""
    levels: Array
    """Of the latest frames: this block's, and before them a whole codeword's, in which relays take turns."""
    last_power: Array
    seen: Array
    """For each bin, the power of a mover that was lately there."""
    powers: Array
    shares: Array
    halves: Array


def make_movers(layout: Layout, phase: int) -> Movers:
    hop, design = layout.fft_size, layout.design
    uses, senders = (design.phase2_uses, layout.relays) if phase == 2 else (1, 1)
    memory = max(uses, 4) * (hop + layout.prefix) // hop
    return Movers(
        make_plan(2 * hop),
        windows(2 * hop),
        max(_RATIO, _RATIO_PER_RELAY * senders),
        np.zeros(3, np.int64),
        np.zeros(hop, np.complex64),
        np.zeros(memory + LANES, np.float32),
        np.zeros(1),
        np.zeros(2 * hop, np.float32),
        aligned_zeros(2 * hop * LANES),
        aligned_zeros(2 * hop * LANES),
        aligned_zeros(2, 2 * hop * (LANES + 1)).view(np.complex64),
    )


@lean_kernel
def remove_movers(movers: Movers, survey: Survey, samples: Array, lines: Array) -> None:
    """Finish one block, of samples that reach a hop further. `lines` is the power of those in each bin."""
    tile, carry, counts, halves, levels = (
        movers.plan.tile,
        movers.carry,
        movers.counts,
        movers.halves,
        movers.levels,
    )
    size, found, result = 2 * len(carry), False, 0
    for i in range(len(levels) - LANES):
        levels[i] = levels[i + LANES]
    due = is_due(counts)
    if counts[ALERT] >= 0 or _measure_frames(movers, samples) or due:
        for i in range(0, 2 * size, LANES):
            transpose(samples, i, size, tile, i * LANES, LANES)
        _scale_rows(tile, movers.windows[0])
        result = transform(movers.plan, result, 1)
        for i in range(0, size * LANES, LANES):
            x, y = load(tile, (result * ROW + 2 * i,)), load(tile, (result * ROW + 2 * i + LANES,))
            store(movers.powers, (i,), x * x + y * y)
        found = _mark_movers(movers, survey, lines)
    note_levels(survey, levels[-LANES:])
    if counts[CARRIED]:
        subtract(samples, carry)
    counts[CARRIED] = found
    if found:
        for i in range(0, size * LANES, LANES):
            share, at = load(movers.shares, (i,)), result * ROW + 2 * i
            store(tile, (at,), share * load(tile, (at,)))
            store(tile, (at + LANES,), share * load(tile, (at + LANES,)))
        result = transform(movers.plan, result, -1)
        _scale_rows(tile[result * ROW :], movers.windows[1])
        for i in range(0, size, LANES):
            transpose(tile, result * ROW + i * LANES, LANES, halves, i, size)
            transpose(tile, result * ROW + (size + i) * LANES, LANES, halves[1], size + i, size)
        block = len(samples) - len(carry)
        subtract(samples, halves[0, :block])
        subtract(samples, halves[1, :block])
        for i in range(len(carry)):
            carry[i] = halves[1, block + i]


@lean_kernel
def _measure_frames(movers: Movers, samples: Array) -> bool:
    """Note each frame's plain power as its level, and say whether the block's has risen."""
    hop, whole, before = len(movers.carry), 0.0, np.float32(0)
    for part in range(LANES + 1):
        energy = broadcast(0)
        for i in range(part * hop, (part + 1) * hop, LANES):
            x, y = load_parts(samples, (i,))
            energy += x * x + y * y
        here = total(energy) * np.float32(0.5 / hop)
        if part:
            movers.levels[part - 1 - LANES] = before + here
        whole, before = whole + here, here
    risen = whole > _RISE * movers.last_power[0]
    movers.last_power[0] = whole
    return risen


@lean_kernel
def _scale_rows(tile: Array, factors: Array) -> None:
    for row in range(len(factors)):
        store(tile, (row * ROW,), factors[row] * load(tile, (row * ROW,)))
        store(tile, (row * ROW + LANES,), factors[row] * load(tile, (row * ROW + LANES,)))


@lean_kernel
def _mark_movers(movers: Movers, survey: Survey, lines: Array) -> bool:
    """Fill in the share of each bin that must go."""
    powers, shares, seen, levels = movers.powers, movers.shares, movers.seen, movers.levels
    size, memory = len(seen), len(levels) - LANES
    wrap, edge = size - 1, 3 * size // 8
    logs = clipped = lately = highest = marked = broadcast(0)
    for row in range(-edge, edge):
        logs += rough_log(load(powers, ((row & wrap) * LANES,)))
    limit = CLIP_RATIO * rough_exp(logs * (0.5 / edge))
    for row in range(-edge, edge):
        clipped += minimum(load(powers, ((row & wrap) * LANES,)), limit)
    level = clipped * (0.5 * size / (edge * CLIPPED_MEAN))
    store(levels, (memory,), level)
    for i in range(memory):
        lately += load(levels, (i + 1,))
    floor = maximum(level, lately * (1 / memory)) * (1 / size)
    sure, likely, skirt = movers.ratio * floor, _KNOWN_RATIO * floor, SKIRT_RATIO * floor

    for row in range(size):
        highest = maximum(load(powers, (row * LANES,)) - np.float32(_LINE_REMAINS) * lines[row], highest)
    if total(if_less(sure, highest, 1, 0)) >= _FRAMES:
        if movers.counts[ALERT] < 0:
            for row in range(size):
                seen[row] = 0
        movers.counts[ALERT] = ALERT_BLOCKS
    elif movers.counts[ALERT] < 0:
        return False

    for row in range(size):
        here, known = load(powers, (row * LANES,)), seen[row] * np.float32(_FADING)
        struck = if_less(sure + np.float32(_LINE_REMAINS) * lines[row], here, here, 0)
        if nonzero_lanes(struck):
            known = max(known, largest(struck))
        seen[row] = known if known > 1e-30 else 0
        hit = if_less(likely, here, if_less(here, np.float32(4) * known, 1, 0), 0)
        store(shares, (row * LANES,), hit)
        marked += hit
    if not nonzero_lanes(marked):
        return False
    # A mark spreads over the skirts, both ways, and round the ends of the spectrum.
    upwards = downwards = broadcast(0)
    for step in range(size + size // 8):
        up, down = (step & wrap) * LANES, (-step & wrap) * LANES
        upwards = if_less(skirt, load(powers, (up,)), maximum(load(shares, (up,)), upwards), 0)
        store(shares, (up,), upwards)
        downwards = if_less(skirt, load(powers, (down,)), maximum(load(shares, (down,)), downwards), 0)
        store(shares, (down,), downwards)
    for row in range(size):
        here, mark = load(powers, (row * LANES,)), load(shares, (row * LANES,))
        if nonzero_lanes(mark):
            store(shares, (row * LANES,), if_less(0, mark, 1 - floor / here, 0))
            below, above = (
                load(powers, ((row - 1 & wrap) * LANES,)),
                load(powers, ((row + 1 & wrap) * LANES,)),
            )
            peaks = if_less(maximum(maximum(below, above), 0.05 * highest), here, mark, 0)
            survey.time[row] += total(peaks) * (1 / LANES)
            survey.energy[row] += total(mark * (here - floor)) * (1 / LANES)
    return True
