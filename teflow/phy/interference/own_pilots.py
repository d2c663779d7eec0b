"""Tells a network's own pilots from interferers.

A relay that was not chosen, or that awaits its slot, sends only pilots, and may be far stronger than the data. They are
narrow, but come on all the pilot carriers c alike, which no interferer does. Their *level* is a geometric mean,

    max over the CFO Δ of exp(mean over c of log P[c + Δ])

where P is the mean power in a bin of a short frame. `notch` and `excision` take only what stands far above it too.
"""

import math

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.numerics import TINY
from teflow._jit.simd import LANES, load, total
from teflow.phy.frame.layout import Layout

_HIDING_SHARE = 0.5
"""A relay that sends data in this share of the slots keeps the floor up around its pilots. Empirical."""


def selects(layout: Layout) -> bool:
    """Whether some relays send pilots but no data."""
    return layout.relays > layout.design.relays


def pilot_bins(layout: Layout) -> Array:
    """(CFOs, pilot carriers): c + Δ. It is empty if every relay's data hide its pilots."""
    reach = 2 * layout.spare_carriers
    exposed = selects(layout) or layout.design.active.mean(0).min() < _HIDING_SHARE
    cfos = np.arange(-reach, reach + 1 if exposed else -reach)
    return (2 * layout.carriers[layout.pilot_columns] + cfos[:, None]) % (2 * layout.fft_size)


@lean_kernel
def pilot_level(powers: Array, bins: Array) -> float:
    """`powers` is flat, and has LANES values for each bin of a short frame."""
    level = 0.0
    for shifted in bins:
        logs = 0.0
        for k in shifted:
            logs += math.log(total(load(powers, (k * LANES,))) + TINY)
        level = max(level, math.exp(logs / len(shifted)))
    return level / LANES
