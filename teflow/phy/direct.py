"""Decoding the source's own bursts: at a relay, at a destination with no relays, or beside the relays' bursts.

Phase 1 is a design too: one column, with a slot for each variable. Set beside the relays' design, it makes
the decoder combine both by maximum likelihood.
"""

import dataclasses

import numpy as np

from teflow._jit import Array
from teflow.codes.design import ZERO
from teflow.phy.antennas.stacking import with_design
from teflow.phy.destination import Observation
from teflow.phy.estimation.estimator import Estimate
from teflow.phy.frame import Frame
from teflow.phy.interference import Interference
from teflow.phy.relay import Heard


def heard_directly(frame: Frame, beside_relays: bool = False) -> Frame:
    """The frame as its decoder sees it: the same bursts, with the design of phase 1, or of both phases."""
    design = frame.design
    column = np.arange(design.symbols)[:, None]
    variable, negated, conjugate = column, np.zeros_like(column), np.zeros_like(column)
    if beside_relays:
        variable = _diagonal(design.variable, variable, ZERO)
        negated, conjugate = _diagonal(design.sign < 0, negated), _diagonal(design.conjugate, conjugate)
    return with_design(
        frame, dataclasses.replace(design, variable=variable, sign=1 - 2 * negated, conjugate=conjugate)
    )


def _diagonal(first: Array, second: Array, rest: int = 0) -> Array:
    above, below = np.full((len(first), second.shape[1]), rest), np.full((len(second), first.shape[1]), rest)
    return np.block([[first, above], [below, second]])


def observe_directly(
    frame: Frame, heard: Heard, estimate: Estimate | None, interference: Interference | None
) -> Observation:
    """Without an `estimate`, the noise is known to be 1."""
    layout, training = frame.layout, frame.design.training
    noise = np.ones(heard.channel[:, None].shape, np.float32)
    if estimate:
        # A burst that was not found is all zeros, and any variance will do for it.
        noise *= np.where(heard.channel.any(1), estimate.noise, 1).astype(np.float32)[:, None, None]
    if interference:
        added = interference.noise[:, layout.code_symbols[1][:, training:]].mean(2)[..., layout.data_columns]
        noise[interference.bursts, 0] += added.reshape(len(added), -1)
    return Observation(np.ascontiguousarray(heard.codewords[:, training:]), heard.channel[:, None], noise)
