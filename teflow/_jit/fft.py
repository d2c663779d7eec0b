"""FFTs that a kernel can call, which those of libraries are not.

LANES transforms run side by side in a *tile*: a flat float32 array with a row for each point, which
holds LANES real parts and then the imaginary ones. A tile has twice the rows of its transform, since each stage
writes to the other half.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.simd import LANES, load, store, transpose

ROW = 2 * LANES
"""The floats in a row of a tile."""


class Plan(NamedTuple):
    """For transforms of one size, a power of two from LANES up. It holds their working space."""

    twiddles: Array
    tile: Array


class LongPlan(NamedTuple):
    """For one transform of LANES times the size of `outer`, whose point n is in lane n % LANES of its row."""

    outer: Plan
    inner: Plan
    twiddles: Array
    """In a tile's rows: the turns between the two passes, and after them the inner pass's matrix."""


def make_plan(size: int) -> Plan:
    twiddles = np.exp(-2j * math.pi * np.arange(size) / size).astype(np.complex64)
    return Plan(twiddles, aligned_zeros(2 * size * ROW))


def make_long_plan(rows: int) -> LongPlan:
    bins = np.concatenate((np.arange(rows), rows * np.arange(LANES)))
    turns = np.exp(-2j * math.pi * np.outer(bins, np.arange(LANES)) / (rows * LANES))
    twiddles = aligned_zeros(len(bins), 2, LANES)
    twiddles[:, 0], twiddles[:, 1] = turns.real, turns.imag
    return LongPlan(make_plan(rows), make_plan(LANES), twiddles.ravel())


@lean_kernel
def transform(plan: Plan, source: int, sign: int) -> int:
    """Transform the tile's rows from `source` on, and return the row at which the result begins.

    `sign` is 1, or -1 for the inverse, which is not scaled. This is Stockham's method, in radix 4.
    """
    twiddles, tile = plan
    size = len(twiddles)
    length, stride, target = size, 1, size - source
    quarter, side = size // 4 * ROW, np.float32(sign)
    while length >= 4:
        step = stride * ROW
        for p in range(length // 4):
            turn = np.uint64(p * stride)
            w1, w2, w3 = twiddles[turn], twiddles[turn + turn], twiddles[turn + turn + turn]
            s1, s2, s3 = side * w1.imag, side * w2.imag, side * w3.imag
            for q in range(0, step, ROW):
                a, out = source * ROW + p * step + q, target * ROW + 4 * p * step + q
                b, c, d = a + (2 - sign) * quarter, a + 2 * quarter, a + (2 + sign) * quarter
                ax, ay = load(tile, (a,)), load(tile, (a + LANES,))
                bx, by = load(tile, (b,)), load(tile, (b + LANES,))
                cx, cy = load(tile, (c,)), load(tile, (c + LANES,))
                dx, dy = load(tile, (d,)), load(tile, (d + LANES,))
                ax, ay, cx, cy = ax + cx, ay + cy, ax - cx, ay - cy
                bx, by, dx, dy = bx + dx, by + dy, bx - dx, by - dy
                store(tile, (out,), ax + bx)
                store(tile, (out + LANES,), ay + by)
                x, y = cx + dy, cy - dx
                store(tile, (out + step,), x * w1.real - y * s1)
                store(tile, (out + step + LANES,), x * s1 + y * w1.real)
                x, y = ax - bx, ay - by
                store(tile, (out + 2 * step,), x * w2.real - y * s2)
                store(tile, (out + 2 * step + LANES,), x * s2 + y * w2.real)
                x, y = cx - dy, cy + dx
                store(tile, (out + 3 * step,), x * w3.real - y * s3)
                store(tile, (out + 3 * step + LANES,), x * s3 + y * w3.real)
        length, stride, source, target = length // 4, stride * 4, target, source
    if length == 2:
        for a in range(source * ROW, (source + stride) * ROW, LANES):
            first, second = load(tile, (a,)), load(tile, (a + stride * ROW,))
            store(tile, (a,), first + second)
            store(tile, (a + stride * ROW,), first - second)
    return source


@lean_kernel
def transform_rows(plan: Plan, rows: Array, sign: int) -> None:
    """Transform each row of a complex64 array in place. Their number must be a multiple of LANES."""
    tile, width = plan.tile, 2 * rows.shape[1]
    for first in range(0, len(rows), LANES):
        for i in range(0, width, LANES):
            transpose(rows, first * width + i, width, tile, i * LANES, LANES)
        result = transform(plan, 0, sign)
        for i in range(0, width, LANES):
            transpose(tile, result * ROW + i * LANES, LANES, rows, first * width + i, width)


@lean_kernel
def transform_long(plan: LongPlan, out: Array) -> None:
    """Transform the first half of `plan.outer.tile` into `out`, of the same shape."""
    outer, inner, twiddles = plan.outer.tile, plan.inner.tile, plan.twiddles
    rows = len(plan.outer.twiddles)
    result = transform(plan.outer, 0, 1)
    for first in range(0, rows, LANES):
        for row in range(first, first + LANES):
            x, y = load(outer, ((result + row) * ROW,)), load(outer, ((result + row) * ROW + LANES,))
            c, s = load(twiddles, (row * ROW,)), load(twiddles, (row * ROW + LANES,))
            store(outer, ((result + row) * ROW,), x * c - y * s)
            store(outer, ((result + row) * ROW + LANES,), x * s + y * c)
        for part in range(2):
            transpose(outer, (result + first) * ROW + part * LANES, ROW, inner, part * LANES, ROW)
        done = transform(plan.inner, 0, 1)
        for row in range(LANES):
            at, to = (done + row) * ROW, 2 * (row * rows + first)
            store(out, (to,), load(inner, (at,)))
            store(out, (to + LANES,), load(inner, (at + LANES,)))


@lean_kernel
def add_long_bin(plan: LongPlan, number: int, value: complex) -> None:
    """Add a bin to a sparse spectrum. From a zeroed first half, `transform(plan.outer, 0, -1)` then inverts it."""
    tile, twiddles, rows = plan.outer.tile, plan.twiddles, len(plan.outer.twiddles)
    at, inner = number % rows * ROW, (rows + number // rows) * ROW
    a, b = load(twiddles, (at,)), load(twiddles, (at + LANES,))
    c, d = load(twiddles, (inner,)), load(twiddles, (inner + LANES,))
    c, s = a * c - b * d, a * d + b * c
    store(tile, (at,), load(tile, (at,)) + c * value.real + s * value.imag)
    store(tile, (at + LANES,), load(tile, (at + LANES,)) + c * value.imag - s * value.real)


def padded_rows(rows: int, size: int) -> Array:
    """Zeros for transform_rows, with at least that many rows."""
    return aligned_zeros(-(-rows // LANES) * LANES, 2 * size).view(np.complex64)
