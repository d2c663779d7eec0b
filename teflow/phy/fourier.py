"""FFTs that a kernel can call, which those of libraries are not.

LANES transforms run side by side in a *tile*: float32 (rows, 2, LANES), a row for each point, with real and
imaginary parts apart. A tile has twice the rows of its transform, since each stage writes to the other half.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, kernel
from teflow._simd import LANES, load, store, transpose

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


def make_plan(size: int) -> Plan:
    twiddles = np.exp(-2j * math.pi * np.arange(size) / size).astype(np.complex64)
    return Plan(twiddles, aligned_zeros(2 * size, 2, LANES))


def make_long_plan(rows: int) -> LongPlan:
    turns = np.exp(-2j * math.pi * np.outer(np.arange(rows), np.arange(LANES)) / (rows * LANES))
    twiddles = aligned_zeros(rows, 2, LANES)
    twiddles[:, 0], twiddles[:, 1] = turns.real, turns.imag
    return LongPlan(make_plan(rows), make_plan(LANES), twiddles)


@kernel
def transform(plan: Plan, source: int, sign: int) -> int:
    """Transform the tile's rows from `source` on, and return the row at which the result begins.

    `sign` is 1, or -1 for the inverse, which is not scaled. This is Stockham's method, in radix 4.
    """
    twiddles, tile = plan
    size = len(twiddles)
    length, stride, target = size, 1, size - source
    quarter, side = size // 4, np.float32(sign)
    while length >= 4:
        for p in range(length // 4):
            w1, w2, w3 = twiddles[p * stride], twiddles[2 * p * stride], twiddles[3 * p * stride]
            s1, s2, s3 = side * w1.imag, side * w2.imag, side * w3.imag
            for q in range(stride):
                a, out = source + p * stride + q, target + 4 * p * stride + q
                b, c, d = a + (2 - sign) * quarter, a + 2 * quarter, a + (2 + sign) * quarter
                ax, ay, bx, by = (
                    load(tile, (a, 0, 0)),
                    load(tile, (a, 1, 0)),
                    load(tile, (b, 0, 0)),
                    load(tile, (b, 1, 0)),
                )
                cx, cy, dx, dy = (
                    load(tile, (c, 0, 0)),
                    load(tile, (c, 1, 0)),
                    load(tile, (d, 0, 0)),
                    load(tile, (d, 1, 0)),
                )
                ax, ay, cx, cy = ax + cx, ay + cy, ax - cx, ay - cy
                bx, by, dx, dy = bx + dx, by + dy, bx - dx, by - dy
                store(tile, (out, 0, 0), ax + bx)
                store(tile, (out, 1, 0), ay + by)
                x, y = cx + dy, cy - dx
                store(tile, (out + stride, 0, 0), x * w1.real - y * s1)
                store(tile, (out + stride, 1, 0), x * s1 + y * w1.real)
                x, y = ax - bx, ay - by
                store(tile, (out + 2 * stride, 0, 0), x * w2.real - y * s2)
                store(tile, (out + 2 * stride, 1, 0), x * s2 + y * w2.real)
                x, y = cx - dy, cy + dx
                store(tile, (out + 3 * stride, 0, 0), x * w3.real - y * s3)
                store(tile, (out + 3 * stride, 1, 0), x * s3 + y * w3.real)
        length, stride, source, target = length // 4, stride * 4, target, source
    if length == 2:
        for row in range(source, source + stride):
            for part in range(2):
                first, second = load(tile, (row, part, 0)), load(tile, (row + stride, part, 0))
                store(tile, (row, part, 0), first + second)
                store(tile, (row + stride, part, 0), first - second)
    return source


@kernel
def transform_rows(plan: Plan, rows: Array, sign: int) -> None:
    """Transform each row of a complex64 array in place. Their number must be a multiple of LANES."""
    tile, width = plan.tile, 2 * rows.shape[1]
    for first in range(0, len(rows), LANES):
        for i in range(0, width, LANES):
            transpose(rows, first * width + i, width, tile, i * LANES, LANES)
        result = transform(plan, np.int64(0), sign)
        for i in range(0, width, LANES):
            transpose(tile, result * ROW + i * LANES, LANES, rows, first * width + i, width)


@kernel
def transform_long(plan: LongPlan, out: Array) -> None:
    """Transform the first half of `plan.outer.tile` into `out`, of the same shape.

    For the inverse, swap the real and imaginary parts before and after.
    """
    outer, inner, twiddles = plan.outer.tile, plan.inner.tile, plan.twiddles
    rows = len(twiddles)
    result = transform(plan.outer, np.int64(0), np.int64(1))
    for first in range(0, rows, LANES):
        for row in range(first, first + LANES):
            x, y = load(outer, (result + row, 0, 0)), load(outer, (result + row, 1, 0))
            c, s = load(twiddles, (row, 0, 0)), load(twiddles, (row, 1, 0))
            store(outer, (result + row, 0, 0), x * c - y * s)
            store(outer, (result + row, 1, 0), x * s + y * c)
        for part in range(2):
            transpose(outer, (result + first) * ROW + part * LANES, ROW, inner, part * LANES, ROW)
        done = transform(plan.inner, np.int64(0), np.int64(1))
        for row in range(LANES):
            for part in range(2):
                store(out, ((row * rows + first) // LANES, part, 0), load(inner, (done + row, part, 0)))


def padded_rows(rows: int, size: int) -> Array:
    """Zeros for transform_rows, with at least that many rows."""
    return aligned_zeros(-(-rows // LANES) * LANES, 2 * size).view(np.complex64)
