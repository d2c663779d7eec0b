"""Resampling from one node's sample clock to another's."""

import functools
from fractions import Fraction
from typing import Any

import numpy as np

from teflow._jit import Array, contiguous, lean_ordered_kernel
from teflow._jit.simd import LANES, broadcast, load, nonzero_lanes, store
from teflow._support.buffers import new_items

TAPS = 32
_AHEAD = TAPS // 2
LAG = _AHEAD - 1
"""The delay of the interpolator for a fraction of 0, in samples."""
_PHASE_BITS = 11
_KAISER_BETA = 5.8
_MAX_DRIFT = 1.4e-3
"""How far, in samples, the clocks may slide while the taps are held: an error of -59 dB at 0.42."""
_TILE = 2 * LANES
_ONE = 1 << 64


@functools.cache
def interpolators() -> Array:
    """A windowed sinc for each fraction of a sample."""
    fractions = np.arange(1 << _PHASE_BITS)[:, None] / (1 << _PHASE_BITS)
    lags = np.arange(TAPS) - LAG - fractions
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (lags / _AHEAD) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(lags) * window).round(12).astype(np.float32)


class Resampler:
    """Places in the input are integers in 1 / _ONE of a sample, so no error builds up."""

    def __init__(self, from_ppm: float, to_ppm: float, from_epoch: int, to_epoch: int, delay: float) -> None:
        from_rate, to_rate = (1 + Fraction(ppm) / 10**6 for ppm in (from_ppm, to_ppm))
        self._step = round(from_rate / to_rate * _ONE)
        self._origin = round((from_epoch - Fraction(delay) * from_rate) * _ONE) - to_epoch * self._step
        hold = max(1, int(_MAX_DRIFT / max(abs(self._step - _ONE) / _ONE, 1e-7)))
        self._end = np.zeros(2 * (_TILE + TAPS), np.float32)
        self._hold = hold if hold < _TILE else hold - hold % _TILE
        # The taps suit the middle of their segment, and are rounded to the nearest in the table.
        self._bias = (self._step - _ONE) * (self._hold - 1) // 2 + (_ONE >> _PHASE_BITS + 1)

    def nearest_output(self, tick: int) -> int:
        return (tick * _ONE - self._origin + self._step // 2) // self._step

    def first_output(self, tick: int) -> int:
        """The first output that needs the input at `tick` or later."""
        output = self.nearest_output(tick - _AHEAD) - 2
        while self._place(output) // _ONE + _AHEAD < tick:
            output += 1
        return output

    def resample(self, samples: Array, tick: int) -> tuple[Array, int]:
        """The outputs that the samples from `tick` on complete, and the tick of the first.

        TAPS - 1 earlier samples come in front.
        """
        first = self.first_output(tick)
        count = self.first_output(tick + len(samples) - (TAPS - 1)) - first
        whole, fraction = divmod(self._place(first), _ONE)
        stride, creep = divmod(self._step * self._hold, _ONE)
        out = new_items(count + _TILE, np.complex64)
        past = first % self._hold
        _interpolate(
            contiguous(samples, np.complex64).view(np.float32),
            self._end,
            interpolators(),
            (-past, self._hold),
            (whole + _AHEAD - tick - past, stride),
            (np.uint64(fraction), np.uint64(creep)),
            out.view(np.float32),
        )
        return out[:count], first

    def _place(self, output: int) -> int:
        past = output % self._hold
        return self._origin + self._bias + (output - past) * self._step + past * _ONE


@lean_ordered_kernel
def _interpolate(
    samples: Array, end: Array, table: Array, outputs: Any, inputs: Any, fractions: Any, out: Array
) -> None:
    """Each pair holds the value for the first segment, and its growth from one segment to the next.

    A tile that would read beyond the samples reads a copy of them in `end`.
    """
    (first, hold), (window, stride), (fraction, creep) = outputs, inputs, fractions
    count = len(out) // 2 - _TILE
    for begin in range(first, count, hold):
        row = int(fraction >> np.uint64(64 - _PHASE_BITS))
        # What overshoots is overwritten, or is padding.
        for i in range(max(begin, 0), min(begin + hold, count), _TILE):
            source, at = samples, 2 * (window + i - begin)
            if at + len(end) > len(samples):
                for n in range(len(samples) - at):
                    end[n] = samples[at + n]
                source, at = end, 0
            _filter_tile(source, at, table, row, out, 2 * i)
        fraction += creep
        window += stride + (fraction < creep)


@lean_ordered_kernel
def _filter_tile(samples: Array, start: int, table: Array, row: int, out: Array, to: int) -> None:
    """The taps are real, so I and Q stay interleaved. Those that lie a vector apart share their loads."""
    a = b = c = d = broadcast(0)
    heard = samples[np.uint64(start)] != 0
    for at in range(start, start if heard else start + 2 * (_TILE + TAPS), LANES):
        heard |= nonzero_lanes(load(samples, (at,))) != 0
    for phase in range(LANES // 2 if heard else 0):
        at = start + 2 * phase
        x0, x1, x2 = load(samples, (at,)), load(samples, (at + LANES,)), load(samples, (at + 2 * LANES,))
        for k in range(TAPS // (LANES // 2)):
            x3, tap = load(samples, (at + (k + 3) * LANES,)), table[np.uint64(row), phase + k * (LANES // 2)]
            a, b, c, d = a + x0 * tap, b + x1 * tap, c + x2 * tap, d + x3 * tap
            x0, x1, x2 = x1, x2, x3
    store(out, (to,), a)
    store(out, (to + LANES,), b)
    store(out, (to + 2 * LANES,), c)
    store(out, (to + 3 * LANES,), d)
