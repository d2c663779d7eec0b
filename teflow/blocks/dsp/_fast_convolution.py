"""Overlap-save: each segment is transformed, multiplied by the filter's response and turned back.

The spectrum is never put in order. Each square of it is filtered and turned back as soon as it is ready, while it is
still in the cache, so this goes through the passes of a long FFT by itself.
"""

import math

import numpy as np

from teflow._jit import Array, fft, lean_kernel
from teflow._jit.fft import FORWARD, INVERSE, ROW, butterfly, get_rows, put_rows, times, twiddled
from teflow._jit.register import WIDTH, load_parts
from teflow._jit.simd import LANES, store_parts
from teflow._support.buffers import new_items

_LEAST_SIZE, _SIZE_PER_TAP = 1024, 2.5
"""Measured: a shorter segment spends more on the overlap, and a longer one leaves the cache."""
_SQUARE = LANES * ROW


class OverlapSave:
    """Each segment of `size` inputs gives its last `step` outputs."""

    def __init__(self, taps: Array) -> None:
        self.size = max(_LEAST_SIZE, 4 ** math.ceil(math.log(_SIZE_PER_TAP * len(taps), 4)))
        self.step = (self.size - len(taps) + 1) // LANES * LANES
        self._tap_count = len(taps)
        self._plan = outer, square = fft.make_long_plan(self.size)
        response = np.fft.fft(taps.astype(complex), self.size).reshape(LANES, -1) / self.size
        response = response[np.argsort(square.places)][:, np.argsort(outer.places)]
        self._response = fft.as_tile(response.reshape(LANES, -1, LANES).swapaxes(0, 1))

    def __call__(self, samples: Array, segments: int) -> Array:
        if (segments - 1) * self.step + self.size > len(samples):
            raise IndexError("too few samples")  # the kernel would not notice
        samples = np.ascontiguousarray(samples[: (segments - 1) * self.step + self.size], np.complex64)
        out = new_items(segments * self.step, np.complex64)
        if not _convolve(*self._plan, self._response, samples, self.step, out):
            self._confine_non_finite(samples, out)
        return out

    def _confine_non_finite(self, samples: Array, out: Array) -> None:
        """The FFT spreads such a sample over its whole segment. Let it spoil only the outputs that it is part of."""
        is_bad, overlap = ~np.isfinite(samples), self.size - self.step
        _convolve(*self._plan, self._response, np.where(is_bad, 0, samples), self.step, out)
        before = np.concatenate(([0], np.cumsum(is_bad)))
        out[before[overlap + 1 :] > before[overlap + 1 - self._tap_count :][: len(out)]] = complex(
            np.nan, np.nan
        )


@lean_kernel
def _convolve(
    outer: fft.Plan, square: fft.Plan, response: Array, samples: Array, step: int, out: Array
) -> bool:
    """Returns whether the samples were finite. One that is not spoils every output of its segment."""
    tile, twiddles, is_finite = outer.tile, outer.twiddles, True
    for start in range(0, len(out), step):
        _read_and_split(samples[start:], tile, twiddles)
        for at in range(0, len(tile), _SQUARE):
            length, end = len(tile) // 4, at + _SQUARE
            while length >= _SQUARE:
                if at & (length - 1) == 0:
                    fft.split(tile, at, length, twiddles, len(tile) - length)
                length //= 4
            _filter_square(outer, at, square, response)
            length = _SQUARE
            while length < len(tile) and end & (length - 1) == 0:
                fft.join(tile, end - length, length, twiddles, len(tile) - length)
                length *= 4
        _join_and_write(tile, twiddles, out[start : start + step])
        is_finite &= abs(out[start].real) < np.inf
    return is_finite


@lean_kernel
def _read_and_split(samples: Array, tile: Array, twiddles: Array) -> None:
    """The first pass."""
    quarter, apart = len(tile) // 4, len(tile) // 8
    for at in range(0, quarter, ROW):
        for lane in range(0, LANES, WIDTH):
            i = at // 2 + lane
            a, b = load_parts(samples, (i,)), load_parts(samples, (i + apart,))
            c, d = load_parts(samples, (i + 2 * apart,)), load_parts(samples, (i + 3 * apart,))
            rows = twiddled(butterfly((a, b, c, d), FORWARD), twiddles, 3 * at + lane, FORWARD)
            put_rows(tile, at + lane, quarter, rows)


@lean_kernel
def _join_and_write(tile: Array, twiddles: Array, out: Array) -> None:
    """The last pass. The overlap, which is under a half, is left out."""
    quarter, apart, overlap = len(tile) // 4, len(tile) // 8, len(tile) // 2 - len(out)
    for at in range(0, quarter, ROW):
        for lane in range(0, LANES, WIDTH):
            rows = twiddled(get_rows(tile, at + lane, quarter), twiddles, 3 * at + lane, INVERSE)
            a, b, c, d = butterfly(rows, INVERSE)
            i = at // 2 + lane - overlap
            if i >= 0:
                store_parts(out, (i,), a[0], a[1])
            if i + apart >= 0:
                store_parts(out, (i + apart,), b[0], b[1])
            store_parts(out, (i + 2 * apart,), c[0], c[1])
            store_parts(out, (i + 3 * apart,), d[0], d[1])


@lean_kernel
def _filter_square(outer: fft.Plan, at: int, square: fft.Plan, response: Array) -> None:
    """The last three passes, the filter, and those passes back."""
    last = len(outer.tile) - 4 * ROW
    for first in range(at, at + _SQUARE, 4 * ROW):
        fft.split(outer.tile, first, 4 * ROW, outer.twiddles, last)
    fft.transpose_square(outer.tile, at, square.tile, 0)
    fft.split(square.tile, 0, _SQUARE, square.twiddles, 0)
    for first in range(0, _SQUARE, 4 * ROW):
        for i in range(first, first + LANES, WIDTH):
            rows = twiddled(
                butterfly(get_rows(square.tile, i, ROW), FORWARD), response, at + i + ROW, FORWARD
            )
            rows = times(rows[0], response, at + i, FORWARD), rows[1], rows[2], rows[3]
            put_rows(square.tile, i, ROW, butterfly(rows, INVERSE))
    fft.join(square.tile, 0, _SQUARE, square.twiddles, 0)
    fft.transpose_square(square.tile, 0, outer.tile, at)
    for first in range(at, at + _SQUARE, 4 * ROW):
        fft.join(outer.tile, first, 4 * ROW, outer.twiddles, last)
