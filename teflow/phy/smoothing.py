"""Wiener smoothing that picks its own prior.

A receiver knows neither the delay spread nor the phase noise. It holds a bank of Gaussian priors,
from stiff to loose, and for each burst smooths with the one that makes the measurement likeliest.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from teflow._support.jit import Array, kernel


class PriorBank(NamedTuple):
    """Eigenvectors and eigenvalues of several covariances. Prior p has rows bounds[p] to bounds[p + 1]."""

    vectors: Array
    values: Array
    bounds: Array


@functools.cache
def delay_priors(carriers: tuple[int, ...], fft_size: int, prefix: int) -> PriorBank:
    """Responses whose echoes spread evenly over a width, from none to twice the prefix, or without limit."""
    widths = [0.0, 0.5, 1.0, 2.0]
    while widths[-1] < 2 * prefix - 1:
        widths.append(widths[-1] * (2 if widths[-1] < 4 else math.sqrt(2)))
    spacing = np.subtract.outer(carriers, carriers) / fft_size
    return _bank([np.sinc(spacing * width) for width in widths] + [np.eye(len(carriers))])


@functools.cache
def drift_priors(steps: int) -> PriorBank:
    """Gains that stray from their mean: not at all, as a random walk (phase noise), or smoothly (Doppler)."""
    orders = np.arange(1, steps)
    cosines = np.cos(np.pi * orders[:, None] * (np.arange(steps) + 0.5) / steps) * math.sqrt(2 / steps)
    shapes = [
        (0.0, 2),
        *((level, 2) for level in (3e-4, 3e-3, 3e-2, 0.3)),
        *((level, 4) for level in (3e-3, 0.3)),
    ]
    return _bank([(cosines.T * steps * level / orders**slope) @ cosines for level, slope in shapes])


def _bank(covariances: Sequence[Array]) -> PriorBank:
    vectors, values, bounds = [], [], [0]
    for covariance in covariances:
        strengths, basis = np.linalg.eigh(covariance)
        kept = strengths > 1e-7 * strengths[-1]
        vectors.append(basis.T[kept])
        values.append(strengths[kept])
        bounds.append(bounds[-1] + int(kept.sum()))
    rows = np.ascontiguousarray(np.concatenate(vectors), np.float32)
    return PriorBank(rows, np.concatenate(values).astype(np.float32), np.array(bounds))


@kernel
def smooth(parts: Array, noise: float, scale: float, bank: PriorBank) -> float:
    """Smooth `parts` (real and imaginary rows) in place, with priors scaled by `scale`.

    Returns the log-likelihood of the best prior, against noise alone.
    """
    real, imag = parts[0], parts[1]
    weights = np.empty((2, len(bank.values)), np.float32)
    best, best_evidence = 0, -np.inf
    for prior in range(len(bank.bounds) - 1):
        fit, volume, evidence = 0.0, 1.0, 0.0
        for row in range(bank.bounds[prior], bank.bounds[prior + 1]):
            vector = bank.vectors[row]
            along_real = along_imag = np.float32(0)
            for i in range(len(vector)):
                along_real += vector[i] * real[i]
                along_imag += vector[i] * imag[i]
            snr = scale * bank.values[row] / noise
            shrink = snr / (1 + snr)
            weights[0, row], weights[1, row] = shrink * along_real, shrink * along_imag
            fit += shrink * (np.float64(along_real) ** 2 + np.float64(along_imag) ** 2)
            volume *= 1 + snr
            if volume > 1e200:
                evidence -= math.log(volume)
                volume = 1.0
        evidence += fit / noise - math.log(volume)
        if evidence > best_evidence:
            best, best_evidence = prior, evidence
    for i in range(len(real)):
        real[i] = imag[i] = 0
    for row in range(bank.bounds[best], bank.bounds[best + 1]):
        vector = bank.vectors[row]
        along_real, along_imag = weights[0, row], weights[1, row]
        for i in range(len(vector)):
            real[i] += along_real * vector[i]
            imag[i] += along_imag * vector[i]
    return best_evidence
