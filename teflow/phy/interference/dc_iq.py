"""Blind correction of DC offset and IQ imbalance, the two faults of a direct-conversion receiver.

The receiver hears x = z + w·z* + d. What comes from the air, z, has no mean and is circular: E[z] = E[z²] = 0. So

    d = E[x]        ρ = E[(x - d)²] / E[|x - d|²]        w = ρ / (1 + √(1 - |ρ|²))

and (x - d) - w·(x - d)* is free of both. The means are taken over *segments* of the stream, with exponential
forgetting.
"""

import math

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.numerics import power
from teflow._jit.simd import LANES, broadcast, if_less, load_parts, store_parts, total

_SEGMENT = 256
"""In samples: short against a burst, so that most segments are all burst or all silence."""
_DC_KEPT, _IQ_KEPT = 1 - 1 / 32, 1 - 1 / 256
"""What each block keeps of the sums. DC moves with gain and temperature; the imbalance hardly does."""
_DC_THRESHOLD, _IQ_THRESHOLD = 9.0, 12.0
"""An estimate is used if its power is so many times its variance. Noise passes with a chance of exp(-threshold)."""
_LEAST_IMBALANCE = 0.025
"""|ρ| for an image of -38 dB. A burst's own known cells can look like one of -44 dB."""
_MOST_IMBALANCE = 0.75
"""Beyond this the signal is all but real, and no radio's fault."""
_LEAST_VARIANCE, _LEAST_VARIANCE_FOR_IQ = 1e-6, 1e-4
"""As shares of a segment's power. Below them, taking its mean out leaves mostly the rounding of single precision."""


def new_sums() -> Array:
    return np.zeros(5, np.complex128)


@lean_kernel
def correct_dc_and_iq(block: Array, sums: Array) -> None:
    """Update the running `sums` with a block, and correct it in place. NaN, a lost sample, becomes zero."""
    mean, weight = sums[0] * _DC_KEPT, sums[1].real * _DC_KEPT
    imbalance, scatter, segments = sums[2] * _IQ_KEPT, sums[3].real * _IQ_KEPT, sums[4].real * _IQ_KEPT
    lost = False
    for first in range(0, len(block), _SEGMENT):
        sum_x = sum_y = xx = yy = xy = broadcast(0)
        for at in range(first, first + _SEGMENT, LANES):
            x, y = load_parts(block, (at,))
            sum_x, sum_y, xx, yy, xy = sum_x + x, sum_y + y, xx + x * x, yy + y * y, xy + x * y
        here, energy = complex(total(sum_x), total(sum_y)) * (1 / _SEGMENT), total(xx + yy) / _SEGMENT
        lost |= np.isnan(energy)
        if energy > 0:
            # Quiet segments say most about DC, since a burst has a mean of its own.
            variance = max(energy - power(here), _LEAST_VARIANCE * energy)
            mean, weight = mean + here * (_SEGMENT / variance), weight + _SEGMENT / variance
            if variance > _LEAST_VARIANCE_FOR_IQ * energy:
                square = complex(total(xx - yy), 2 * total(xy)) * (1 / _SEGMENT) - here * here
                rho = square * (1 / variance)
                imbalance, scatter, segments = imbalance + rho, scatter + power(rho), segments + 1
    sums[0], sums[1], sums[2], sums[3], sums[4] = mean, weight, imbalance, scatter, segments
    dc = mean * (1 / weight) if power(mean) > _DC_THRESHOLD * weight else 0j
    image = 0j
    if power(imbalance) > _IQ_THRESHOLD * scatter:
        imbalance *= 1 / segments
        if _LEAST_IMBALANCE**2 < power(imbalance) < _MOST_IMBALANCE**2:
            image = imbalance * (1 / (1 + math.sqrt(1 - power(imbalance))))
    if lost or dc != 0 or image != 0:
        subtract_dc_and_image(block, dc, image)


@lean_kernel
def subtract_dc_and_image(block: Array, dc: complex, image: complex) -> None:
    for at in range(0, len(block), LANES):
        x, y = load_parts(block, (at,))
        x, y = if_less(x, np.inf, x - dc.real, 0), if_less(x, np.inf, y - dc.imag, 0)
        store_parts(block, (at,), x - image.real * x - image.imag * y, y + image.real * y - image.imag * x)
