"""Phase tracking: one transmitter's gain along a burst, from its cells Y[c, v] on pilot carrier c at *visit* v.

    a[s] = (1 + d[s])·exp(jωs)

The residual CFO ω is the peak of the periodogram Σ_c |Σᵥ Y[c, v]·exp(-jωs(v))|², which is its maximum-likelihood
estimate. The *drift* d is the common phase error and any fading. It is measured by least squares in a few steps along
the burst, smoothed by `lmmse`, and interpolated linearly.
"""

import math

import numpy as np

from teflow._jit import Array, kernel, lean_kernel
from teflow._jit.numerics import TINY, fill_phasors, phasor, power, vertex
from teflow._jit.register import WIDTH, broadcast, load_parts
from teflow._jit.simd import store
from teflow.phy.estimation.lmmse import PriorBank, smooth

RESIDUAL_TURN, RESIDUAL_TURNS_IN_BURST = 0.06, 2
"""The CFO that synchronisation may leave at low SNR: radians in a symbol, or whole turns in a short burst.
Empirical."""
_ALIAS_MARGIN = 0.9
"""That ends at this share of the pilots' first alias. A relay's own error in tuning is looked for right up to it."""
_FAR_RATIO = 3
"""A peak out there must be so many times the best near one, which noise seldom makes it."""
_ALIASED_FROM = 0.25
"""Of π / stride. An alias of a smaller ω would leak too much between the carriers to be decoded anyway."""
LEAST_NOISE = 1e-9
"""Against a pilot's power: single precision ends here."""
_ZOOM = 8
"""A parabola is only near the peak's true shape; a second, so many times narrower, removes its bias."""


@lean_kernel
def find_rotation(cells: Array, stride: int, reach: float) -> float:
    """ω in radians per symbol, of cells (carriers, visits) that lie `stride` symbols apart, one for each relay.

    It is likely to be within ± `reach`.

    The number of carriers is even.
    """
    step = 0.5 * math.pi / (cells.shape[1] * stride)  # a quarter of the peak's half width
    near = int(min(reach, _ALIAS_MARGIN * math.pi / stride) / step)
    centre, peak = _find_peak(cells, 0.0, step * stride, near)
    # By Cauchy-Schwarz, no peak exceeds the visits times the energy; so a clear one ends the search.
    if stride > 1 and _FAR_RATIO * peak < cells.shape[1] * _energy(cells):
        far, far_peak = _find_peak(cells, 0.0, step * stride, 2 * cells.shape[1])
        centre = far if far_peak > _FAR_RATIO * peak else centre
    return _find_peak(cells, centre, step * stride / _ZOOM, 0)[0] / stride


@kernel
def _find_peak(cells: Array, centre: float, step: float, steps: int) -> tuple[float, float]:
    """The periodogram's peak within so many `steps` of `centre`: its place in radians per visit, and its height."""
    middle, count = steps + 1, 2 * steps + 3
    turns = np.empty(-(-count // WIDTH) * WIDTH, np.complex64)
    strength = np.empty(len(turns), np.float32)
    fill_phasors(phasor(middle * step - centre), phasor(-step), turns)
    for i in range(0, count, WIDTH):
        c, s = load_parts(turns, (i,))
        energy = broadcast(0)
        for carrier in range(0, cells.shape[0], 2):  # two at a time hide each other's latency
            x = y = u = v = broadcast(0)
            for visit in range(cells.shape[1] - 1, -1, -1):
                first, second = cells[carrier, np.uint64(visit)], cells[carrier + 1, np.uint64(visit)]
                x, y = x * c + (first.real - y * s), x * s + (first.imag + y * c)
                u, v = u * c + (second.real - v * s), u * s + (second.imag + v * c)
            energy += x * x + y * y + u * u + v * v
        store(strength, (i,), energy)
    best = middle
    for i in range(1, count - 1):
        best = i if strength[i] > strength[best] else best
    shift = vertex(strength[best - 1], strength[best], strength[best + 1])
    return centre + (best - middle + shift) * step, strength[best]


@lean_kernel
def _energy(cells: Array) -> float:
    energy = 0.0
    for row in cells:
        for visit in range(len(row)):
            energy += power(row[visit])
    return energy


@lean_kernel
def resolve_alias(grid: Array, symbols: Array, rotation: float, stride: int) -> float:
    """`rotation`, or its alias on the other side of zero, which the pilot carriers cannot tell from it.

    The training at `symbols` (visits, carriers) can, since it comes one symbol sooner on each next carrier. So a
    wrong ω turns the response by 2π / stride from carrier to carrier, as only a delay of N / stride would.
    """
    if abs(rotation) * stride < _ALIASED_FROM * math.pi:
        return rotation
    step = 0j
    for row in symbols:
        for column in range(1, len(row)):
            if row[column] == row[column - 1] - 1:
                step += grid[row[column - 1], column - 1] * grid[row[column], column].conjugate()
    alias = rotation - math.copysign(2 * math.pi / stride, rotation)
    return alias if (step * phasor(-alias)).real > (step * phasor(-rotation)).real else rotation


@kernel
def measure_drift(cells: Array, stride: int, rotation: float, drift: Array) -> tuple[float, float]:
    """Fill `drift` (real and imaginary, steps) with d, once `rotation` is taken out of `cells`.

    Returns the power summed over the carriers, and the energy that no common gain explains.
    """
    carriers, visits = cells.shape
    steps = drift.shape[1]
    means = np.zeros(carriers, np.complex128)
    turn, angle = phasor(-rotation * stride), 1 + 0j
    for visit in range(visits):
        for carrier in range(carriers):
            cells[carrier, visit] *= angle
            means[carrier] += cells[carrier, visit] * (1 / visits)
        angle *= turn
    strength = TINY
    for carrier in range(carriers):
        strength += power(means[carrier])
    residual = 0.0
    for step in range(steps):
        first, last = step * visits // steps, (step + 1) * visits // steps
        gain = 0j
        for visit in range(np.uint64(first), np.uint64(last)):
            for carrier in range(carriers):
                gain += cells[carrier, visit] * means[carrier].conjugate()
        gain *= 1 / (strength * (last - first))
        drift[0, step], drift[1, step] = gain.real - 1, gain.imag
        for visit in range(np.uint64(first), np.uint64(last)):
            for carrier in range(carriers):
                residual += power(cells[carrier, visit] - gain * means[carrier])
    return strength, residual


@lean_kernel
def trace_gain(
    drift: Array, noise: float, priors: PriorBank, start: float, spacing: float, rotation: float, gain: Array
) -> None:
    """Fill `gain` (symbols,) with a, from the drift measured at symbols `start`, `start` + `spacing`, ..."""
    smooth(drift, noise, 1.0, priors)
    last = drift.shape[1] - 1
    turn, angle = phasor(rotation), 1 + 0j
    for symbol in range(len(gain)):
        place = min(max((symbol - start) / spacing, 0.0), float(last))
        step = min(int(place), last - 1)
        share, before, after = place - step, np.uint64(step), np.uint64(step + 1)
        real = 1 + (1 - share) * drift[0, before] + share * drift[0, after]
        imag = (1 - share) * drift[1, before] + share * drift[1, after]
        gain[symbol] = complex(real, imag) * angle
        angle *= turn
