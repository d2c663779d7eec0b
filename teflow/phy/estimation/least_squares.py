"""The least-squares (LS) estimate of one transmitter's response, from its training cells X and its gain a[s]:

Ĥ[c] = Σ Y[s, c]·(X[s, c]·a[s])* / Σ |X[s, c]·a[s]|²
"""

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.numerics import power

_LEAST_ENERGY = 1e-6
"""A known cell has an energy of about 1. This keeps the estimate finite where the gain has faded to nothing."""


@lean_kernel
def least_squares(grid: Array, symbols: Array, values: Array, gain: Array, response: Array) -> float:
    """Fill `response` (carriers,). X is `values`, at `symbols`, both (visits, carriers).

    Returns the mean energy spent on a carrier, by which the estimate's noise is below a cell's.
    """
    mean_energy = 0.0
    for column in range(len(response)):
        total, energy = 0j, _LEAST_ENERGY
        for visit in range(len(symbols)):
            symbol = np.uint64(symbols[visit, column])
            expected = values[visit, column] * gain[symbol]
            total += grid[symbol, column] * expected.conjugate()
            energy += power(expected)
        response[column] = total * (1 / energy)
        mean_energy += energy
    return mean_energy / len(response)
