"""Exact error rates of combined Rayleigh branches, from the SNR's transform M(s) = E[exp(-sγ)].

Craig's form of the Gaussian tail turns each rate into an integral of M over an angle. Independent branches
that are added multiply their M, and the best of several has the product of their distributions.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import special

from teflow._jit import Array
from teflow.codes import Constellation
from teflow.protocols.branches import Branches

Curve = Callable[[Array], Array]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_STEP = 0.25
_Y = np.exp(np.arange(-30, 4.5, _STEP))
"""Even steps in log y, over which the trapezoid rule converges exponentially."""


def fixed_gain(first: float, second: float, snr: Array) -> Array:
    """P(γ < snr) through a relay of fixed gain, from its hops' mean SNRs (Hasna and Alouini)."""
    return _two_hops((first + 1) * snr / (first * second), snr / first)


def variable_gain(first: float, second: float, snr: Array) -> Array:
    """The same through a relay that undoes each fade of its first hop."""
    return _two_hops(snr * (snr + 1) / (first * second), snr / first + snr / second)


def _two_hops(u: Array, decay: Array) -> Array:
    """1 - z·K1(z)·exp(-decay) with z = 2√u. A series keeps its precision where it is tiny."""
    z, log = 2 * np.sqrt(u), np.log(u) + 2 * np.euler_gamma
    rest = np.where(u < 1e-5, u * (1 - log) + u * u * (1.25 - log / 2), 1 - z * special.k1(z))
    return rest * np.exp(-decay) - np.expm1(-decay)


def transform(branches: Branches, s: Array, law: Callable[..., Array] = fixed_gain) -> Array:
    """M(s) of the combined SNR."""
    snr, weights = _Y / s[:, None], _STEP * _Y * np.exp(-_Y)
    relays = [(law(*hops, snr), count) for hops, count in Counter(branches.hops).items()]
    if branches.select and relays:
        relays = [(np.prod([below**count for below, count in relays], axis=0), 1)]
    return math.prod(
        ((below @ weights) ** count for below, count in relays), start=1 / (1 + s * branches.direct)
    )


def error_rates(
    branches: Branches, constellation: Constellation, law: Callable[..., Array] = fixed_gain
) -> dict[str, float]:
    """`ser` and `ber` of rectangular QAM, `ser` of PSK, and nothing for other points."""
    mean = partial(_craig, partial(transform, branches, law=law))
    if constellation.grid:
        return _qam(mean, constellation.grid)
    if constellation.name in ("psk8", "psk16"):
        step = math.pi / len(constellation.points)
        return {"ser": 2 * mean(math.sin(step) ** 2, math.pi / 2) - mean(math.sin(step) ** 2, step)}
    return {}


def _craig(mgf: Curve, gain: float, angle: float) -> float:
    """E[Q(√(2·gain·γ))] if `angle` is π/2, and the mean of its square if that is π/4."""
    angles = angle * (_NODES + 1) / 2
    return float(_WEIGHTS @ mgf(gain / np.sin(angles) ** 2)) * angle / (2 * math.pi)


def _qam(mean: Callable[[float, float], float], grid: Sequence[int]) -> dict[str, float]:
    gain = 3 / sum(levels**2 - 1 for levels in grid)
    tails = np.array([mean(gain * (2 * k + 1) ** 2, math.pi / 2) for k in range(max(grid) - 1)])
    i, q = (2 - 2 / levels for levels in grid)
    bits = sum(_bits_lost(levels) @ tails[: levels - 1] for levels in grid)
    return {
        "ser": float((i + q) * tails[0] - i * q * mean(gain, math.pi / 4)),
        "ber": float(bits / math.log2(math.prod(grid))),
    }


def _bits_lost(levels: int) -> Array:
    """Of Gray-labelled PAM: the mean change in wrong bits as the noise passes its first boundary, its second..."""
    gray = np.arange(levels) ^ (np.arange(levels) >> 1)
    change = np.diff(np.bitwise_count(gray[:, None] ^ gray).astype(int), axis=1)
    return np.array([2 * np.trace(change, k) / levels for k in range(levels - 1)])
