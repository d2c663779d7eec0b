"""Undoes the two faults of a receiver's mixer, blindly: its DC offset, and the image from unequal I and Q."""

import math

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.numerics import power
from teflow._jit.simd import LANES, broadcast, if_less, load_parts, store_parts, total

_PAGE = 256
_DC_KEPT, _IMAGE_KEPT = 1 - 1 / 32, 1 - 1 / 256
_DC_THRESHOLD, _IMAGE_THRESHOLD = 9.0, 12.0
_LEAST_IMBALANCE = 0.025
"""An image of -38 dB. A burst's own known cells can look like one of -44 dB."""
_MOST_IMBALANCE = 0.75
"""Beyond this the signal is all but real, and no radio's fault."""


def new_sums() -> Array:
    return np.zeros(5, np.complex128)


@lean_kernel
def correct_mixer(samples: Array, sums: Array) -> None:
    """Update the running `sums` with a block, and correct it in place. NaN, a lost sample, becomes zero."""
    mean, weight = sums[0] * _DC_KEPT, sums[1].real * _DC_KEPT
    imbalance, scatter, pages = sums[2] * _IMAGE_KEPT, sums[3].real * _IMAGE_KEPT, sums[4].real * _IMAGE_KEPT
    lost = False
    for page in range(0, len(samples), _PAGE):
        sum_x = sum_y = xx = yy = xy = broadcast(0)
        for at in range(page, page + _PAGE, LANES):
            x, y = load_parts(samples, (at,))
            sum_x, sum_y, xx, yy, xy = sum_x + x, sum_y + y, xx + x * x, yy + y * y, xy + x * y
        here, energy = complex(total(sum_x), total(sum_y)) * (1 / _PAGE), total(xx + yy) / _PAGE
        lost |= np.isnan(energy)
        if energy > 0:
            # Quiet pages say most about DC, since a burst has a mean of its own.
            variance = max(energy - power(here), 1e-6 * energy)
            mean, weight = mean + here * (_PAGE / variance), weight + _PAGE / variance
            # What comes from the air has no preferred phase, so the mean of its square is zero.
            if variance > 1e-4 * energy:
                square = (complex(total(xx - yy), 2 * total(xy)) * (1 / _PAGE) - here * here) * (1 / variance)
                imbalance, scatter, pages = imbalance + square, scatter + power(square), pages + 1
    sums[0], sums[1], sums[2], sums[3], sums[4] = mean, weight, imbalance, scatter, pages
    dc = mean * (1 / weight) if power(mean) > _DC_THRESHOLD * weight else 0j
    image = 0j
    if power(imbalance) > _IMAGE_THRESHOLD * scatter:
        imbalance *= 1 / pages
        if _LEAST_IMBALANCE**2 < power(imbalance) < _MOST_IMBALANCE**2:
            image = imbalance * (1 / (1 + math.sqrt(1 - power(imbalance))))
    if lost or dc != 0 or image != 0:
        for at in range(0, len(samples), LANES):
            x, y = load_parts(samples, (at,))
            x, y = if_less(x, np.inf, x - dc.real, 0), if_less(x, np.inf, y - dc.imag, 0)
            store_parts(
                samples, (at,), x - image.real * x - image.imag * y, y + image.real * y - image.imag * x
            )
