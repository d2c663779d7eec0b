"""The covariance across the antennas of the noise that relays forward, from a burst's noise probes p.

A relay's noise arrives from the direction u of its channel, which the pilots give on each carrier c. Its size |F| is
of no use, since that holds the first hop's fade too. So, in units of each antenna's own noise, a group's probe has

    R[c] = I + Σ θ[k]·u[k, c]·u[k, c]ᴴ + θ₀·P        over the group's relays

P is the probes' sample covariance. It stands in for a relay that hears the source too badly for its direction to be
known, and so sends only noise. Each power θ with its matrix B is fitted by the multiplicative step towards maximum
likelihood,

    θ ← θ·Σ zᴴ·B·z / Σ tr(R⁻¹·B)        z = R⁻¹p, summed over the carriers
"""

import math

import numpy as np

from teflow._jit import Array, contiguous, kernel, lean_kernel
from teflow._jit.numerics import TINY, power

_STEPS, _COMMON_SHARE = 3, 0.1
"""So many steps are taken, from where P has this share of the forwarded noise. More only fit chance. Empirical."""
_LEAST_EXCESS = 0.05
"""The fit starts from at least so much forwarded noise, since no step can leave zero."""
_LEAST_SNR = 1e-6
"""A channel that is weaker has no direction."""


def fit_covariance(groups: Array, probes: Array, own: Array, channel: Array) -> tuple[Array, Array]:
    """θ₀·P (bursts, groups, antennas, antennas), and what scales each F to √θ·u (bursts, relays, carriers).

    Args:
        groups: (groups, relays): who sends in each noise group.
        probes: (bursts, antennas, groups, carriers).
        own: (bursts, antennas): the receivers' own noise.
        channel: F at the time of the probes, (bursts, antennas, relays, carriers).
    """
    bursts, antennas, relays, carriers = channel.shape
    sizes = np.sqrt(own)[:, :, None, None]
    p, u = (contiguous((each * (1 / sizes)).swapaxes(1, 2), np.complex128) for each in (probes, channel))
    common = np.empty((bursts, len(groups), antennas, antennas), np.complex128)
    scales = np.empty((bursts, relays, carriers), np.float32)
    _fit(groups, p, u, common, scales)
    return common * (sizes * sizes.swapaxes(1, 2)).reshape(bursts, 1, antennas, antennas), scales


@kernel
def _fit(groups: Array, probes: Array, channels: Array, commons: Array, scales: Array) -> None:
    """`probes` is (bursts, groups, antennas, carriers), and `channels` (bursts, relays, antennas, carriers)."""
    _, relays, antennas, carriers = channels.shape
    inverse, z = (
        np.empty((antennas, antennas, carriers), np.complex128),
        np.empty((antennas, carriers), np.complex128),
    )
    powers, steps = np.empty(relays), np.empty((relays, 2))
    for burst, directions in enumerate(channels):
        for relay in range(relays):
            _normalise(directions[relay], scales[burst, relay])
        _start(groups, probes[burst], commons[burst], powers)
        for _ in range(_STEPS):
            steps[:] = TINY
            for group, members in enumerate(groups):
                common = commons[burst, group]
                _fill_covariance(common, members, powers, directions, inverse)
                _solve(inverse, probes[burst, group], z)
                for relay in range(relays):
                    if members[relay]:
                        _add_step(directions[relay], inverse, z, steps[relay])
                _step_common(common, inverse, z)
            for relay in range(relays):
                powers[relay] *= steps[relay, 0] / steps[relay, 1]
        for relay in range(relays):
            for c in range(carriers):
                scales[burst, relay, c] *= math.sqrt(powers[relay])


@lean_kernel
def _normalise(vectors: Array, scales: Array) -> None:
    for c in range(len(scales)):
        energy = _LEAST_SNR
        for i in range(len(vectors)):
            energy += power(vectors[i, c])
        scales[c] = energy**-0.5
        for i in range(len(vectors)):
            vectors[i, c] *= scales[c]


@lean_kernel
def _start(groups: Array, probes: Array, commons: Array, powers: Array) -> None:
    """What a probe holds beyond the antennas' own noise is shared out evenly."""
    _, antennas, carriers = probes.shape
    for relay in range(len(powers)):
        powers[relay] = np.inf
    for group, members in enumerate(groups):
        common, trace, senders = commons[group], TINY, 0
        for i in range(antennas):
            for j in range(antennas):
                product = 0j
                for c in range(carriers):
                    product += probes[group, i, c] * probes[group, j, c].conjugate()
                common[i, j] = product * (1 / carriers)
            trace += common[i, i].real
        excess = max(trace - antennas, _LEAST_EXCESS * trace)
        _scale(common, _COMMON_SHARE * excess / trace)
        for sends in members:
            senders += sends
        for relay, sends in enumerate(members):
            if sends:
                powers[relay] = min(powers[relay], (1 - _COMMON_SHARE) * excess / senders)


@lean_kernel
def _fill_covariance(common: Array, members: Array, powers: Array, directions: Array, out: Array) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            entry = out[i, j]
            for c in range(len(entry)):
                entry[c] = common[i, j] + (i == j)
            for relay, u in enumerate(directions):
                for c in range(len(entry) * members[relay]):
                    entry[c] += powers[relay] * u[i, c] * u[j, c].conjugate()


@lean_kernel
def _solve(matrices: Array, vectors: Array, out: Array) -> None:
    """Invert each carrier's matrix in place by Gauss-Jordan, and fill `out` with the inverse times its vector."""
    size, carriers = vectors.shape
    factors = out[0]
    for pivot in range(size):
        for c in range(carriers):
            factors[c], matrices[pivot, pivot, c] = 1 / max(matrices[pivot, pivot, c].real, 1.0), 1
        for j in range(size):
            for c in range(carriers):
                matrices[pivot, j, c] *= factors[c].real
        for i in range(size):
            if i != pivot:
                for c in range(carriers):
                    factors[c], matrices[i, pivot, c] = matrices[i, pivot, c], 0
                for j in range(size):
                    for c in range(carriers):
                        matrices[i, j, c] -= factors[c] * matrices[pivot, j, c]
    for i in range(size):
        for c in range(carriers):
            out[i, c] = 0
        for j in range(size):
            for c in range(carriers):
                out[i, c] += matrices[i, j, c] * vectors[j, c]


@lean_kernel
def _add_step(u: Array, inverse: Array, z: Array, sums: Array) -> None:
    """Add to the numerator and the denominator of one relay's step."""
    seen = expected = 0.0
    for i in range(len(u)):
        for j in range(len(u)):
            for c in range(u.shape[1]):
                product = u[i, c].conjugate() * u[j, c]
                seen += (product * z[i, c] * z[j, c].conjugate()).real
                expected += (product * inverse[i, j, c]).real
    sums[0] += max(seen, 0.0)
    sums[1] += max(expected, 0.0)


@lean_kernel
def _step_common(common: Array, inverse: Array, z: Array) -> None:
    seen = expected = 0.0
    for i in range(len(z)):
        for j in range(len(z)):
            for c in range(z.shape[1]):
                seen += (common[j, i] * z[i, c] * z[j, c].conjugate()).real
                expected += (common[j, i] * inverse[i, j, c]).real
    _scale(common, max(seen, 0.0) / max(expected, TINY))


@lean_kernel
def _scale(matrix: Array, factor: float) -> None:
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] *= factor
