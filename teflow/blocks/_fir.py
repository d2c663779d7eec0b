"""Filter design and kernels. Each output is summed in one fixed order, wherever a chunk begins."""

import math

import numpy as np

from teflow._jit import Array, ordered_kernel, plain
from teflow._simd import LANES, load, load_parts, spread, store, total

_TILE = 4 * LANES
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
    for first in range(0, len(out), _TILE):
        a = b = c = d = spread(0.0)
        at = first + stride * (len(taps) - 1)
        for tap in taps:
            a += load(values, (at,)) * tap
            b += load(values, (at + LANES,)) * tap
            c += load(values, (at + 2 * LANES,)) * tap
            d += load(values, (at + 3 * LANES,)) * tap
            at -= stride
        store(out, (first,), a)
        store(out, (first + LANES,), b)
        store(out, (first + 2 * LANES,), c)
        store(out, (first + 3 * LANES,), d)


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
