"""What the equivalent channel y = X·F + n can carry, with Gaussian symbols of unit power.

The metric's quadratic form Q, over the real coordinates of a codeword's variables, gives I = ½·log₂ det(1 + Q).
Precoding and interleaving are orthogonal, and change nothing. The α's are known, and carry nothing.
"""

import functools

import numpy as np

from teflow._jit import Array, kernel
from teflow.codes import Design
from teflow.codes.decodability import is_orthogonal
from teflow.codes.tiles import shaped
from teflow.phy.antennas.stacking import whitened
from teflow.phy.frame import Frame

_LEAST_NOISE = 1e-20
_PIVOTS_PER_LOG = 4
"""A logarithm costs more than all the rest, and a product of so many pivots cannot overflow."""


def mutual_information(frame: Frame, channel: Array, noise: Array) -> Array:
    """The bits (bursts, codewords) that each codeword can carry, given an estimator's `channel` and `noise`."""
    design = whitened(frame).design
    channel = shaped("channel", channel, np.complex64, "B", design.relays, "W")
    noise = shaped("noise", noise, np.float32, len(channel), design.noise_groups, channel.shape[2])
    bits = np.empty((len(channel), channel.shape[2]))
    _log_det(_terms(design), 2 * design.symbols, not is_orthogonal(design), channel, noise, bits)
    return bits


@functools.lru_cache(maxsize=64)
def _terms(design: Design) -> Array:
    """What adds to Q's lower triangle, as rows of (row, column, noise group, j, k, a, b).

    Each is Re((a + jb)·F*[j]·F[k]) over the group's noise.
    """
    sums: dict[tuple[int, ...], complex] = {}
    for slot, group in enumerate(design.noise_group.tolist()):
        coordinates = [
            (2 * design.variable[slot, k] + part, k, design.sign[slot, k] * unit)
            for k in np.flatnonzero(design.variable[slot] >= 0).tolist()
            for part, unit in enumerate((1, -1j if design.conjugate[slot, k] else 1j))
        ]
        for row, j, first in coordinates:
            for column, k, second in coordinates:
                if column <= row:
                    factor, key = first.conjugate() * second, (row, column, group, min(j, k), max(j, k))
                    factor = factor if j < k else factor.conjugate() if j > k else factor.real
                    sums[key] = sums.get(key, 0) + factor
    return np.array([(*key, each.real, each.imag) for key, each in sums.items() if each], np.int64)


@kernel
def _log_det(terms: Array, size: int, coupled: bool, channel: Array, noise: Array, bits: Array) -> None:
    """By elimination, for all the codewords of a burst side by side. Unless it is `coupled`, Q is diagonal."""
    width = bits.shape[1]
    form, determinant = np.empty((size, size if coupled else 1, width)), np.ones(width)
    for burst in range(len(bits)):
        form[:] = 0
        for row, column, group, j, k, a, b in terms:
            entry, variance = form[row, column * coupled], noise[burst, group]
            first, second = channel[burst, j], channel[burst, k]
            for i in range(width):
                product = np.complex128(first[i]).conjugate() * np.complex128(second[i])
                entry[i] += (a * product.real - b * product.imag) / max(variance[i], _LEAST_NOISE)
        bits[burst] = 0
        for pivot in range(size):
            own = form[pivot, pivot * coupled]
            for i in range(width):
                own[i] = 1 + max(own[i], 0.0)
                determinant[i] *= own[i]
            for i in range(width if (size - 1 - pivot) % _PIVOTS_PER_LOG == 0 else 0):
                bits[burst, i] += 0.5 * np.log2(determinant[i])
                determinant[i] = 1
            for row in range(pivot + 1, size * coupled):
                for column in range(pivot + 1, row + 1):
                    entry, left, above = form[row, column], form[row, pivot], form[column, pivot]
                    for i in range(width):
                        entry[i] -= left[i] * above[i] / own[i]
