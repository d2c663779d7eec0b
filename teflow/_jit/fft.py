"""The FFT for kernels: in place, by radix-4 decimation in frequency, for powers of two. It does not scale.

It works in a *tile*: a flat float32 array of rows, each of LANES real parts and then the imaginary ones. Butterflies
combine whole rows, so the lanes never mix, and the bins end up in digit-reversed order. The lanes hold either

- LANES transforms side by side, with point n of each in row n (`Plan`); or
- one long transform, with point n in lane n % LANES of row n // LANES (`LongPlan`). That leaves a transform of LANES
  points along each row. LANES rows at a time are transposed into a *square*, which is a tile of the first kind.

A `Row` in the code is one register's share of a row: WIDTH lanes, so that a butterfly fits the registers of any CPU.
A `sign` is FORWARD or INVERSE. Sizes are not checked against the plan's.
"""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.register import WIDTH, load, load_parts, transpose
from teflow._jit.simd import LANES, Lanes, store, store_parts

FORWARD, INVERSE = 1, -1
ROW = 2 * LANES
"""The floats in a row. Places and lengths in a tile count floats."""

Row = tuple[Lanes, Lanes]
Rows = tuple[Row, Row, Row, Row]


class Plan(NamedTuple):
    """For transforms of one size, from LANES up."""

    tile: Array
    twiddles: Array
    """Three rows for each butterfly. Those of the pass over parts of `length` begin at len(tile) - length."""
    places: Array
    """For each bin, where in the tile it ends up."""
    spare: Array
    """(LANES, size): working space, for a batch of fewer rows."""
    sorted: Array
    """Working space, for the bins that are transposed next."""


class LongPlan(NamedTuple):
    """For one transform, of LANES² points or more."""

    outer: Plan
    square: Plan


def make_plan(size: int) -> Plan:
    return _make_plan(size, np.zeros(LANES))


