"""Repairs the known cells of a disturbed burst, so that channel estimation may take its noise to be even.

A cell that a neighbour hit is drawn towards what the other cells predict for it, until it holds no more than
the receiver's own noise. The demodulator says which cells to doubt; one that fits badly is doubted too.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel, lean_kernel
from teflow._jit.numerics import TINY, average, phasor, power, quantile
from teflow.phy.frame.layout import KnownCells
from teflow.phy.tracking import find_rotation

_ROUNDS = 2
_HARMLESS = 1.2
_OUTLIER = 7.0
"""A misfit of this many variances is no chance."""


class Interference(NamedTuple):
    """What neighbours did to some of a batch of grids."""

    bursts: Array
    """Which of them."""
    noise: Array
    """For each of those, float32 in a grid's shape: the power that was added to each cell."""


class Plan(NamedTuple):
    known: KnownCells
    pilot_columns: Array
    carriers: Array
    probe_symbols: Array
    reach: float
    """The largest turn per symbol to look for."""


@lean_kernel
def mend(grids: Array, interference: Interference, plan: Plan) -> None:
    """Repair the disturbed grids in place."""
    for i, burst in enumerate(interference.bursts):
        grid, added = grids[burst], interference.noise[i]
        noise = np.float32(_mend_grid(grid, added, plan))
        for symbol in plan.probe_symbols:
            for column in range(grid.shape[1]):
                grid[symbol, column] *= math.sqrt(noise / (noise + added[symbol, column]))


@kernel
def _mend_grid(grid: Array, interference: Array, plan: Plan) -> float:
    """Returns the receiver's own noise in a cell."""
    known, pilot_columns, carriers, _, reach = plan
    senders, pilots, visits = known.tracking_symbols.shape
    cells, added = np.empty((senders, pilots, visits), np.complex128), np.empty((senders, pilots, visits))
    sizes = np.empty(cells.size, np.float32)
    for i, (sender, pilot, visit) in enumerate(np.ndindex(senders, pilots, visits)):
        place = known.tracking_symbols[sender, pilot, visit], pilot_columns[pilot]
        cells[sender, pilot, visit], added[sender, pilot, visit], sizes[i] = (
            grid[place],
            interference[place],
            power(grid[place]),
        )
    level = quantile(sizes, 0.75) + TINY
    rotations, trusted, count = np.empty(senders), np.empty((pilots, visits), np.complex128), 0
    for sender in range(senders):
        for pilot, visit in np.ndindex(pilots, visits):
            trusted[pilot, visit] = cells[sender, pilot, visit] * (
                level / (level + 10 * added[sender, pilot, visit])
            )
        rotations[sender] = find_rotation(trusted, senders, reach)
        turn = phasor(-rotations[sender] * senders)
        for pilot in range(pilots):
            angle = 1 + 0j
            for visit in range(1, visits):
                angle *= turn
                cells[sender, pilot, visit] *= angle
                sizes[count] = 0.5 * power(cells[sender, pilot, visit] - cells[sender, pilot, visit - 1])
                count += 1
    noise = max(quantile(sizes[:count], 0.4) / -math.log(0.6), 1e-9 * level)

    drift, gain = np.empty(visits, np.complex128), np.empty(len(grid), np.complex128)
    for sender in range(senders):
        _mend_pilots(cells[sender], added[sender], noise, drift)
        turn, angle = phasor(rotations[sender]), 1 + 0j
        visit, next_visit = 0, known.tracking_symbols[sender, 0, 0] + senders
        for symbol in range(len(grid)):
            if symbol == next_visit and visit + 1 < visits:
                visit, next_visit = visit + 1, next_visit + senders
            gain[symbol], angle = drift[visit] * angle, angle * turn
        _mend_training(
            grid,
            interference,
            known.training_symbols[sender],
            known.training_values[sender],
            gain,
            carriers,
            noise,
        )
        turn = phasor(rotations[sender] * senders)
        for pilot in range(pilots):
            angle = 1 + 0j
            for visit in range(visits):
                grid[known.tracking_symbols[sender, pilot, visit], pilot_columns[pilot]] = (
                    cells[sender, pilot, visit] * angle
                )
                angle *= turn
    return noise


@kernel
def _mend_pilots(cells: Array, added: Array, noise: float, drift: Array) -> None:
    """Fit cells (carriers, visits) with a value for each carrier, times a `drift` that all share."""
    pilots, visits = cells.shape
    weights, means, misfits = (
        np.empty((pilots, visits)),
        np.empty(pilots, np.complex128),
        np.empty(visits, np.float32),
    )
    fits, energies = np.empty(visits, np.complex128), np.empty(visits)
    for pilot, visit in np.ndindex(pilots, visits):
        weights[pilot, visit] = noise / (noise + added[pilot, visit])
    for _ in range(_ROUNDS):
        for visit in range(visits):
            fits[visit] = energies[visit] = 0
        for pilot in range(pilots):
            mean, weight = 0j, TINY
            for visit in range(visits):
                mean, weight = (
                    mean + weights[pilot, visit] * cells[pilot, visit],
                    weight + weights[pilot, visit],
                )
            mean = means[pilot] = mean * (1 / weight)
            for visit in range(visits):
                fits[visit] += weights[pilot, visit] * cells[pilot, visit] * mean.conjugate()
                energies[visit] += weights[pilot, visit] * power(mean)
        for visit in range(visits):
            # The gain is taken to stray by about a tenth.
            fit, energy = 100 * noise + 0j, 100 * noise
            for other in range(max(visit - 2, 0), min(visit + 3, visits)):
                fit, energy = fit + fits[other], energy + energies[other]
            drift[visit] = fit * (1 / energy)
        for pilot in range(pilots):
            for visit in range(visits):
                misfits[visit] = power(cells[pilot, visit] - means[pilot] * drift[visit])
            usual = quantile(misfits, 0.5) / math.log(2) if average(misfits) > 3 * noise else noise
            usual = usual if usual > 3 * noise else noise
            for visit in range(visits):
                variance = max(usual, noise + added[pilot, visit])
                weights[pilot, visit] = noise / (
                    misfits[visit] if misfits[visit] > _OUTLIER * variance else variance
                )
    for pilot, visit in np.ndindex(pilots, visits):
        expected = means[pilot] * drift[visit]
        cells[pilot, visit] = expected + math.sqrt(weights[pilot, visit]) * (cells[pilot, visit] - expected)


