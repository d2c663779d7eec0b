"""Soft imputation of the known cells that an interferer hit, so that estimation may take its noise to be even.

With a first estimate's prediction Ŷ of a cell, its noise σ², and the interference I that the demodulator found there,

    Y ← Ŷ + (Y - Ŷ)·√(σ² / (σ² + I))

Estimating again from these cells is a step towards weighted least squares, as in expectation-maximisation.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow.phy.frame.layout import Layout
from teflow.phy.interference import Interference


class KnownList(NamedTuple):
    places: Array
    """(cells, 3): the transmitter, symbol and column of each."""
    values: Array
    """(cells,): what is sent there. It is 0 in a noise probe."""


def list_known(layout: Layout, phase: int) -> KnownList:
    owners, values = layout.known_grid(phase)
    if phase == 2:
        owners[layout.probe_symbols[:, None], layout.data_columns] = 0
    places = np.nonzero(owners >= 0)
    return KnownList(np.column_stack((owners[places], *places)), values[places])


@lean_kernel
def impute(
    grids: Array,
    interference: Interference,
    known: KnownList,
    response: Array,
    gain: Array,
    noise: Array,
    out: Array,
) -> None:
    """Write the known cells of the disturbed `grids` into `out`, given the parts of an `Estimate`."""
    for i, burst in enumerate(interference.bursts):
        for cell, value in enumerate(known.values):
            sender, symbol, column = known.places[cell, 0], known.places[cell, 1], known.places[cell, 2]
            predicted = response[burst, sender, column] * gain[burst, sender, symbol] * value
            trust = math.sqrt(noise[burst] / (noise[burst] + interference.noise[i, symbol, column]))
            out[burst, symbol, column] = predicted + (grids[burst, symbol, column] - predicted) * trust
