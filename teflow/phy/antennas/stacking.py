"""Several antennas as one design, with a copy of the code for each along its diagonal.

R is the same for all the slots of a noise group, over which the code is orthogonal. So each whitened antenna is one
more reception of the same code, and the metric splits by symbol, or by group of symbols, just as it does for one.
"""

import dataclasses
import functools

import numpy as np

from teflow._jit import Array
from teflow.codes.design import ZERO, Design
from teflow.phy.frame import Frame


def with_design(frame: Frame, design: Design) -> Frame:
    """The same bursts, for a decoder that gets them through another `design`."""
    for cached in ("layout", "headers", "packets", "payload_constellation", "header_constellation"):
        getattr(frame, cached)
    view = frame.model_copy()
    vars(view)["design"] = design
    return view


def whitened(frame: Frame) -> Frame:
    """The frame as the decoder sees it: the same bursts, with the design of all the antennas together."""
    if frame.antennas == 1:
        return frame
    view = with_design(frame, _stacked(frame.design, frame.antennas))
    vars(view)["antennas"] = 1
    return view


def paths(design: Design) -> tuple[Array, Array]:
    """The relay and the noise group of each column of an antenna's copy.

    A relay that sends in several groups is whitened differently in each, and so has a column for each.
    """
    first_slots = np.unique(design.noise_group, return_index=True)[1]
    relays, groups = np.nonzero(design.active[first_slots].T)
    return relays.copy(), groups.copy()


@functools.lru_cache(maxsize=64)
def _stacked(design: Design, antennas: int) -> Design:
    relays, groups = paths(design)
    sends = design.noise_group[:, None] == groups

    def copies(table: Array, rest: int) -> Array:
        return np.kron(np.eye(antennas, dtype=int), (table[:, relays] - rest) * sends) + rest

    return dataclasses.replace(
        design,
        variable=copies(design.variable, ZERO),
        sign=copies(design.sign, 1),
        conjugate=copies(design.conjugate, 0),
    )
