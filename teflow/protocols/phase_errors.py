"""The relays' phase errors, for a fast model.

They put a floor under the error rate that no deep fade causes. So importance sampling now and then draws a relay's
error from a wider Gaussian, which reaches the edge of a point's decision region.
"""

import math

import numpy as np
from scipy.special import erfcinv

from teflow._jit import Array
from teflow.channel.random import normals, random_words
from teflow.codes import Constellation
from teflow.codes.tiles import TILE
from teflow.protocols.draws import SLIP


def margin_deg(constellation: Constellation) -> float:
    """About the least turn that makes one point nearest to another."""
    points = constellation.points
    gaps = abs(points[:, None] - points) + np.diag(np.full(len(points), np.inf))
    return math.degrees(math.asin(min(1, gaps.min() / 2 / abs(points).max())))


def draw_slips(
    key: np.uint64, first: int, tiles: int, relays: int, rms_deg: float, wide_deg: float
) -> tuple[Array, Array | None]:
    """Their phasors (tiles, K, 2, TILE), and each codeword's weight if `wide_deg` is above `rms_deg`."""
    streams = random_words(key, int(SLIP), relays)
    draws = np.array([normals(stream, first, tiles * TILE) for stream in streams])
    errors, weights = draws.real * np.float32(2**0.5), None
    if (widening := wide_deg / rms_deg) > 1:
        share = 1 / (relays + 1)
        errors[abs(draws.imag) > erfcinv(share)] *= widening
        with np.errstate(over="ignore"):  # the weight is then 0
            wide = np.exp(np.square(errors, dtype=float) * (1 - widening**-2) / 2) / widening
            weights = 1 / np.prod(1 - share + share * wide, axis=0)
    angles = (errors * np.float32(math.radians(rms_deg))).reshape(relays, tiles, TILE).swapaxes(0, 1)
    phasors = np.empty((tiles, relays, 2, TILE), np.float32)
    np.cos(angles, out=phasors[:, :, 0])
    np.sin(angles, out=phasors[:, :, 1])
    return phasors, weights