def make_long_plan(size: int) -> LongPlan:
    return LongPlan(_make_plan(size // LANES, np.arange(LANES) / LANES), make_plan(LANES))


def _make_plan(rows: int, lane_offsets: Array) -> Plan:
    """Row r holds the points r + lane_offsets."""
    angles, places, length = [], np.zeros(1, np.int64), rows
    while length > 1:
        radix = min(length, 4)
        points = np.arange(length // radix)[:, None, None] + lane_offsets
        angles.append((-2 * np.pi / length * points * np.arange(1, radix)[:, None]).ravel())
        length //= radix
        places = (np.arange(radix)[:, None] * length * ROW + places).ravel()
    twiddles = as_tile(np.exp(1j * np.concatenate(angles)))
    spare = aligned_zeros(LANES, 2 * rows).view(np.complex64)
    return Plan(aligned_zeros(rows * ROW), twiddles, places, spare, aligned_zeros(LANES * ROW))


def as_tile(values: Array) -> Array:
    """Complex numbers, LANES to a row."""
    rows = aligned_zeros(values.size // LANES, 2, LANES)
    rows[:, 0], rows[:, 1] = values.real.reshape(-1, LANES), values.imag.reshape(-1, LANES)
    return rows.ravel()


@lean_kernel
def fft_rows(plan: Plan, rows: Array, sign: int) -> None:
    """Transform each row of a complex64 array, in place."""
    for first in range(0, len(rows), LANES):
        own = rows[first : first + LANES]
        is_short = len(own) < LANES
        if is_short:
            _copy_rows(own, plan.spare, len(own))
        batch = plan.spare if is_short else own
        _read_rows(batch, plan.tile)
        _transform(plan)
        _write_rows(plan, batch, sign)
        if is_short:
            _copy_rows(plan.spare, own, len(own))


@lean_kernel
def fft_to_columns(plan: Plan, rows: Array, columns: Array) -> None:
    """From (LANES, size) to spectra (size, LANES)."""
    _read_rows(rows, plan.tile)
    _transform(plan)
    for k in range(len(plan.places)):
        for lane in range(0, LANES, WIDTH):
            x, y = get_row(plan.tile, plan.places[k] + lane)
            store_parts(columns, (k, lane), x, y)


@lean_kernel
def inverse_fft_from_columns(plan: Plan, columns: Array, rows: Array) -> None:
    for k in range(len(columns)):
        for lane in range(0, LANES, WIDTH):
            _put_row(plan.tile, k * ROW + lane, load_parts(columns, (k, lane)))
    _transform(plan)
    _write_rows(plan, rows, INVERSE)


@lean_kernel
def fft_long(plan: LongPlan, source: Array, target: Array, sign: int) -> None:
    """Between flat arrays, which may be the same. The inverse is the transform between two conjugations."""
    (outer, square), rows = plan, len(plan.outer.places)
    for row in range(rows):
        for lane in range(0, LANES, WIDTH):
            x, y = load_parts(source, (row * LANES + lane,))
            _put_row(outer.tile, row * ROW + lane, (x, sign * y))
    _transform(outer)
    for first in range(0, rows, LANES):
        for row in range(LANES):
            _copy_row(outer.tile, outer.places[np.uint64(first + row)], square.sorted, row * ROW)
        transpose_square(square.sorted, 0, square.tile, 0)
        _transform(square)
        for k in range(LANES):
            for lane in range(0, LANES, WIDTH):
                x, y = get_row(square.tile, square.places[k] + lane)
                store_parts(target, (k * rows + first + lane,), x, sign * y)


@lean_kernel
def _copy_rows(source: Array, target: Array, count: int) -> None:
    for row in range(count):
        for i in range(0, source.shape[1], WIDTH // 2):
            store(target, (row, i), load(source, (row, i)))


@lean_kernel
def _read_rows(rows: Array, tile: Array) -> None:
    width = 2 * rows.shape[1]
    for i in range(0, width, LANES):
        transpose(rows, i, width, tile, i * LANES, LANES)


@lean_kernel
def _write_rows(plan: Plan, rows: Array, sign: int) -> None:
    """Point k of the inverse is bin -k of the transform."""
    size, points = len(plan.places), LANES // 2
    for first in range(0, size, points):
        for k in range(points):
            place = plan.places[np.uint64(sign * (first + k) & size - 1)]
            _copy_row(plan.tile, place, plan.sorted, k * ROW)
        transpose(plan.sorted, 0, LANES, rows, 2 * first, 2 * size)


@lean_kernel
def _transform(plan: Plan) -> None:
    tile, twiddles, length = plan.tile, plan.twiddles, len(plan.tile)
    while length >= 4 * ROW:
        first = 0
        while first < len(tile):
            split(tile, first, length, twiddles, len(tile) - length)
            first += length
        length //= 4
    for at in range(0, len(tile) if length > ROW else 0, 2 * ROW):  # an odd power of two ends in radix 2
        for lane in range(0, LANES, WIDTH):
            (a, b), (c, d) = get_row(tile, at + lane), get_row(tile, at + ROW + lane)
            _put_row(tile, at + lane, (a + c, b + d))
            _put_row(
                tile, at + ROW + lane, times((a - c, b - d), twiddles, len(tile) - length + lane, FORWARD)
            )


@lean_kernel
def split(tile: Array, first: int, length: int, twiddles: Array, twiddle: int) -> None:
    """One pass, which makes a part of a tile into four that are left to transform."""
    quarter = length // 4
    for i in range(0, quarter, ROW):
        for lane in range(0, LANES, WIDTH):
            rows = butterfly(get_rows(tile, first + i + lane, quarter), FORWARD)
            put_rows(
                tile, first + i + lane, quarter, twiddled(rows, twiddles, twiddle + 3 * i + lane, FORWARD)
            )


@lean_kernel
def join(tile: Array, first: int, length: int, twiddles: Array, twiddle: int) -> None:
    """The inverse of `split`, times four."""
    quarter = length // 4
    for i in range(0, quarter, ROW):
        for lane in range(0, LANES, WIDTH):
            rows = twiddled(
                get_rows(tile, first + i + lane, quarter), twiddles, twiddle + 3 * i + lane, INVERSE
            )
            put_rows(tile, first + i + lane, quarter, butterfly(rows, INVERSE))


@lean_kernel
def butterfly(rows: Rows, sign: int) -> Rows:
    """The transform of four points."""
    a, b, c, d = rows
    ax, ay, cx, cy = a[0] + c[0], a[1] + c[1], a[0] - c[0], a[1] - c[1]
    bx, by, dx, dy = b[0] + d[0], b[1] + d[1], b[0] - d[0], b[1] - d[1]
    b, d = (cx + dy, cy - dx), (cx - dy, cy + dx)
    return (ax + bx, ay + by), b if sign == FORWARD else d, (ax - bx, ay - by), d if sign == FORWARD else b


@lean_kernel
def twiddled(rows: Rows, twiddles: Array, at: int, sign: int) -> Rows:
    b, c = times(rows[1], twiddles, at, sign), times(rows[2], twiddles, at + ROW, sign)
    return rows[0], b, c, times(rows[3], twiddles, at + 2 * ROW, sign)


@lean_kernel
def times(row: Row, factors: Array, at: int, sign: int) -> Row:
    """By a row of `factors`, or for the inverse by its conjugate."""
    (x, y), (c, s) = row, get_row(factors, at)
    return (x * c - y * s, x * s + y * c) if sign == FORWARD else (x * c + y * s, y * c - x * s)


@lean_kernel
def transpose_square(source: Array, at: int, target: Array, to: int) -> None:
    for part in range(0, ROW, LANES):
        transpose(source, at + part, ROW, target, to + part, ROW)


@lean_kernel
def get_rows(tile: Array, at: int, apart: int) -> Rows:
    a, b = get_row(tile, at), get_row(tile, at + apart)
    return a, b, get_row(tile, at + 2 * apart), get_row(tile, at + 3 * apart)


@lean_kernel
def put_rows(tile: Array, at: int, apart: int, rows: Rows) -> None:
    _put_row(tile, at, rows[0])
    _put_row(tile, at + apart, rows[1])
    _put_row(tile, at + 2 * apart, rows[2])
    _put_row(tile, at + 3 * apart, rows[3])


@lean_kernel
def _copy_row(source: Array, at: int, target: Array, to: int) -> None:
    for lane in range(0, LANES, WIDTH):
        _put_row(target, to + lane, get_row(source, at + lane))


@lean_kernel
def get_row(tile: Array, at: int) -> Row:
    return load(tile, (at,)), load(tile, (at + LANES,))


@lean_kernel
def _put_row(tile: Array, at: int, row: Row) -> None:
    store(tile, (at,), row[0])
    store(tile, (at + LANES,), row[1])
