"""Overlap-save: each segment is transformed, multiplied by the filter's response and turned back."""

import math

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_kernel
from teflow._jit.fft import fft, inverse_fft
from teflow._jit.simd import LANES, load_parts, store_parts
from teflow._support.buffers import new_items

_LEAST_SIZE, _SIZE_PER_TAP = 2048, 6
"""Measured: a shorter segment spends more on each call and on the overlap, and a longer one leaves the cache."""


class OverlapSave:
    """Each segment of `size` inputs gives its last `step` outputs."""

    def __init__(self, taps: Array) -> None:
        self.size = max(_LEAST_SIZE, 2 ** math.ceil(math.log2(_SIZE_PER_TAP * len(taps))))
        self.step = (self.size - len(taps) + 1) // LANES * LANES
        self._response = (np.fft.fft(taps.astype(complex), self.size) / self.size).astype(np.complex64)
        self._spectrum = aligned_zeros(2 * self.size).view(np.complex64)

    def __call__(self, samples: Array, segments: int) -> Array:
        if (segments - 1) * self.step + self.size > len(samples):
            raise IndexError("too few samples")  # the kernel would not notice
        out = new_items(segments * self.step, np.complex64)
        _convolve(np.ascontiguousarray(samples, np.complex64), self._response, self._spectrum, self.step, out)
        return out


@lean_kernel
def _convolve(samples: Array, response: Array, spectrum: Array, step: int, out: Array) -> None:
    size = len(spectrum)
    for start in range(0, len(out), step):
        fft(samples[start : start + size], spectrum)
        for i in range(0, size, LANES):
            (x, y), (c, s) = load_parts(spectrum, (i,)), load_parts(response, (i,))
            store_parts(spectrum, (i,), x * c - y * s, x * s + y * c)
        inverse_fft(spectrum, spectrum)
        for i in range(0, step, LANES):
            x, y = load_parts(spectrum, (size - step + i,))
            store_parts(out, (start + i,), x, y)
