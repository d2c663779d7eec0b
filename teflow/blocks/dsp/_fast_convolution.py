"""Overlap-save in one kernel. A spectrum stays in the order in which the FFT leaves it, and never leaves the cache."""

import numpy as np

from teflow._support.jit import Array, Index, aligned_zeros, lean_kernel, plain
from teflow._support.simd import LANES, load, load_parts, store, store_parts, transpose
from teflow.phy.fourier import ROW, LongPlan, make_long_plan, transform


class OverlapSave:
    """Each segment of `size` inputs gives its last `step` outputs."""

    def __init__(self, taps: Array) -> None:
        self.size = max(512, 1 << (4 * len(taps) - 1).bit_length())
        self.step = (self.size - len(taps) + 1) // LANES * LANES
        self._plan = make_long_plan(self.size // LANES)
        response = (np.fft.fft(taps.astype(complex), self.size) / self.size).reshape(LANES, -1, LANES)
        self._response = aligned_zeros(2 * self.size)
        self._response[:] = np.stack((response.real, response.imag), 2).transpose(1, 0, 2, 3).ravel()

    def __call__(self, samples: Array, segments: int) -> Array:
        if (segments - 1) * self.step + self.size > len(samples):
            raise IndexError("too few samples")  # the kernel would not notice
        out = np.empty(segments * self.step, np.complex64)
        _convolve(self._plan, self._response, plain(samples, np.complex64), self.step, out)
        return out


@lean_kernel
def _convolve(plan: LongPlan, response: Array, samples: Array, step: int, out: Array) -> None:
    outer, rows = plan.outer.tile, len(plan.outer.twiddles)
    for start in range(0, len(out), step):
        for row in range(rows):
            x, y = load_parts(samples, (start + row * LANES,))
            store(outer, (row * ROW,), x)
            store(outer, (row * ROW + LANES,), y)
        result = transform(plan.outer, np.int64(0), np.int64(1))
        for first in range(0, rows, LANES):
            _filter_rows(plan, response, result, first)
        result = transform(plan.outer, result, np.int64(-1)) + rows - step // LANES
        for row in range(step // LANES):
            at = (result + row) * ROW
            store_parts(out, (start + row * LANES,), load(outer, (at,)), load(outer, (at + LANES,)))


@lean_kernel
def _filter_rows(plan: LongPlan, response: Array, result: Index, first: int) -> None:
    """For LANES rows of the outer pass: the inner pass, the filter, and the inner pass back."""
    outer, inner, at = plan.outer.tile, plan.inner.tile, (result + first) * ROW
    _multiply(outer, at, plan.twiddles, first * ROW, 1.0)
    for part in range(0, ROW, LANES):
        transpose(outer, at + part, ROW, inner, part, ROW)
    done = transform(plan.inner, np.int64(0), np.int64(1))
    _multiply(inner, done * ROW, response, first * ROW, 1.0)
    done = transform(plan.inner, done, np.int64(-1))
    for part in range(0, ROW, LANES):
        transpose(inner, done * ROW + part, ROW, outer, at + part, ROW)
    _multiply(outer, at, plan.twiddles, first * ROW, -1.0)


@lean_kernel
def _multiply(tile: Array, at: int, factors: Array, first: int, sign: float) -> None:
    for i in range(0, LANES * ROW, ROW):
        x, y = load(tile, (at + i,)), load(tile, (at + i + LANES,))
        c, s = load(factors, (first + i,)), load(factors, (first + i + LANES,)) * sign
        store(tile, (at + i,), x * c - y * s)
        store(tile, (at + i + LANES,), x * s + y * c)
