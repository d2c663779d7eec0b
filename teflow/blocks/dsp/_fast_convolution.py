"""Overlap-save in one kernel, by radix-4 FFTs in place.

A spectrum stays in the order in which the FFT leaves it. Each part of it is filtered and transformed back as soon as it
is ready, while it is still in the cache. The tile and the tables have rows as in `teflow._jit.fft`.
"""

import math
from typing import Any

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.fft import ROW
from teflow._jit.simd import LANES, load, load_parts, store, store_parts, transpose
from teflow._support.buffers import new_items

Row = tuple[Any, Any]
"""Real lanes and imaginary lanes."""

_SQUARE = LANES * ROW
"""The floats of LANES rows, which are transposed for the last two stages."""
_FIRST_TURNS = 3 * 4 * ROW


class OverlapSave:
    """Each segment of `size` inputs gives its last `step` outputs."""

    def __init__(self, taps: Array) -> None:
        stages = max(5, math.ceil(math.log(2.5 * len(taps), 4)))
        self.size = 4**stages
        self.step = (self.size - len(taps) + 1) // LANES * LANES
        response = np.fft.fft(taps.astype(complex), self.size) / self.size
        self._response = _as_rows(response.reshape([4] * stages).T.reshape(-1, LANES, LANES).swapaxes(1, 2))
        across = np.repeat(np.arange(4), LANES) / LANES
        along = [np.arange(4**stage) / 4 ** (stage + 1) for stage in range(2, stages)]
        self._turns = _as_rows(_turns(np.concatenate([across, *along])))
        self._tile, self._square = aligned_zeros(2 * self.size), aligned_zeros(_SQUARE)

    def __call__(self, samples: Array, segments: int) -> Array:
        if (segments - 1) * self.step + self.size > len(samples):
            raise IndexError("too few samples")  # the kernel would not notice
        out = new_items(segments * self.step, np.complex64)
        samples = np.ascontiguousarray(samples, np.complex64)
        _convolve(self._tile, self._square, self._turns, self._response, samples, self.step, out)
        return out


def _turns(fractions: Array) -> Array:
    """Three rows for each butterfly: the turns of all its outputs but the first."""
    return np.exp(-2j * math.pi * fractions.reshape(-1, 1, LANES) * np.arange(1, 4)[:, None])


