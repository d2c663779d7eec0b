"""Finds a receive gain from the samples alone."""

import math
from collections import deque

import numpy as np

from teflow._jit import Array

TARGET_DBFS = -10.0
"""Where the highest peak is put. The rest is room for a stronger fade or a new neighbour."""
_TOO_HIGH_DBFS = -3.0
_CLIPPED_DBFS = -0.2
_CLIPPED_STEP_DB = 12.0  # a clipped peak does not tell how high it was
_NOISE_DBFS = -40.0  # noise this high already hides the steps of an 8-bit converter
_LEAST_RISE_DB, _MOST_RISE_DB = 6.0, 20.0
_WINDOW_SECONDS = 0.1
_REMEMBERED_WINDOWS = 50  # a neighbour that pauses for less than 5 s keeps its room
_SLICE = 64
_QUIET = 4.0  # a slice with at most this many times the least power lies between bursts


class GainFinder:
    """Lowers the gain as soon as a peak nears full scale, and raises it only when that helps.

    `gain` and `limits` are in dB, and `rate` in samples a second. `lag` is how many samples may still
    arrive at the old gain after a change.
    """

    def __init__(self, gain: float, limits: tuple[float, float], rate: float, lag: int) -> None:
        self.gain, self._limits = gain, limits
        self._window, self._lag = max(_SLICE, round(_WINDOW_SECONDS * rate)), lag
        self._peaks: deque[float] = deque(maxlen=_REMEMBERED_WINDOWS)  # in dBFS at a gain of 0 dB
        self._wanted, self._stale, self._waited = gain, 0, 0
        self._held = np.empty(0, np.complex64)
        self._peak, self._heard = -math.inf, 0
        self._floor = self._last_floor = math.inf

    def hear(self, samples: Array) -> bool:
        """Returns whether `gain` has changed, and should be set now."""
        stale = min(self._stale, len(samples))
        self._stale -= stale
        samples = np.concatenate((self._held, samples[stale:]))
        whole = len(samples) - len(samples) % _SLICE
        self._held = samples[whole:]
        if not whole:
            return False
        parts = np.nan_to_num(samples[:whole].view(np.float32), posinf=1, neginf=-1).reshape(-1, 2 * _SLICE)
        powers = np.einsum("ij,ij->i", parts, parts) / _SLICE
        self._peak = max(self._peak, _decibels(float(np.abs(parts).max()) ** 2))
        self._floor, self._heard = min(self._floor, float(powers.min())), self._heard + whole
        if self._peak > _CLIPPED_DBFS:  # this burst is spoilt already
            self._peaks.append(TARGET_DBFS + _CLIPPED_STEP_DB - self.gain)
            self._want(self.gain - _CLIPPED_STEP_DB)
            return self._change()
        quiet = powers[-1] <= _QUIET * min(self._floor, self._last_floor)
        if self._peak > _TOO_HIGH_DBFS:
            self._want(self.gain + TARGET_DBFS - self._peak)
        if self._heard >= self._window:
            self._end_window()
        if self._wanted == self.gain:
            return False
        self._waited += whole
        return self._change() if quiet or self._waited > self._window else False

    def _begin_window(self) -> None:
        self._peak, self._heard = -math.inf, 0
        self._floor = self._last_floor = math.inf

    def _end_window(self) -> None:
        self._peaks.append(self._peak - self.gain)
        rise = min(TARGET_DBFS - max(self._peaks) - self.gain, _NOISE_DBFS - _decibels(self._floor))
        if rise >= _LEAST_RISE_DB:
            self._want(self.gain + min(rise, _MOST_RISE_DB))
        floor = self._floor
        self._begin_window()
        self._last_floor = floor

    def _want(self, gain: float) -> None:
        self._wanted = min(max(float(round(gain)), self._limits[0]), self._limits[1])

    def _change(self) -> bool:
        self._peaks.append(self._peak - self.gain)
        self._begin_window()
        changed, self.gain, self._waited = self._wanted != self.gain, self._wanted, 0
        if changed:
            self._stale, self._held = self._lag, self._held[:0]
        return changed


def _decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-20))
