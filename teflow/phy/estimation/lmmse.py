"""Linear minimum mean square error (LMMSE, or Wiener) smoothing that picks its own prior.

Of a measurement y = h + n, with noise σ² and a prior covariance R of h, the estimate is

    ĥ = R·(R + σ²I)⁻¹·y

A receiver knows neither the delay spread nor the phase noise, and so not R. It holds a bank of priors, from stiff to
loose, and takes the one with the greatest *evidence* -yᴴ(R + σ²I)⁻¹y - log det(R + σ²I), which is empirical Bayes.
Each R is held as its eigenvectors, along which both are sums of single terms.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, kernel, lean_kernel
from teflow._jit.numerics import square
from teflow._jit.simd import LANES, broadcast, load, store

_NARROW_SPREADS = (0.0, 0.5, 1.0, 2.0, 4.0)
"""In samples. Wider ones follow in steps of √2, since a wrong guess costs more there."""
_DRIFT_SHAPES = ((0.0, 2), (3e-4, 2), (3e-3, 2), (3e-2, 2), (0.3, 2), (3e-3, 4), (0.3, 4))
"""The power of a gain's slowest change, and the power of frequency by which faster ones fall: 2 for a random walk
(phase noise), and 4 for a smooth change (Doppler). They span from what no noise hides to a change as large as the
gain."""
_LEAST_EIGENVALUE = 1e-7
"""Against the largest: single precision ends here."""
_MOST_SNR, _LEAST_VOLUME = 1e30, 1e-290
"""Short of overflow in single precision, and of underflow in double."""


class PriorBank(NamedTuple):
    """Eigenvectors and eigenvalues of several covariances. Prior p has rows bounds[p] to bounds[p + 1]."""

    vectors: Array
    values: Array
    bounds: Array
    tiles: Array
    """(tiles, points, 2 LANES): the vectors again, side by side, with zeros after the last."""


@functools.cache
def delay_priors(carriers: tuple[int, ...], fft_size: int, prefix: int) -> PriorBank:
    """Responses whose echoes spread evenly over a width, from none to twice the prefix, or without limit."""
    widths = list(_NARROW_SPREADS)
    while widths[-1] < 2 * prefix - 1:
        widths.append(widths[-1] * math.sqrt(2))
    spacing = np.subtract.outer(carriers, carriers) / fft_size
    return _bank([np.sinc(spacing * width) for width in widths] + [np.eye(len(carriers))])


@functools.cache
def drift_priors(steps: int) -> PriorBank:
    """Gains that stray from their mean, at so many `steps` along a burst."""
    orders = np.arange(1, steps)
    cosines = np.cos(np.pi * orders[:, None] * (np.arange(steps) + 0.5) / steps) * math.sqrt(2 / steps)
    return _bank([(cosines.T * steps * level / orders**slope) @ cosines for level, slope in _DRIFT_SHAPES])


def _bank(covariances: Sequence[Array]) -> PriorBank:
    vectors, values, bounds = [], [], [0]
    for covariance in covariances:
        strengths, basis = np.linalg.eigh(covariance)
        kept = strengths > _LEAST_EIGENVALUE * strengths[-1]
        vectors.append(basis.T[kept])
        values.append(strengths[kept])
        bounds.append(bounds[-1] + int(kept.sum()))
    rows = np.ascontiguousarray(np.concatenate(vectors), np.float32)
    spare = -len(rows) % (2 * LANES)
    tiles = aligned_zeros((len(rows) + spare) // (2 * LANES), rows.shape[1], 2 * LANES)
    tiles[:] = np.pad(rows, ((0, spare), (0, 0))).reshape(len(tiles), 2 * LANES, -1).transpose(0, 2, 1)
    return PriorBank(
        rows, np.pad(np.concatenate(values), (0, spare)).astype(np.float32), np.array(bounds), tiles
    )


@kernel
def smooth(parts: Array, noise: float, scale: float, bank: PriorBank) -> float:
    """Smooth `parts` (real and imaginary, points) in place, with priors scaled by `scale`.

    Returns the best prior's evidence, against that of noise alone.
    """
    along = np.empty((3, len(bank.values)), np.float32)
    snr = min(scale / noise, _MOST_SNR)
    _project(parts, snr, bank, along)
    best, best_evidence = 0, -np.inf
    for prior in range(len(bank.bounds) - 1):
        first, last = np.uint64(bank.bounds[prior]), np.uint64(bank.bounds[prior + 1])
        fit, volume = 0.0, 1.0
        for row in range(first, last):
            energy = square(np.float64(along[0, row])) + square(np.float64(along[1, row]))
            fit += (1 - np.float64(along[2, row])) * energy
            volume *= np.float64(along[2, row])
        evidence = fit / noise
        if volume > _LEAST_VOLUME:
            evidence += math.log(volume)
        else:
            for row in range(first, last):
                evidence += math.log(along[2, row])
        if evidence > best_evidence:
            best, best_evidence = prior, evidence
    first, last = np.uint64(bank.bounds[best]), np.uint64(bank.bounds[best + 1])
    for row in range(first, last):
        shrink = np.float32(snr * bank.values[row] * along[2, row])
        along[0, row], along[1, row] = shrink * along[0, row], shrink * along[1, row]
    _combine(bank.vectors, along, first, last, parts)
    return best_evidence


@lean_kernel
def _combine(vectors: Array, along: Array, first: np.uint64, last: np.uint64, parts: Array) -> None:
    """Sum some of the vectors, each times its two parts."""
    points = parts.shape[1]
    for step in range(0, points if points >= LANES else 0, LANES):
        i = min(step, points - LANES)
        x = y = broadcast(0)
        for row in range(first, last):
            vector = load(vectors, (row, i))
            x, y = x + along[0, row] * vector, y + along[1, row] * vector
        store(parts, (0, i), x)
        store(parts, (1, i), y)
    for i in range(points if points < LANES else 0):
        parts[0, i] = parts[1, i] = 0
        for row in range(first, last):
            parts[0, i] += along[0, row] * vectors[row, i]
            parts[1, i] += along[1, row] * vectors[row, i]


@lean_kernel
def _project(parts: Array, snr: float, bank: PriorBank, along: Array) -> None:
    """For each of the bank's vectors: the two parts along it, and the share of noise there."""
    for tile in range(len(bank.tiles)):
        x = y = u = v = broadcast(0)
        for i in range(parts.shape[1]):
            low, high = load(bank.tiles, (tile, i, 0)), load(bank.tiles, (tile, i, LANES))
            x, y = x + low * parts[0, i], y + low * parts[1, i]
            u, v = u + high * parts[0, i], v + high * parts[1, i]
        at = 2 * LANES * tile
        store(along, (0, at), x)
        store(along, (1, at), y)
        store(along, (0, at + LANES), u)
        store(along, (1, at + LANES), v)
    for at in range(0, len(bank.values), LANES):
        store(along, (2, at), 1 / (1 + snr * load(bank.values, (at,))))
