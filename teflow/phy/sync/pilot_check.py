"""Confirms a doubtful burst: its pilot carriers must hold steady, but for a common turn ω from visit to visit.

The score is the peak over ω of Σ |Σᵥ Y[v]·exp(-jωv)|², summed over senders and carriers, against the cells' energy.
By chance it is a sum of one exponential term for each of those. Relays that are far out of tune have no common ω,
so it is also enough that one sender's pilots hold steady at any ω.
"""

import math

import numpy as np

from teflow._jit import Array
from teflow._jit.numerics import TINY
from teflow.phy.estimation.tracking import RESIDUAL_TURN, RESIDUAL_TURNS_IN_BURST

_DEVIATIONS, _SEARCH_MARGIN = 5, 9
"""The score must exceed its mean by so many standard deviations, and by so much more for the many ω that are tried."""
_LONE_MARGIN, _OVERSAMPLING = 14, 4
"""That margin for one sender, where so many ω are tried for each visit: a chance of 10⁻⁶ with four relays."""


def pilots_hold(cells: Array, margin: float) -> bool:
    """For pilots (senders, carriers, visits). The `margin` by which the preamble passed counts towards the score."""
    senders, carriers, visits = cells.shape
    cells = cells / (np.abs(cells).astype(float) ** 0.5 + TINY)  # so that a pulse counts for less
    reach = max(RESIDUAL_TURN * senders, 2 * math.pi * RESIDUAL_TURNS_IN_BURST / visits)
    turns = np.arange(0, reach, 1 / visits)
    sums = cells.reshape(-1, visits) @ np.exp(-1j * np.outer(np.arange(visits), np.r_[turns, -turns]))
    score, terms = np.max(np.sum(np.abs(sums) ** 2, axis=0)), len(sums)
    least = terms + _DEVIATIONS * math.sqrt(terms) + _SEARCH_MARGIN - margin
    energies = np.sum(np.abs(cells) ** 2, axis=(1, 2))
    if score * terms > least * energies.sum():
        return True
    peaks = np.sum(np.abs(np.fft.fft(cells, _OVERSAMPLING * visits)) ** 2, axis=1).max(1)
    least = carriers + _DEVIATIONS * math.sqrt(carriers) + _LONE_MARGIN
    return senders > 1 and bool(np.any(peaks * carriers > least * energies))
