"""Makes the antennas' noise independent, for each codeword and noise group.

With R = L·D·Lᴴ and L unit lower triangular, the elements of L⁻¹y have the channels L⁻¹F and the noise D. So the first
antenna stays as it is, and each further one loses what those before it predict of its noise.
"""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, kernel, lean_kernel
from teflow._jit.numerics import TINY
from teflow.codes import Design
from teflow.phy.antennas.stacking import paths
from teflow.phy.destination import Observation

_LEAST_SHARE = 1e-6
"""Of an antenna's noise, what whitening leaves at least: single precision ends here."""


class Covariance(NamedTuple):
    """R = diag(own) + common + Σ forwarded·forwardedᴴ, over the relays of a noise group."""

    own: Array
    """(bursts, antennas, noise groups, codewords)."""
    forwarded: Array
    """(bursts, antennas, relays, codewords)."""
    common: Array | None = None
    """(bursts, noise groups, antennas, antennas)."""


def whiten(design: Design, received: Array, channel: Array, covariance: Covariance) -> Observation:
    """From y (bursts, antennas, slots, codewords) and F (bursts, antennas, relays, codewords), to the stacked model."""
    relays, groups = paths(design)
    planes = received.copy(), channel.take(relays, 2), covariance.own.copy()
    bursts, antennas, noise_groups, _ = covariance.own.shape
    forwarded = contiguous(covariance.forwarded, np.complex64)
    common = np.zeros((bursts, noise_groups, antennas, antennas), np.complex64)
    if covariance.common is not None:
        common[:] = covariance.common
    _whiten(design.noise_group, relays, groups, common, forwarded, *planes)
    return Observation(*(plane.reshape(len(plane), -1, plane.shape[3]) for plane in planes))


@kernel
def _whiten(
    slot_groups: Array,
    relays: Array,
    groups: Array,
    common: Array,
    forwarded: Array,
    received: Array,
    channel: Array,
    noise: Array,
) -> None:
    """Gaussian elimination, of all a burst's codewords side by side. `noise` comes in as the antennas' own."""
    bursts, antennas, _, width = noise.shape
    lower, factors = np.empty((antennas, antennas, width), np.complex64), np.empty(width, np.complex64)
    for burst in range(bursts):
        for group in range(noise.shape[2]):
            for i in range(antennas):
                for j in range(i + 1):
                    lower[i, j] = common[burst, group, i, j]
                    for path, relay in enumerate(relays):
                        if groups[path] == group:
                            _add_product(
                                lower[i, j], forwarded[burst, i, relay], forwarded[burst, j, relay], 1
                            )
                own, shared = noise[burst, i, group], lower[i, i]
                for w in range(width):
                    own[w] += np.float32(_LEAST_SHARE) * shared[w].real + np.float32(TINY)
            for j in range(antennas):
                variance, shared = noise[burst, j, group], lower[j, j]
                for w in range(width):
                    variance[w] += max(shared[w].real, np.float32(0))
                for i in range(j + 1, antennas):
                    entry = lower[i, j]
                    for w in range(width):
                        scale = np.float32(1) / variance[w]
                        factors[w] = complex(entry[w].real * scale, entry[w].imag * scale)
                    for k in range(j + 1, i + 1):
                        _add_product(lower[i, k], factors, lower[k, j], -1)
                    _eliminate(received[burst], slot_groups, group, i, j, factors)
                    _eliminate(channel[burst], groups, group, i, j, factors)


@lean_kernel
def _add_product(total: Array, first: Array, second: Array, sign: int) -> None:
    """total += sign·first·second*."""
    scale = np.float32(sign)
    for w in range(len(total)):
        product = first[w] * second[w].conjugate()
        total[w] = complex(total[w].real + scale * product.real, total[w].imag + scale * product.imag)


@lean_kernel
def _eliminate(planes: Array, groups: Array, group: int, target: int, source: int, factors: Array) -> None:
    for row in range(len(groups)):
        if groups[row] == group:
            cells, earlier = planes[target, row], planes[source, row]
            for w in range(len(factors)):
                cells[w] -= factors[w] * earlier[w]
