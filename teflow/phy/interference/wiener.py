"""A relay's Wiener gain for each cell, so that it spends its power on the source and not on an interferer.

    Y[s, c] ← Y[s, c]·|H[c]|² / (|H[c]|² + I[s, c])

I is the demodulator's estimate of the interference. A cell larger than any symbol could be is all interference.
"""

import math

import numpy as np

from teflow._jit import Array, kernel
from teflow._jit.numerics import TINY, power
from teflow.phy.frame.layout import PREAMBLE_SYMBOLS
from teflow.phy.interference import Interference

_RESPONSE_MARGIN, _NOISE_DEVIATIONS = 1.2, 3
"""A sound cell may exceed the largest symbol by this factor, for the error in H, and by so much noise. Empirical."""


@kernel
def apply_wiener_gains(
    grids: Array, interference: Interference, response: Array, noise: Array, peak: float
) -> None:
    """In place, on `grids` (bursts, symbols, carriers). H is `response` (bursts, 1, carriers), and `peak` the size of
    the largest symbol.
    """
    signal, largest = np.empty(grids.shape[2], np.float32), np.empty(grids.shape[2], np.float32)
    parts = grids.view(np.float32)
    for i, burst in enumerate(interference.bursts):
        margin = _NOISE_DEVIATIONS * math.sqrt(noise[burst])
        for column in range(len(signal)):
            signal[column] = power(response[burst, 0, column]) + TINY
            largest[column] = (_RESPONSE_MARGIN * peak * math.sqrt(signal[column]) + margin) ** 2
        for symbol in range(PREAMBLE_SYMBOLS, grids.shape[1]):
            cells, added = parts[burst, symbol], interference.noise[i, symbol]
            for column in range(len(signal)):
                x, y = cells[2 * column], cells[2 * column + 1]
                heard = x * x + y * y
                spoilt = max(added[column], heard if heard > largest[column] else np.float32(0))
                gain = signal[column] / (signal[column] + spoilt)
                cells[2 * column], cells[2 * column + 1] = gain * x, gain * y
