"""Limits what a few samples or bins can add to a preamble's score, so that no pulse or rest of a tone decides it.

`leniency` multiplies each limit.
"""

import numpy as np

from teflow._jit import Array, kernel, lean_kernel
from teflow._jit.numerics import TINY, energy_of, quantile
from teflow._jit.simd import LANES, load_parts, maximum, sqrt, store_parts

_RUN_RATIO, _RUN_QUANTILE = 2, 0.75
"""The preamble fills over a quarter of the windows, so this quantile is its level. Its own runs seldom double that."""
_BIN_RATIO = 4
"""Against the mean power. A burst's own bins exceed it only in the peaks of an echo's ripple."""


@kernel
def limit_runs(windows: Array, leniency: float) -> None:
    """Multiply each run of LANES samples whose energy E is above the limit by limit / E."""
    samples = windows.reshape(-1)
    energies = np.empty(len(samples) // LANES, np.float32)
    for run in range(len(energies)):
        energies[run] = energy_of(samples[run * LANES :], LANES)
    limit = leniency * _RUN_RATIO * quantile(energies, _RUN_QUANTILE)
    for run in range(len(energies)):
        if energies[run] > limit > 0:
            x, y = load_parts(samples, (run * LANES,))
            store_parts(samples, (run * LANES,), x * (limit / energies[run]), y * (limit / energies[run]))


@lean_kernel
def limit_bins(spectra: Array, leniency: float) -> None:
    """X ← X / √max(|X|², limit), which also brings any level within the reach of single precision."""
    limit = leniency * _BIN_RATIO * energy_of(spectra.reshape(-1), spectra.size) / spectra.size + TINY
    for symbol in range(len(spectra)):
        for i in range(0, spectra.shape[1], LANES):
            x, y = load_parts(spectra, (symbol, i))
            scale = 1 / sqrt(maximum(x * x + y * y, limit))
            store_parts(spectra, (symbol, i), x * scale, y * scale)
