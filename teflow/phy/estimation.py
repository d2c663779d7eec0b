"""Channel estimation from a grid's known cells: one transmitter at a relay, K at the destination.

Each channel is taken to be a response across carriers times a gain that changes along the burst.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, contiguous, kernel, lean_kernel
from teflow._jit.numerics import TINY, phasor, power, vertex
from teflow._jit.simd import LANES, broadcast, load, store
from teflow.phy import mending
from teflow.phy.frame.layout import Layout
from teflow.phy.smoothing import PriorBank, delay_priors, drift_priors, smooth
from teflow.phy.tracking import find_rotation, measure_drift, trace_gain

_MAX_DRIFT_STEPS = 24
_DELAY_STEP = 0.5
_FLOAT32_FLOOR = 1e-9


class Estimate(NamedTuple):
    response: Array
    """(bursts, transmitters, carriers)."""
    gain: Array
    """(bursts, transmitters, symbols), near 1 in size."""
    noise: Array
    """(bursts,): the receiver's noise power in a cell."""
    strength: Array
    """(bursts, transmitters): the mean power of the response."""
    delay: Array
    """(bursts, transmitters), in samples."""
    rotation: Array
    """(bursts, transmitters), in radians per symbol."""
    residual: Array
    """(bursts, transmitters): the power of the pilots' error."""


class _Tables(NamedTuple):
    pilot_columns: Array
    tracking_symbols: Array
    tracking_amplitude: float
    training_symbols: Array
    training_values: Array
    reach: float
    carrier_angles: Array
    steering: Array
    """(carriers, 2, delays), for the positive ones of both, padded to whole lanes."""
    delays: int
    delay_bank: PriorBank
    drift_bank: PriorBank