@kernel
def _mend_training(
    grid: Array,
    interference: Array,
    symbols: Array,
    values: Array,
    gain: Array,
    carriers: Array,
    noise: float,
) -> None:
    """Each carrier's response is predicted from those beside it, as if it were a random walk about its delay."""
    visits, count = symbols.shape
    seen, variances = np.empty((visits, count), np.complex128), np.empty((visits, count))
    scales = np.empty((visits, count), np.complex128)
    for visit, column in np.ndindex(visits, count):
        symbol = symbols[visit, column]
        scale = scales[visit, column] = values[visit, column] * gain[symbol]
        seen[visit, column] = grid[symbol, column] * scale.conjugate() * (1 / (power(scale) + TINY))
        variances[visit, column] = (noise + interference[symbol, column]) / (power(scale) + TINY)
    # A response may change fast across carriers, so visits that agree are believed, whatever else is said.
    told, discord = np.empty((visits, count)), np.zeros(count)
    for column in range(count):
        for visit in range(1, visits):
            discord[column] = max(discord[column], power(seen[visit, column] - seen[0, column]))
        for visit in range(visits):
            least = noise / (power(scales[visit, column]) + TINY)
            told[visit, column] = variances[visit, column] = min(
                variances[visit, column], least + 2 * discord[column]
            )
    means, precisions = np.empty(count, np.complex128), np.empty(count)
    guesses, doubts = np.empty(count, np.complex128), np.empty(count)
    for each in range(_ROUNDS + 1):
        for column in range(count):
            mean, precision = 0j, 0.0
            for visit in range(visits):
                weight = 1 / variances[visit, column]
                mean, precision = mean + seen[visit, column] * weight, precision + weight
            means[column], precisions[column] = mean * (1 / precision), precision
        _predict_from_others(means, precisions, carriers, guesses, doubts)
        changed = False
        for column in range(count if each < _ROUNDS else 0):
            for visit in range(visits):
                misfit = min(power(seen[visit, column] - guesses[column]), 2 * discord[column])
                variance = told[visit, column]
                if misfit > _OUTLIER * max(variance + doubts[column], 4 * variance):
                    variance = misfit
                changed |= not 0.5 * variance < variances[visit, column] < 2 * variance
                variances[visit, column] = variance
        if not changed:
            break
    for visit, column in np.ndindex(visits, count):
        scale = scales[visit, column]
        variance = variances[visit, column] * power(scale)
        if variance > _HARMLESS * noise:
            own = precisions[column] * doubts[column] / (1 + precisions[column] * doubts[column])
            expected = guesses[column] + own * (means[column] - guesses[column])
            trust = math.sqrt(noise / variance)
            grid[symbols[visit, column], column] = scale * (
                expected + trust * (seen[visit, column] - expected)
            )


@kernel
def _predict_from_others(
    means: Array, precisions: Array, carriers: Array, guesses: Array, doubts: Array
) -> None:
    """Each carrier's value and variance, given all but itself: a Kalman filter from either end."""
    count = len(means)
    slope, steps = 0j, np.empty(count - 1, np.float32)
    for i in range(count - 1):
        step = means[i + 1] * means[i].conjugate()
        slope += step * (min(precisions[i], precisions[i + 1]) * (carriers[i + 1] - carriers[i] == 1))
    slope = slope * (1 / abs(slope)) if slope else 1 + 0j
    for i in range(count - 1):
        steps[i] = power(means[i + 1] - means[i] * slope)
    usual = quantile(steps, 0.5) / math.log(2)
    for i in range(count - 1):
        steps[i] = 1 / precisions[i] + 1 / precisions[i + 1]
    wander = max(usual - quantile(steps, 0.5), 0.05 * usual) + TINY
    for column in range(count):
        guesses[column] = doubts[column] = 0
    rising = falling = 0j
    sure_rising = sure_falling = 0.0
    for low in range(count - 1):
        high = count - 1 - low
        sure_rising += precisions[low]
        sure_falling += precisions[high]
        rising = (rising + (means[low] - rising) * (precisions[low] / sure_rising)) * slope
        falling = (falling + (means[high] - falling) * (precisions[high] / sure_falling)) * slope.conjugate()
        if carriers[low + 1] - carriers[low] > 1:  # both pass the unused middle carrier at once
            rising, falling = rising * slope, falling * slope.conjugate()
        sure_rising, sure_falling = (
            sure_rising / (1 + sure_rising * wander),
            sure_falling / (1 + sure_falling * wander),
        )
        guesses[low + 1] += rising * sure_rising
        doubts[low + 1] += sure_rising
        guesses[high - 1] += falling * sure_falling
        doubts[high - 1] += sure_falling
    for column in range(count):
        doubts[column] = 1 / doubts[column]
        guesses[column] *= doubts[column]
