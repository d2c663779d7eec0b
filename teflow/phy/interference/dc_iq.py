"""Blind correction of DC offset and IQ imbalance, the two faults of a direct-conversion receiver.

The receiver hears x = z + w·z* + d. What comes from the air, z, has no mean and is circular: E[z] = E[z²] = 0. So

    d = E[x]        ρ = E[(x - d)²] / E[|x - d|²]        w = ρ / (1 + √(1 - |ρ|²))

and (x - d) - w·(x - d)* is free of both. The means are taken over *segments* of the stream, with exponential
forgetting.

A receiver's own noise need not be circular: a converter that idles within a step or two rounds I and Q unequally.
So ρ is also estimated from the loud segments alone, and that prevails wherever the two disagree.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.numerics import TINY, power, square
from teflow._jit.simd import (
    LANES,
    PAIRS,
    broadcast,
    complex_total,
    if_less,
    load,
    load_parts,
    store_parts,
    swap_parts,
    total,
)

_SEGMENT = 256
"""In samples: short against a burst, so that most segments are all burst or all silence."""
_DC_KEPT, _IQ_KEPT = 1 - 1 / 32, 1 - 1 / 256
"""What each block keeps of the sums. DC moves with gain and temperature; the imbalance hardly does."""
_DC_THRESHOLD, _IQ_THRESHOLD = 9.0, 12.0
"""An estimate is used if its power is so many times its variance. Noise passes with a chance of exp(-threshold)."""
_LOUD = 1000.0
"""A segment so far above the quietest has full weight, so that no pulse has more. Noise moves its ρ by under 0.001."""
_LEAST_SCATTER = 2 / _SEGMENT
"""The variance of a segment's ρ in white noise."""
_CONTRADICTION = 4.0
"""Two estimates disagree if their difference has so many times its variance: by chance, one time in 50."""
_LEAST_IMBALANCE = 0.025
"""|ρ| for an image of -38 dB. A burst's own known cells can look like one of -44 dB."""
_MOST_IMBALANCE = 0.75
"""Beyond this the signal is all but real, and no radio's fault."""
_LEAST_VARIANCE, _LEAST_VARIANCE_FOR_IQ = 1e-6, 1e-4
"""As shares of a segment's power. Below them, taking its mean out leaves mostly the rounding of single precision."""


class MixerSums(NamedTuple):
    dc: Array
    """(2,): the weighted sum of the segments' means, and that of the weights."""
    imbalance: Array
    """(2, 4): Σuρ, Σu, Σ|uρ|² and Σu² over the segments: with u = 1, and with a weight u that favours the loud."""
    floor: Array
    """(1,): the variance of the quietest segment of late."""


def new_sums() -> MixerSums:
    return MixerSums(np.zeros(2, np.complex128), np.zeros((2, 4), np.complex128), np.full(1, np.inf))


@lean_kernel
def correct_dc_and_iq(block: Array, sums: MixerSums) -> None:
    """Update the running `sums` with a block, and correct it in place. NaN, a lost sample, becomes zero."""
    mean, weight = sums.dc[0] * _DC_KEPT, sums.dc[1].real * _DC_KEPT
    floor, lost = sums.floor[0] / _IQ_KEPT, False
    for i in range(4):
        sums.imbalance[0, i] *= _IQ_KEPT
        sums.imbalance[1, i] *= _IQ_KEPT
    for first in range(0, len(block), _SEGMENT):
        plain = squared = crossed = broadcast(0)
        for at in range(first, first + _SEGMENT, LANES):
            a, b = load(block, (at,)), load(block, (at + PAIRS,))
            plain, squared = plain + (a + b), squared + (a * a + b * b)
            crossed += a * swap_parts(a) + b * swap_parts(b)
        here, squares = complex_total(plain) * (1 / _SEGMENT), complex_total(squared)
        energy = (squares.real + squares.imag) / _SEGMENT
        lost |= np.isnan(energy)
        if energy > 0:
            # Quiet segments say most about DC, since a burst has a mean of its own.
            variance = max(energy - power(here), _LEAST_VARIANCE * energy)
            mean, weight = mean + here * (_SEGMENT / variance), weight + _SEGMENT / variance
            if variance > _LEAST_VARIANCE_FOR_IQ * energy:
                pseudo = complex(squares.real - squares.imag, total(crossed)) * (1 / _SEGMENT) - here * here
                rho, floor = pseudo * (1 / variance), min(floor, variance)
                _add(sums.imbalance, 0, rho, 1.0)
                _add(sums.imbalance, 1, rho, square(min(variance / (_LOUD * floor), 1.0)))
    sums.dc[0], sums.dc[1], sums.floor[0] = mean, weight, floor
    dc = mean * (1 / weight) if power(mean) > _DC_THRESHOLD * weight else 0j
    image = _image(sums.imbalance)
    if lost or dc != 0 or image != 0:
        subtract_dc_and_image(block, dc, image)


@lean_kernel
def _add(sums: Array, row: int, rho: complex, weight: float) -> None:
    sums[row, 0] += weight * rho
    sums[row, 1] += weight
    sums[row, 2] += power(weight * rho)
    sums[row, 3] += weight * weight


@lean_kernel
def _image(sums: Array) -> complex:
    """w, or 0 if it is in doubt."""
    plain, weight = sums[0, 0] * (1 / (sums[0, 1].real + TINY)), sums[1, 1].real + TINY
    loud, squares = sums[1, 0] * (1 / weight), sums[1, 3].real
    scatter = max(sums[1, 2].real - power(loud) * squares, _LEAST_SCATTER * squares)
    contradicted = power(plain - loud) * weight**2 > _CONTRADICTION * scatter
    rho, row = (loud, 1) if contradicted else (plain, 0)
    sure = power(sums[row, 0]) > _IQ_THRESHOLD * sums[row, 2].real
    if sure and _LEAST_IMBALANCE**2 < power(rho) < _MOST_IMBALANCE**2:
        return rho * (1 / (1 + math.sqrt(1 - power(rho))))
    return 0j


@lean_kernel
def subtract_dc_and_image(block: Array, dc: complex, image: complex) -> None:
    for at in range(0, len(block), LANES):
        x, y = load_parts(block, (at,))
        x, y = if_less(x, np.inf, x - dc.real, 0), if_less(x, np.inf, y - dc.imag, 0)
        store_parts(block, (at,), x - image.real * x - image.imag * y, y + image.real * y - image.imag * x)