class Estimator:
    def __init__(self, layout: Layout, phase: int) -> None:
        known = layout.known_cells(phase)
        self._senders, _, visits = known.tracking_symbols.shape
        angles = 2 * np.pi * layout.carriers / layout.fft_size
        delays = np.arange(-layout.prefix, layout.prefix + _DELAY_STEP, _DELAY_STEP)
        turns = np.exp(1j * angles[len(angles) // 2 :, None] * delays[len(delays) // 2 + 1 :])
        steering = aligned_zeros(len(turns), 2, -(-turns.shape[1] // LANES) * LANES)
        steering[:, 0, : turns.shape[1]], steering[:, 1, : turns.shape[1]] = turns.real, turns.imag
        # Wide enough for what the synchroniser leaves at low SNR, and short of the pilots' first alias.
        reach = min(max(0.06, 4 * np.pi / layout.shape[phase][0]), 0.9 * np.pi / self._senders)
        self._tables = _Tables(
            layout.pilot_columns,
            *known,
            float(reach),
            angles,
            steering,
            len(delays),
            delay_priors(tuple(layout.carriers.tolist()), layout.fft_size, layout.prefix),
            drift_priors(min(visits, _MAX_DRIFT_STEPS)),
        )
        probes = layout.probe_symbols if phase == 2 else layout.probe_symbols[:0]
        self._mending = mending.Plan(known, layout.pilot_columns, layout.carriers, probes, float(reach))

    def mend(self, grids: Array, interference: mending.Interference | None) -> Array:
        """`grids`, or a copy in which the known cells of the disturbed ones are repaired."""
        if interference:
            mending.mend(grids := np.array(grids, np.complex64), interference, self._mending)
        return grids

    def __call__(self, grids: Array) -> Estimate:
        bursts, symbols, carriers = grids.shape
        response = np.empty((bursts, self._senders, carriers), np.complex64)
        gain = np.empty((bursts, self._senders, symbols), np.complex64)
        noise, figures = np.empty(bursts), np.empty((4, bursts, self._senders))
        _estimate(contiguous(grids, np.complex64), self._tables, response, gain, noise, figures)
        return Estimate(response, gain, noise, *figures)


@kernel
def _estimate(
    grids: Array, tables: _Tables, response: Array, gain: Array, noise: Array, figures: Array
) -> None:
    senders, pilots, visits = tables.tracking_symbols.shape
    steps = tables.drift_bank.vectors.shape[1]
    cells = np.empty((pilots, visits), np.complex128)
    drift = np.empty((senders, 2, steps), np.float32)
    pilot_power = np.empty(senders)
    pilot_energy = tables.tracking_amplitude**2
    for burst in range(len(grids)):
        grid, rotation, residual = grids[burst], figures[2, burst], figures[3, burst]
        total_residual = total_power = 0.0
        for sender in range(senders):
            for pilot in range(pilots):
                for visit in range(visits):
                    cells[pilot, visit] = grid[
                        tables.tracking_symbols[sender, pilot, visit], tables.pilot_columns[pilot]
                    ]
            rotation[sender] = find_rotation(cells, senders, tables.reach)
            pilot_power[sender], unexplained = measure_drift(cells, senders, rotation[sender], drift[sender])
            unexplained /= pilots * visits - steps - pilots + 1
            residual[sender] = unexplained / pilot_energy
            total_residual += unexplained
            total_power += pilot_power[sender]
        noise[burst] = max(total_residual / senders, _FLOAT32_FLOOR * total_power / pilots, TINY)
        for sender in range(senders):
            spacing = senders * visits / steps
            start = 0.5 * (spacing - senders)
            for pilot in range(pilots):
                start += tables.tracking_symbols[sender, pilot, 0] / pilots
            drift_noise = noise[burst] * steps / (visits * pilot_power[sender])
            trace_gain(
                drift[sender],
                drift_noise,
                tables.drift_bank,
                start,
                spacing,
                rotation[sender],
                gain[burst, sender],
            )
            out = response[burst, sender]
            energy = _least_squares(grid, tables, sender, gain[burst, sender], out)
            figures[0, burst, sender], figures[1, burst, sender] = _smooth_response(
                out, noise[burst] / energy, tables
            )


@lean_kernel
def _least_squares(grid: Array, tables: _Tables, sender: int, gain: Array, response: Array) -> float:
    """Fill `response` from the training cells, and return the mean energy spent on each carrier."""
    symbols, values = tables.training_symbols[sender], tables.training_values[sender]
    mean_energy = 0.0
    for column in range(len(response)):
        total, energy = 0j, 1e-6
        for visit in range(len(symbols)):
            expected = values[visit, column] * gain[symbols[visit, column]]
            total += grid[symbols[visit, column], column] * expected.conjugate()
            energy += power(expected)
        response[column] = total * (1 / energy)
        mean_energy += energy
    return mean_energy / len(response)


@kernel
def _smooth_response(response: Array, noise: float, tables: _Tables) -> tuple[float, float]:
    """Smooth a response in place about its delay. Returns its mean power and that delay."""
    count = len(response)
    strength = 0.0
    for value in response:
        strength += power(value) / count
    scale = max(strength - noise, 0.02 * noise)
    peak, centroid = _locate_echoes(response, noise, tables)
    parts, ramp = np.empty((2, 2, count), np.float32), np.empty((2, count), np.complex128)
    best, best_evidence = 0, -np.inf
    # One path is fitted best about its peak, and a cluster of echoes about its centre.
    for choice in range(1 if abs(peak - centroid) < 0.5 * _DELAY_STEP else 2):
        _fill_ramp(tables.carrier_angles, centroid if choice else peak, ramp[choice])
        for column in range(count):
            value = response[column] * ramp[choice, column]
            parts[choice, 0, column], parts[choice, 1, column] = value.real, value.imag
        evidence = smooth(parts[choice], noise, scale, tables.delay_bank)
        if evidence > best_evidence:
            best, best_evidence = choice, evidence
    strength = 0.0
    for column in range(count):
        response[column] = (
            complex(parts[best, 0, column], parts[best, 1, column]) * ramp[best, column].conjugate()
        )
        strength += power(response[column]) / count
    return strength, centroid if best else peak


@lean_kernel
def _fill_ramp(angles: Array, delay: float, ramp: Array) -> None:
    half = len(angles) // 2
    turn = value = phasor(angles[half] * delay)
    for i in range(half):
        ramp[half + i], ramp[half - 1 - i] = value, value.conjugate()
        value *= turn


@kernel
def _profile_delays(response: Array, steering: Array, profile: Array) -> None:
    """The power at each delay. Carriers and delays both come in mirrored pairs, which share their products."""
    half, middle = len(steering), len(profile) // 2
    pairs, sums = np.empty((half, 2), np.complex64), np.empty((4, steering.shape[2]), np.float32)
    whole = 0j
    for k in range(half):
        upper, lower = response[half + k], response[half - 1 - k]
        pairs[k, 0], pairs[k, 1] = upper + lower, upper - lower
        whole += upper + lower
    for i in range(0, middle, LANES):
        xc = xs = yc = ys = broadcast(0)
        for k in range(half):
            even, odd, c, s = pairs[k, 0], pairs[k, 1], load(steering, (k, 0, i)), load(steering, (k, 1, i))
            xc, xs, yc, ys = xc + even.real * c, xs + odd.real * s, yc + even.imag * c, ys + odd.imag * s
        store(sums, (0, i), xc - ys)
        store(sums, (1, i), yc + xs)
        store(sums, (2, i), xc + ys)
        store(sums, (3, i), yc - xs)
    profile[middle] = power(whole)
    for i in range(middle):
        profile[np.uint64(middle + 1 + i)] = np.float64(sums[0, i]) ** 2 + np.float64(sums[1, i]) ** 2
        profile[np.uint64(middle - 1 - i)] = np.float64(sums[2, i]) ** 2 + np.float64(sums[3, i]) ** 2


@kernel
def _locate_echoes(response: Array, noise: float, tables: _Tables) -> tuple[float, float]:
    """The delay of the strongest path, and the centre of all that stand out of the noise."""
    count, profile = tables.delays, np.empty(tables.delays, np.float64)
    _profile_delays(response, tables.steering, profile)
    best = count // 2
    for i in range(1, count - 1):
        if profile[i] > profile[best]:
            best = i
    shift = vertex(math.sqrt(profile[best - 1]), math.sqrt(profile[best]), math.sqrt(profile[best + 1]))
    peak = (best + shift - count // 2) * _DELAY_STEP
    # One Newton step on the phase slope takes the parabola's bias out.
    ramp = np.empty(len(response), np.complex128)
    _fill_ramp(tables.carrier_angles, peak, ramp)
    total, slope, width = 0j, 0j, 0.0
    for column in range(len(response)):
        total += response[column] * ramp[column]
        slope += response[column] * ramp[column] * tables.carrier_angles[column]
        width += tables.carrier_angles[column] ** 2 / len(response)
    peak -= min(0.1, max(-0.1, (slope * total.conjugate()).imag / (width * power(total) + TINY)))
    threshold = max(6 * noise * len(response), 0.06 * profile[best])
    weight, moment = TINY, TINY * peak
    for i in range(count):
        excess = max(profile[i] - threshold, 0.0)
        weight += excess
        moment += excess * (i - count // 2) * _DELAY_STEP
    return peak, moment / weight
