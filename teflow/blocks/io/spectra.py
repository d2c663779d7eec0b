"""Power spectra for the eye."""

import numpy as np

from teflow.runtime import Samples

HANN_BINS = 1.5
"""The noise bandwidth of a Hann window."""
_SILENCE = 1e-30


def welch(samples: Samples, size: int, overlap: bool = False) -> Samples:
    """The power in each of `size` bins, from -1/2 cycle per sample up. A tone of amplitude 1 reads 1.

    The first axis is time, and the result is the mean over any other. Too few samples give a wider peak.
    """
    length = min(size, len(samples))
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    segments = np.lib.stride_tricks.sliding_window_view(samples, length, axis=0)
    spectra = np.fft.fft(segments[:: -max(1, length // (1 + overlap))] * window, size).reshape(-1, size)
    energy = np.sum(spectra.real**2 + spectra.imag**2, axis=0)
    return np.fft.fftshift(energy) / (len(spectra) * window.sum() ** 2)


def one_sided(power: Samples) -> Samples:
    """A real signal's bins from 0 to 1/2 cycle per sample, each with the power of its mirror image."""
    middle = len(power) // 2
    folded = power[middle::-1].copy()
    folded[1 : len(power) - middle] += power[middle + 1 :]
    return folded


def narrowed(power: Samples, most: int) -> Samples:
    """At most so many bins. Each is the highest of those that it stands for, so that no tone is lost."""
    if len(power) <= most:
        return power
    return np.maximum.reduceat(power, np.round(np.arange(most) * len(power) / most).astype(int))


def decibels(power: Samples) -> Samples:
    return 10 * np.log10(power + _SILENCE)
