"""Filter design and kernels. Each output is summed in one fixed order, wherever a chunk begins."""

import math
from typing import Any

import numpy as np

from teflow._jit import Array, contiguous, lean_ordered_kernel, ordered_kernel
from teflow._jit.simd import LANES, broadcast, load, load_parts, store, total
from teflow._support.buffers import new_items

_TILE = 8 * LANES
_STOPBAND_DB = 60
_WORTH_FOLDING = 44


def low_pass(count: int, cutoff: float, beta: float) -> Array:
    """A Kaiser-windowed sinc of unit gain, `cutoff` in cycles per sample. Spares importing scipy.signal."""
    taps = np.sinc(2 * cutoff * (np.arange(count) - (count - 1) / 2)) * np.kaiser(count, beta)
    return taps / taps.sum()


def kaiser_order(transition: float) -> tuple[int, float]:
    """Kaiser's odd length and beta for 60 dB, `transition` in cycles per sample."""
    count = math.ceil((_STOPBAND_DB - 7.95) / (2.285 * math.tau * transition) + 1)
    return count | 1, 0.1102 * (_STOPBAND_DB - 8.7)


class Convolver:
    """np.convolve(samples, taps, "valid"), for float32 or complex64 samples and float32 taps."""

    def __init__(self, taps: Array) -> None:
        self._delay, self._taps, self._kernel = len(taps) - 1, taps, _convolve
        if len(taps) >= _WORTH_FOLDING and np.array_equal(taps, taps[::-1]):
            self._taps, self._kernel = taps[: (len(taps) + 1) // 2].copy(), _convolve_folded
            self._taps[-1] /= 1 + len(taps) % 2  # a middle tap meets its sample twice

    def __call__(self, samples: Array) -> Array:
        values = np.ascontiguousarray(samples).view(np.float32)
        stride = samples.itemsize // 4
        reach = stride * self._delay
        count = len(values) - reach
        whole = count - count % _TILE
        out = new_items(whole + _TILE, np.float32)
        self._kernel(values, self._taps, reach, stride, out[:whole])
        if whole < count:
            rest = np.zeros(reach + _TILE, np.float32)
            rest[: len(values) - whole] = values[whole:]
            self._kernel(rest, self._taps, reach, stride, out[whole:])
        return out[:count].view(samples.dtype)


@lean_ordered_kernel
def _seven(values: Array, at: int) -> tuple[Any, ...]:
    a, b, c = load(values, (at,)), load(values, (at + LANES,)), load(values, (at + 2 * LANES,))
    d, e = load(values, (at + 3 * LANES,)), load(values, (at + 4 * LANES,))
    return a, b, c, d, e, load(values, (at + 5 * LANES,)), load(values, (at + 6 * LANES,))


@lean_ordered_kernel
def _store_all(out: Array, at: int, vectors: tuple[Any, ...]) -> None:
    store(out, (at,), vectors[0])
    store(out, (at + LANES,), vectors[1])
    store(out, (at + 2 * LANES,), vectors[2])
    store(out, (at + 3 * LANES,), vectors[3])
    store(out, (at + 4 * LANES,), vectors[4])
    store(out, (at + 5 * LANES,), vectors[5])
    store(out, (at + 6 * LANES,), vectors[6])
    store(out, (at + 7 * LANES,), vectors[7])


@lean_ordered_kernel
def _convolve(values: Array, taps: Array, reach: int, stride: int, out: Array) -> None:
    """Loads are the cost. Taps that lie one vector apart read the same vectors, which stay in registers."""
    apart = LANES // stride
    for first in range(0, len(out), _TILE):
        y0 = y1 = y2 = y3 = y4 = y5 = y6 = y7 = broadcast(0.0)
        for phase in range(min(apart, len(taps))):
            at = first + reach - stride * phase
            x1, x2, x3, x4, x5, x6, x7 = _seven(values, at + LANES)
            for k in range(phase, len(taps), apart):
                x0, tap = load(values, (at,)), taps[k]
                y0, y1, y2, y3 = y0 + x0 * tap, y1 + x1 * tap, y2 + x2 * tap, y3 + x3 * tap
                y4, y5, y6, y7 = y4 + x4 * tap, y5 + x5 * tap, y6 + x6 * tap, y7 + x7 * tap
                x1, x2, x3, x4, x5, x6, x7 = x0, x1, x2, x3, x4, x5, x6
                at -= LANES
        _store_all(out, first, (y0, y1, y2, y3, y4, y5, y6, y7))


@lean_ordered_kernel
def _convolve_folded(values: Array, taps: Array, reach: int, stride: int, out: Array) -> None:
    """For the first half of symmetric taps: the two samples that share a tap are added first."""
    apart = LANES // stride
    for first in range(0, len(out), _TILE):
        y0 = y1 = y2 = y3 = y4 = y5 = y6 = y7 = broadcast(0.0)
        for phase in range(apart):
            at, mirror = first + reach - stride * phase, first + stride * phase
            x1, x2, x3, x4, x5, x6, x7 = _seven(values, at + LANES)
            z0, z1, z2, z3, z4, z5, z6 = _seven(values, mirror)
            for k in range(phase, len(taps), apart):
                x0, z7, tap = load(values, (at,)), load(values, (mirror + 7 * LANES,)), taps[k]
                y0, y1 = y0 + (x0 + z0) * tap, y1 + (x1 + z1) * tap
                y2, y3 = y2 + (x2 + z2) * tap, y3 + (x3 + z3) * tap
                y4, y5 = y4 + (x4 + z4) * tap, y5 + (x5 + z5) * tap
                y6, y7 = y6 + (x6 + z6) * tap, y7 + (x7 + z7) * tap
                x1, x2, x3, x4, x5, x6, x7 = x0, x1, x2, x3, x4, x5, x6
                z0, z1, z2, z3, z4, z5, z6 = z1, z2, z3, z4, z5, z6, z7
                at, mirror = at - LANES, mirror + LANES
        _store_all(out, first, (y0, y1, y2, y3, y4, y5, y6, y7))


class Polyphase:
    """Inserts up - 1 zeros after each sample, filters with real taps, and keeps every `down`th result."""

    def __init__(self, taps: Array, up: int, down: int) -> None:
        self.width = -(-len(taps) // (up * LANES)) * LANES
        """How many samples each output reads."""
        padded = np.pad(taps, (0, self.width * up - len(taps)))
        self._branches = contiguous(padded.reshape(-1, up).T[:, ::-1], np.float32)
        self._down = down

    def __call__(self, samples: Array, phase: int, count: int) -> Array:
        """The first output lies `phase` steps of the high rate after samples[width - 1]."""
        up = len(self._branches)
        if (phase + (count - 1) * self._down) // up + self.width > len(samples):
            raise IndexError("too few samples")  # the kernel would not notice
        out = np.empty(count, np.complex64)
        _polyphase(contiguous(samples, np.complex64), self._branches, phase, self._down, out.view(np.float32))
        return out if samples.dtype.kind == "c" else out.real.copy()


@ordered_kernel
def _polyphase(samples: Array, branches: Array, phase: int, down: int, out: Array) -> None:
    up, width = branches.shape
    first, branch = phase // up, phase % up
    stride, turn = down // up, down % up
    for i in range(len(out) // 2):
        real = imag = broadcast(0.0)
        for k in range(0, width, LANES):
            x, y = load_parts(samples, (first + k,))
            taps = load(branches, (branch, k))
            real += x * taps
            imag += y * taps
        out[2 * i] = total(real)
        out[2 * i + 1] = total(imag)
        first += stride
        branch += turn
        if branch >= up:
            branch -= up
            first += 1
