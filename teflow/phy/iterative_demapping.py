"""Iterative demapping (BICM-ID): on a burst that the LDPC code can barely carry, it and the demapper advise each other.

Where the two coordinates of a rotated symbol fade unequally, its bits say much less one by one than together.
"""

import math

import numpy as np

from teflow._jit import Array, contiguous, lean_kernel
from teflow._jit.simd import LANES, broadcast, load, maximum, minimum, total
from teflow.codes.demapping import demap
from teflow.codes.group_table import group_table
from teflow.phy.frame import Frame

_ROUNDS = 8
"""Empirical, as are the numbers below."""
_BELOW, _ABOVE = 0.12, 0.3
"""How far from the code's rate R a burst's information may lie, in units of √(R(1 - R)), to be worth the work."""
_LEAST_PROGRESS = 0.003
"""In bits of information for each bit, from one round to the next."""
_ENTROPY_FIT, _LARGEST_SQUARE = (0.1843, 0.008, 0.00044), 1e4
"""The entropy of a bit whose LLR is L is 1 / (1 + a·L² + b·L⁴ + c·L⁶), to within 0.003."""


def takes_feedback(frame: Frame) -> bool:
    """With an LDPC code, where a symbol has several bits and is decided on its own."""
    points = frame.payload_constellation
    return frame.fec.startswith("ldpc") and points.bits > 1 and not group_table(frame.design, points)


def solve_marginal(
    frame: Frame, received: Array, channel: Array, noise: Array, llrs: Array
) -> dict[int, Array]:
    """By burst, LLRs that include the code's advice, for those whose `llrs` are marginal and that it solves."""
    rate, solved = frame.packets.rate, {}
    margins = (information(llrs) - rate) / math.sqrt(rate * (1 - rate))
    for burst in np.flatnonzero((margins > -_BELOW) & (margins < _ABOVE)).tolist():
        one = slice(burst, burst + 1)
        if (better := iterate(frame, received[one], channel[one], noise[one])) is not None:
            solved[burst] = better[0]
    return solved


def iterate(frame: Frame, received: Array, channel: Array, noise: Array) -> Array | None:
    """One burst's LLRs once every word meets its checks, or None if they never do."""
    adviser = frame.packets.adviser()
    priors, known = np.zeros((1, *frame.packets.shape), np.float32), -1.0
    for _ in range(_ROUNDS):
        llrs = demap(frame.design, frame.payload_constellation, received, channel, noise, priors)
        before, known = known, information(llrs)[0]
        if known < before + _LEAST_PROGRESS:
            break
        priors, solved = adviser(llrs)
        if solved:
            return llrs + priors
    return None


def information(llrs: Array) -> Array:
    """For each burst, the mean information in a bit if its LLRs are honest, from 0 to 1."""
    rows = contiguous(llrs, np.float32).reshape(len(llrs), math.prod(llrs.shape[1:]))
    means = np.empty(len(rows))
    _measure(rows, means)
    return means


@lean_kernel
def _measure(rows: Array, means: Array) -> None:
    """The last few bits, which fill no whole lanes, are left out."""
    a, b, c = _ENTROPY_FIT
    count = rows.shape[1] - rows.shape[1] % LANES
    for burst in range(len(rows)):
        unknown = broadcast(0)
        for i in range(0, count, LANES):
            llr = load(rows, (burst, i))
            square = minimum(maximum(llr * llr, 0), _LARGEST_SQUARE)
            unknown += 1 / (1 + square * (a + square * (b + square * c)))
        means[burst] = 1 - total(unknown) / count
