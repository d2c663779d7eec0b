"""Channel estimation from a grid's known cells: one transmitter at a relay, K at the destination.

Each channel is taken to be a *response* across the carriers, times a *gain* that changes along the burst:

    Y[s, c] = H[c]·a[s]·X[s, c] + noise

`tracking` finds a, and the noise, from the pilot carriers. `least_squares` then finds H, and `response` smooths it.
"""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, kernel
from teflow._jit.numerics import TINY
from teflow.phy.estimation import tracking
from teflow.phy.estimation.imputation import impute, list_known
from teflow.phy.estimation.least_squares import least_squares
from teflow.phy.estimation.lmmse import PriorBank, drift_priors
from teflow.phy.estimation.response import Delays, make_delays, smooth_response
from teflow.phy.estimation.tracking import find_rotation, measure_drift, trace_gain
from teflow.phy.frame import Frame
from teflow.phy.frame.layout import KnownCells
from teflow.phy.interference import Interference

_MAX_DRIFT_STEPS = 24
"""More would follow phase noise no better, and the smoothing costs their square."""
_ALIAS_MARGIN = 0.9
"""The search for the residual CFO ends at this share of the pilots' first alias."""
_IMPUTATIONS = 2
"""Rounds for a disturbed burst. Empirical."""
_LEAST_NOISE = 1e-9
"""Against a pilot's power: single precision ends here."""


class Estimate(NamedTuple):
    response: Array
    """H: (bursts, transmitters, carriers)."""
    gain: Array
    """a: (bursts, transmitters, symbols), near 1 in size."""
    noise: Array
    """(bursts,): the receiver's noise power in a cell."""
    strength: Array
    """(bursts, transmitters): the mean power of the response."""
    delay: Array
    """(bursts, transmitters), in samples."""
    rotation: Array
    """(bursts, transmitters): the residual CFO, in radians per symbol."""
    residual: Array
    """(bursts, transmitters): the power of the pilots' error."""


class _Tables(NamedTuple):
    known: KnownCells
    pilot_columns: Array
    reach: float
    """The largest residual CFO to look for, in radians per symbol."""
    delays: Delays
    drift_priors: PriorBank


class Estimator:
    def __init__(self, frame: Frame, phase: int) -> None:
        layout, self._imputes = frame.layout, frame.defends("imputation")
        known = layout.known_cells(phase)
        self._senders, _, visits = known.tracking_symbols.shape
        reach = max(
            tracking.RESIDUAL_TURN, 2 * np.pi * tracking.RESIDUAL_TURNS_IN_BURST / layout.shape[phase][0]
        )
        reach = min(reach, _ALIAS_MARGIN * np.pi / self._senders)
        priors = drift_priors(min(visits, _MAX_DRIFT_STEPS))
        self._tables = _Tables(known, layout.pilot_columns, float(reach), make_delays(layout), priors)
        self._known = list_known(layout, phase)

    def __call__(self, grids: Array, interference: Interference | None = None) -> tuple[Array, Estimate]:
        """`grids` (bursts, symbols, carriers), or a copy with imputed cells, and the estimate from them."""
        heard = grids = contiguous(grids, np.complex64)
        bursts, symbols, carriers = grids.shape
        response = np.empty((bursts, self._senders, carriers), np.complex64)
        gain = np.empty((bursts, self._senders, symbols), np.complex64)
        estimate = Estimate(response, gain, np.empty(bursts), *np.empty((4, bursts, self._senders)))
        _estimate(grids, np.arange(bursts), self._tables, estimate)
        if interference and self._imputes:
            grids = heard.copy()
            for _ in range(_IMPUTATIONS):
                impute(heard, interference, self._known, response, gain, estimate.noise, grids)
                _estimate(grids, interference.bursts, self._tables, estimate)
        return grids, estimate


@kernel
def _estimate(grids: Array, bursts: Array, tables: _Tables, out: Estimate) -> None:
    known = tables.known
    for burst in bursts:
        grid = grids[burst]
        noise = out.noise[burst] = _track(
            grid, tables, out.gain[burst], out.rotation[burst], out.residual[burst]
        )
        for sender, response in enumerate(out.response[burst]):
            symbols, values = known.training_symbols[sender], known.training_values[sender]
            energy = least_squares(grid, symbols, values, out.gain[burst, sender], response)
            out.strength[burst, sender], out.delay[burst, sender] = smooth_response(
                response, noise / energy, tables.delays
            )


@kernel
def _track(grid: Array, tables: _Tables, gain: Array, rotation: Array, residual: Array) -> float:
    """Fill in each transmitter's gain, rotation and residual. The noise is what the pilots leave unexplained."""
    symbols, steps = tables.known.tracking_symbols, tables.drift_priors.vectors.shape[1]
    senders, pilots, visits = symbols.shape
    cells, drift = np.empty((pilots, visits), np.complex128), np.empty((senders, 2, steps), np.float32)
    pilot_power, total_residual, total_power = np.empty(senders), 0.0, 0.0
    for sender in range(senders):
        for pilot in range(pilots):
            for visit in range(visits):
                cells[pilot, visit] = grid[symbols[sender, pilot, visit], tables.pilot_columns[pilot]]
        rotation[sender] = find_rotation(cells, senders, tables.reach)
        pilot_power[sender], unexplained = measure_drift(cells, senders, rotation[sender], drift[sender])
        unexplained /= pilots * visits - steps - pilots + 1  # the degrees of freedom that the fit leaves
        residual[sender] = unexplained / tables.known.tracking_amplitude**2
        total_residual += unexplained
        total_power += pilot_power[sender]
    noise = max(total_residual / senders, _LEAST_NOISE * total_power / pilots, TINY)
    spacing = senders * visits / steps
    for sender in range(senders):
        start = 0.5 * (spacing - senders)
        for pilot in range(pilots):
            start += symbols[sender, pilot, 0] / pilots
        drift_noise = noise * steps / (visits * pilot_power[sender])
        trace_gain(
            drift[sender], drift_noise, tables.drift_priors, start, spacing, rotation[sender], gain[sender]
        )
    return noise
