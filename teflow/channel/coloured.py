"""Gaussian noise of any spectrum, by position like all of teflow's random numbers."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from teflow._jit import Array
from teflow.channel.random import normals

_SHORTEST, _LONGEST = 12, 20  # powers of two
_BINS_BELOW_A_MASK = 16


class ColouredNoise:
    """Independent segments that have the spectrum, each fading into the next at constant power.

    `density` gives the power for each cycle per sample, at frequencies from 0 to 1/2, both signs alike.
    """

    def __init__(self, key: np.uint64, density: Callable[[Array], Array], length: int, real: bool) -> None:
        from scipy import fft

        self._key, self._half = key, length // 2
        frequencies, self._inverse = (fft.rfftfreq, fft.irfft) if real else (fft.fftfreq, fft.ifft)
        powers = density(np.maximum(abs(frequencies(length)), 1 / length))
        self._amplitudes = np.sqrt(powers * length).astype(np.float32)
        # Vorbis's window: its skirts fall faster than any oscillator's.
        window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2)
        self._window = window.astype(np.float32)
        self._latest: dict[int, Array] = {}

    def take(self, tick: int, count: int) -> Array:
        half, pieces = self._half, []
        first, last = tick // half, (tick + count - 1) // half
        segments = {n: self._segment(n) for n in range(first - 1, last + 1)}
        for n in range(first, last + 1):
            part = slice(max(tick - n * half, 0), min(tick + count - n * half, half))
            pieces.append(segments[n - 1][half:][part] + segments[n][part])
        self._latest = {n: segments[n] for n in (last - 1, last)}
        return np.concatenate(pieces)

    def _segment(self, number: int) -> Array:
        if number in self._latest:
            return self._latest[number]
        bins = len(self._amplitudes)
        return self._inverse(normals(self._key, number * bins, bins) * self._amplitudes) * self._window


def masked_phase(key: np.uint64, mask: Sequence[tuple[float, float]], rate: float) -> ColouredNoise:
    """A phase, in radians, that follows (Hz, dBc/Hz) points, and is flat beyond the first and the last."""
    offsets, levels = np.array(mask, float).T
    octaves = math.ceil(math.log2(_BINS_BELOW_A_MASK * rate / offsets[0]))

    def density(frequencies: Array) -> Array:
        return rate * 10 ** (np.interp(np.log(frequencies * rate), np.log(offsets), levels) / 10)

    return ColouredNoise(key, density, 1 << min(max(octaves, _SHORTEST), _LONGEST), real=True)


def flicker(key: np.uint64, corner: float, power: float) -> ColouredNoise:
    """1/f noise that is as dense as white noise of `power` at `corner`, in cycles per sample."""
    return ColouredNoise(key, lambda frequencies: power * corner / frequencies, 1 << 16, real=False)