def _as_rows(values: Array) -> Array:
    rows = aligned_zeros(values.size // LANES, 2, LANES)
    rows[:, 0], rows[:, 1] = values.real.reshape(-1, LANES), values.imag.reshape(-1, LANES)
    return rows.ravel()


@lean_kernel
def _convolve(
    tile: Array, square: Array, turns: Array, response: Array, samples: Array, step: int, out: Array
) -> None:
    quarter = len(tile) // 4
    apart, overlap, top = quarter // 2, len(tile) // 2 - step, _turns_of(quarter)
    for start in range(0, len(out), step):
        for at in range(0, quarter, ROW):
            i = start + at // 2
            a, b = load_parts(samples, (i,)), load_parts(samples, (i + apart,))
            c, d = load_parts(samples, (i + 2 * apart,)), load_parts(samples, (i + 3 * apart,))
            _split(a, b, c, d, turns, top + 3 * at, tile, at, quarter)
        for at in range(0, len(tile), _SQUARE):
            length = quarter
            while length >= _SQUARE:
                if at & (length - 1) == 0:
                    _forward(tile, at, length // 4, turns, _turns_of(length // 4))
                length //= 4
            _filter_square(tile, at, square, turns, response)
            length = _SQUARE
            while length <= quarter and (at + _SQUARE) & (length - 1) == 0:
                _backward(tile, at + _SQUARE - length, length // 4, turns, _turns_of(length // 4))
                length *= 4
        for at in range(0, quarter, ROW):
            rows, i = _join(tile, at, quarter, turns, top + 3 * at), at // 2 - overlap
            if i >= 0:
                store_parts(out, (start + i,), rows[0][0], rows[0][1])
            if i + apart >= 0:
                store_parts(out, (start + i + apart,), rows[1][0], rows[1][1])
            store_parts(out, (start + i + 2 * apart,), rows[2][0], rows[2][1])  # the overlap is under a half
            store_parts(out, (start + i + 3 * apart,), rows[3][0], rows[3][1])


@lean_kernel
def _turns_of(quarter: int) -> int:
    """Where those of a stage begin. The stages before it have 1, 4, 16 ... rows in a quarter."""
    return _FIRST_TURNS + quarter - ROW


@lean_kernel
def _filter_square(tile: Array, at: int, square: Array, turns: Array, response: Array) -> None:
    """The last three stages, the filter, and those stages back."""
    for first in range(at, at + _SQUARE, 4 * ROW):
        _forward(tile, first, ROW, turns, _FIRST_TURNS)
    for part in range(0, ROW, LANES):
        transpose(tile, at + part, ROW, square, part, ROW)
    _forward(square, 0, 4 * ROW, turns, 0)
    for i in range(0, _SQUARE, 4 * ROW):
        a, b = _row(square, i), _row(square, i + ROW)
        a, b, c, d = _butterfly(a, b, _row(square, i + 2 * ROW), _row(square, i + 3 * ROW))
        a, b = _times(a, response, at + i, 1), _times(b, response, at + i + ROW, 1)
        c, d = _times(c, response, at + i + 2 * ROW, 1), _times(d, response, at + i + 3 * ROW, 1)
        _put(square, i, ROW, _butterfly(a, d, c, b))
    _backward(square, 0, 4 * ROW, turns, 0)
    for part in range(0, ROW, LANES):
        transpose(square, part, ROW, tile, at + part, ROW)
    for first in range(at, at + _SQUARE, 4 * ROW):
        _backward(tile, first, ROW, turns, _FIRST_TURNS)


@lean_kernel
def _forward(tile: Array, first: int, quarter: int, turns: Array, turn: int) -> None:
    for at in range(first, first + quarter, ROW):
        a, b = _row(tile, at), _row(tile, at + quarter)
        c, d = _row(tile, at + 2 * quarter), _row(tile, at + 3 * quarter)
        _split(a, b, c, d, turns, turn + 3 * (at - first), tile, at, quarter)


@lean_kernel
def _backward(tile: Array, first: int, quarter: int, turns: Array, turn: int) -> None:
    for at in range(first, first + quarter, ROW):
        _put(tile, at, quarter, _join(tile, at, quarter, turns, turn + 3 * (at - first)))


@lean_kernel
def _split(a: Row, b: Row, c: Row, d: Row, turns: Array, turn: int, tile: Array, at: int, apart: int) -> None:
    a, b, c, d = _butterfly(a, b, c, d)
    b, c = _times(b, turns, turn, 1), _times(c, turns, turn + ROW, 1)
    _put(tile, at, apart, (a, b, c, _times(d, turns, turn + 2 * ROW, 1)))


@lean_kernel
def _join(tile: Array, at: int, apart: int, turns: Array, turn: int) -> tuple[Row, Row, Row, Row]:
    """The inverse of _split, times four."""
    b = _times(_row(tile, at + apart), turns, turn, -1)
    c = _times(_row(tile, at + 2 * apart), turns, turn + ROW, -1)
    d = _times(_row(tile, at + 3 * apart), turns, turn + 2 * ROW, -1)
    return _butterfly(_row(tile, at), d, c, b)


@lean_kernel
def _butterfly(a: Row, b: Row, c: Row, d: Row) -> tuple[Row, Row, Row, Row]:
    ax, ay, cx, cy = a[0] + c[0], a[1] + c[1], a[0] - c[0], a[1] - c[1]
    bx, by, dx, dy = b[0] + d[0], b[1] + d[1], b[0] - d[0], b[1] - d[1]
    return (ax + bx, ay + by), (cx + dy, cy - dx), (ax - bx, ay - by), (cx - dy, cy + dx)


@lean_kernel
def _times(row: Row, factors: Array, at: int, sign: int) -> Row:
    """By their conjugates, if `sign` is -1."""
    (x, y), (c, s) = row, _row(factors, at)
    return (x * c - y * s, x * s + y * c) if sign > 0 else (x * c + y * s, y * c - x * s)


@lean_kernel
def _row(tile: Array, at: int) -> Row:
    return load(tile, (at,)), load(tile, (at + LANES,))


@lean_kernel
def _put(tile: Array, at: int, apart: int, rows: tuple[Row, Row, Row, Row]) -> None:
    _put_row(tile, at, rows[0])
    _put_row(tile, at + apart, rows[1])
    _put_row(tile, at + 2 * apart, rows[2])
    _put_row(tile, at + 3 * apart, rows[3])


@lean_kernel
def _put_row(tile: Array, at: int, row: Row) -> None:
    store(tile, (at,), row[0])
    store(tile, (at + LANES,), row[1])
