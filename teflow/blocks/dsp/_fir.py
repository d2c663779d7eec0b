"""Filter design and kernels. Each output is summed in one fixed order, wherever a chunk begins."""

import math

import numpy as np

from teflow._jit import Array, aligned_zeros, lean_ordered_kernel, register
from teflow._jit.register import WIDTH, broadcast, load
from teflow._jit.simd import LANES, broadcaster, complex_total, loader, slide, store
from teflow._support.buffers import new_items

_TILE = register.COUNT // 4 * WIDTH
"""The floats that `_convolve` makes at a time. It keeps three such vectors, and so leaves room for the taps."""
_broadcast_tile, _load_tile = broadcaster(_TILE), loader(_TILE)
_STOPBAND_DB = 60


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
        self._taps = taps

    def __call__(self, samples: Array) -> Array:
        values = np.ascontiguousarray(samples).view(np.float32)
        stride = samples.itemsize // 4
        reach = stride * (len(self._taps) - 1)
        count = len(values) - reach
        whole = count - count % _TILE
        out = new_items(whole + _TILE, np.float32)
        _convolve(values, self._taps, stride, out[:whole])
        if whole < count:
            rest = np.zeros(reach + _TILE, np.float32)
            rest[: len(values) - whole] = values[whole:]
            _convolve(rest, self._taps, stride, out[whole:])
        return out[:count].view(samples.dtype)


@lean_ordered_kernel
def _convolve(values: Array, taps: Array, stride: int, out: Array) -> None:
    """Taps that lie one register apart meet the same values, so a window of those slides and is seldom loaded.

    Two sums take turns, since each has to wait for its last multiply-add.
    """
    apart = WIDTH // stride
    for first in range(0, len(out), _TILE):
        even = odd = _broadcast_tile(0)
        for phase in range(min(apart, len(taps))):
            at = first + stride * (len(taps) - 1 - phase)
            window = _load_tile(values, (at,))
            even += window * taps[np.uint64(phase)]
            k = phase + apart
            while k + apart < len(taps):
                window = slide(load(values, (at - WIDTH,)), window)
                odd += window * taps[np.uint64(k)]
                window = slide(load(values, (at - 2 * WIDTH,)), window)
                even += window * taps[np.uint64(k + apart)]
                k, at = k + 2 * apart, at - 2 * WIDTH
            if k < len(taps):
                odd += slide(load(values, (at - WIDTH,)), window) * taps[np.uint64(k)]
        store(out, (first,), even + odd)


class Polyphase:
    """Inserts up - 1 zeros after each sample, filters with real taps, and keeps every `down`th result."""

    def __init__(self, taps: Array, up: int, down: int) -> None:
        self.width = -(-len(taps) // (up * LANES)) * LANES
        """How many samples each output reads. It is the same on every CPU, since a filter's tail is as long."""
        self._taps = np.pad(taps, (0, self.width * up - len(taps))).reshape(-1, up).T[:, ::-1]
        self._up, self._down = up, down
        self._branches = np.empty((up, 0), np.float32)

    def __call__(self, samples: Array, phase: int, count: int) -> Array:
        """The first output lies `phase` steps of the high rate after samples[width - 1]."""
        if (phase + (count - 1) * self._down) // self._up + self.width > len(samples):
            raise IndexError("too few samples")  # the kernel would not notice
        stride = samples.itemsize // 4
        if self._branches.shape[1] != stride * self.width:  # a tap for each part of a sample
            self._branches = aligned_zeros(self._up, stride * self.width)
            self._branches[:] = self._taps.repeat(stride, axis=1)
        values, out = np.ascontiguousarray(samples).view(np.float32), new_items(count, samples.dtype)
        _polyphase(values, self._branches, stride, phase, self._down, out.view(np.float32))
        return out


@lean_ordered_kernel
def _polyphase(values: Array, branches: Array, stride: int, phase: int, down: int, out: Array) -> None:
    """Outputs that lie `up` apart have the same taps, so four of those are summed side by side."""
    (up, width), count = branches.shape, len(out) // stride
    whole, turn = down // up, down % up
    origin, first_branch = phase // up, phase % up
    for start in range(0, count, 4 * up):
        first, branch = origin, first_branch
        for i in range(start, min(start + up, count)):
            # Past the last output, the first is summed again.
            second, third, fourth = int(i + up < count), 2 * (i + 2 * up < count), 3 * (i + 3 * up < count)
            a = b = c = d = broadcast(0)
            for k in range(0, width, WIDTH):
                taps, at = load(branches, (branch, k)), stride * first + k
                a += load(values, (at,)) * taps
                b += load(values, (at + second * stride * down,)) * taps
                c += load(values, (at + third * stride * down,)) * taps
                d += load(values, (at + fourth * stride * down,)) * taps
            _put(out, stride, i, complex_total(a))
            _put(out, stride, i + second * up, complex_total(b))
            _put(out, stride, i + third * up, complex_total(c))
            _put(out, stride, i + fourth * up, complex_total(d))
            first, branch = first + whole, branch + turn
            if branch >= up:
                first, branch = first + 1, branch - up
        origin += 4 * down


@lean_ordered_kernel
def _put(out: Array, stride: int, i: int, sums: complex) -> None:
    """`sums` are those of the even and the odd lanes."""
    if stride == 1:
        out[np.uint64(i)] = sums.real + sums.imag
    else:
        out[np.uint64(2 * i)], out[np.uint64(2 * i + 1)] = sums.real, sums.imag
