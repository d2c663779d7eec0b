"""Filter design and kernels. Each output is summed in one fixed order, wherever a chunk begins."""

import math

import numpy as np

from teflow._support.jit import Array, ordered_kernel, plain
from teflow._support.simd import LANES, load, load_parts, spread, store, total

_TILE = 8 * LANES
_STOPBAND_DB = 60


def low_pass(count: int, cutoff: float, beta: float) -> Array:
    """A Kaiser-windowed sinc of unit gain, `cutoff` in cycles per sample. Spares importing scipy.signal."""
    taps = np.sinc(2 * cutoff * (np.arange(count) - (count - 1) / 2)) * np.kaiser(count, beta)
    return taps / taps.sum()


def kaiser_order(transition: float) -> tuple[int, float]:
    """Kaiser's odd length and beta for 60 dB, `transition` in cycles per sample."""
    count = math.ceil((_STOPBAND_DB - 7.95) / (2.285 * math.tau * transition) + 1)
    return count | 1, 0.1102 * (_STOPBAND_DB - 8.7)


def convolve(samples: Array, taps: Array) -> Array:
    """np.convolve(samples, taps, "valid"), for float32 or complex64 samples and float32 taps."""
    values = plain(samples, samples.dtype).view(np.float32)
    stride = samples.itemsize // 4
    reach = stride * (len(taps) - 1)
    count = len(values) - reach
    whole = count - count % _TILE
    out = np.empty(whole + _TILE, np.float32)
    _convolve(values, taps, stride, out[:whole])
    if whole < count:
        rest = np.zeros(reach + _TILE, np.float32)
        rest[: len(values) - whole] = values[whole:]
        _convolve(rest, taps, stride, out[whole:])
    return out[:count].view(samples.dtype)


@ordered_kernel
def _convolve(values: Array, taps: Array, stride: int, out: Array) -> None:
    """Loads are the cost. Taps that lie one vector apart read the same vectors, which stay in registers."""
    apart = LANES // stride
    for first in range(0, len(out), _TILE):
        y0 = y1 = y2 = y3 = y4 = y5 = y6 = y7 = spread(0.0)
        for phase in range(min(apart, len(taps))):
            at = first + stride * (len(taps) - 1 - phase)
            x1 = load(values, (at + LANES,))
            x2 = load(values, (at + 2 * LANES,))
            x3 = load(values, (at + 3 * LANES,))
            x4 = load(values, (at + 4 * LANES,))
            x5 = load(values, (at + 5 * LANES,))
            x6 = load(values, (at + 6 * LANES,))
            x7 = load(values, (at + 7 * LANES,))
            for k in range(phase, len(taps), apart):
                x0, tap = load(values, (at,)), taps[k]
                y0, y1, y2, y3 = y0 + x0 * tap, y1 + x1 * tap, y2 + x2 * tap, y3 + x3 * tap
                y4, y5, y6, y7 = y4 + x4 * tap, y5 + x5 * tap, y6 + x6 * tap, y7 + x7 * tap
                x1, x2, x3, x4, x5, x6, x7 = x0, x1, x2, x3, x4, x5, x6
                at -= LANES
        store(out, (first,), y0)
        store(out, (first + LANES,), y1)
        store(out, (first + 2 * LANES,), y2)
        store(out, (first + 3 * LANES,), y3)
        store(out, (first + 4 * LANES,), y4)
        store(out, (first + 5 * LANES,), y5)
        store(out, (first + 6 * LANES,), y6)
        store(out, (first + 7 * LANES,), y7)


class Polyphase:
    """Inserts up - 1 zeros after each sample, filters with real taps, and keeps every `down`th result."""

    def __init__(self, taps: Array, up: int, down: int) -> None:
        self.width = -(-len(taps) // (up * LANES)) * LANES
        """How many samples each output reads."""
        padded = np.pad(taps, (0, self.width * up - len(taps)))
        self._branches = plain(padded.reshape(-1, up).T[:, ::-1], np.float32)
        self._down = down

    def __call__(self, samples: Array, phase: int, count: int) -> Array:
        """The first output lies `phase` steps of the high rate after samples[width - 1]."""
        up = len(self._branches)
        if (phase + (count - 1) * self._down) // up + self.width > len(samples):
            raise IndexError("too few samples")  # the kernel would not notice
        out = np.empty(count, np.complex64)
        _polyphase(plain(samples, np.complex64), self._branches, phase, self._down, out.view(np.float32))
        return out if samples.dtype.kind == "c" else out.real.copy()


@ordered_kernel
def _polyphase(samples: Array, branches: Array, phase: int, down: int, out: Array) -> None:
    up, width = branches.shape
    first, branch = phase // up, phase % up
    stride, turn = down // up, down % up
    for i in range(len(out) // 2):
        real = imag = spread(0.0)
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
