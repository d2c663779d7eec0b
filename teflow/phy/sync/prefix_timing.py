"""Symbol timing and the fractional CFO, from the cyclic prefixes of a whole burst, after van de Beek.

    γ[θ] = Σₛ w[s] · Σ x*[n]·x[n + N]        over the L samples from n = θ + s·(N + L)

peaks where the symbols begin, and there CFO = arg γ / (2πN), up to whole subcarriers. The weights w are 1, but for
symbols that a pulse made loud. Each antenna's γ is scaled so that a full match gives 1, and they are summed. For the
CFO, one with the match ρ = |γ| has the weight ρ / (1 - ρ²) of maximum likelihood, so that one that hears only noise
does no harm.
"""

import math

import numpy as np

from teflow._jit import Array, kernel
from teflow._jit.numerics import TINY, energy_of, power, quantile, square
from teflow._jit.simd import PAIRS, broadcast, load, store, swap_parts

THRESHOLD = 9.0
"""Of |γ|², against its mean in white noise, which passes with a chance of exp(-threshold) at each θ."""
_LOUD_RATIO, _LOUD_QUANTILE = 2, 0.8
"""A symbol is turned down if it has so many times the power of that quantile of them. Empirical."""
_LEAST_MISMATCH = 1e-3
"""Of 1 - ρ². It keeps that weight finite without noise."""


@kernel
def find_prefixes(
    samples: Array, start: int, symbols: int, size: int, prefix: int, leniency: float
) -> tuple[int, float]:
    """Where symbols begin after samples[:, start] (or -1 if they do not seem to), and the CFO."""
    period, antennas = size + prefix, len(samples)
    gammas, gamma = np.empty((antennas, period), np.complex128), np.zeros(period, np.complex128)
    for antenna, own in enumerate(gammas):
        scale = 1 / (_correlate(samples[antenna, start:], symbols, size, prefix, leniency, own) + TINY)
        for i in range(period):
            own[i] *= scale
            gamma[i] += own[i]
    # A narrow interferer matches itself at every θ alike.
    heights, mean = np.empty(period), 0j
    for value in gamma:
        mean += value * (1 / period)
    for i in range(period):
        heights[i] = power(gamma[i] - mean)
    # Echoes flatten the peak; a moving sum over half the prefix finds the middle of the flat.
    reach = prefix // 4
    best, best_score, score = 0, -1.0, 0.0
    for i in range(-reach, reach + 1):
        score += heights[i]
    for i in range(period):
        if score > best_score:
            best, best_score = i, score
        score += heights[i + reach + 1 - period] - heights[i - reach]
    if heights[best] * prefix * symbols * period <= THRESHOLD * antennas * size:
        return -1, 0.0
    peak = 0j
    for own in gammas:
        peak += own[best] * (math.sqrt(power(own[best])) / max(1 - power(own[best]), _LEAST_MISMATCH))
    return best, math.atan2(peak.imag, peak.real) / (2 * math.pi * size)


@kernel
def _correlate(samples: Array, symbols: int, size: int, prefix: int, leniency: float, gamma: Array) -> float:
    """Fill in one antenna's γ (N + L,). Returns the size that it would have if the samples matched fully."""
    period, loudness = size + prefix, np.empty(symbols + 1, np.float32)
    for symbol in range(symbols + 1):
        loudness[symbol] = energy_of(samples[symbol * period :], period if symbol < symbols else size)
    limit = np.float32(leniency * _LOUD_RATIO * quantile(loudness, _LOUD_QUANTILE) + TINY)
    weights, folded = np.empty(symbols, np.float32), np.empty((3, period + PAIRS), np.complex64)
    for symbol in range(symbols):
        weights[symbol] = square(limit / max(limit, loudness[symbol], loudness[symbol + 1]))
    for i in range(0, period, PAIRS):
        same = crossed = energy = broadcast(0)
        for symbol, weight in enumerate(weights):
            early, late = load(samples, (symbol * period + i,)), load(samples, (symbol * period + i + size,))
            same, crossed = same + weight * early * late, crossed + weight * early * swap_parts(late)
            energy += weight * (early * early + late * late)
        store(folded, (0, i), same)
        store(folded, (1, i), crossed)
        store(folded, (2, i), energy)
    products, whole, running = folded[0], 0.0, 0j
    for i in range(period):
        products[i] = complex(folded[0, i].real + folded[0, i].imag, folded[1, i].real - folded[1, i].imag)
        whole += folded[2, i].real + folded[2, i].imag
    for i in range(prefix):
        running += products[i]
    for i in range(period):
        gamma[i] = running
        running += products[i + prefix - (period if i + prefix >= period else 0)] - products[i]
    return 0.5 * whole * prefix / period
