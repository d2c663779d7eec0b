"""The *second pass*: decision-directed estimation of channel and noise, with the first decisions X̂ as training.

They say far more of each carrier than its two pilots do, and of each row more than the pilot carriers do. With the
residual r = y - X̂·F and the noise R, the least-squares correction of relay k's channel is

    ΔF[k] = Σ X̂*[t, k]·r[t] / R[t]  /  Σ |X̂[t, k]|² / R[t]

summed over the slots t, and over a row or a carrier. Each is shrunk by the share of it that is noise. The *misfit*
|r|²/R that remains is the noise of both hops, so cells that a relay heard spoilt show here too, and R is scaled by it.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, kernel, lean_kernel
from teflow._jit.numerics import TINY, power, quantile
from teflow._jit.simd import LANES, broadcast, load, maximum, store, total
from teflow.codes import ALPHA, Constellation, Design, encode
from teflow.phy.frame import Frame

_CHANCE = 4.5
"""How many standard deviations the misfit may stray by chance. Further, and a burst gets a second pass."""
_POOR_FIT = 1.6
"""A mean misfit above this is not the estimate's own error. Empirical."""
_BAD_FIT = 2
"""A codeword with this misfit may be decided wrongly, and counts for less. If most have it, a third pass follows."""
_OUTLIER = 4
"""A correction of more than so many times its noise is believed by itself, whatever the others' scatter."""
_LEAST_ENERGY, _LEAST_SNR = 1e-9, 1e-6
"""They keep the divisions finite for a relay that is silent."""
_BESIDE_CARRIER, _MOST_BESIDE, _LEAST_FACTOR = 0.3, 3, 0.5
"""A carrier's noise: the weight of each carrier beside it, which counts for at most so many times its own misfit,
and the least that it is multiplied by. Empirical."""
_BESIDE_CODEWORD, _LOCAL_SLOPE = 0.2, 2
"""A codeword's noise: the weight of each one beside it, and how fast it grows with a misfit above 1. Empirical."""


class _Space(NamedTuple):
    """The design, and working space. Each array ends in (rows, carriers), padded to whole lanes.

    A complex one is (planes, real and imaginary, rows, carriers).
    """

    width: int
    entries: Array
    """Rows of (relay, slot, variable, the sign of its real part, that of its imaginary), by relay."""
    groups: Array
    received: Array
    channel: Array
    values: Array
    """The decided variables, and α after them."""
    weights: Array
    """1 / R, for each group of slots."""
    residual: Array
    misfit: Array
    """Of each group, and after them of the whole codeword: 1 on average if the noise is as it was said."""
    sums: Array


class Refiner(NamedTuple):
    design: Design
    constellation: Constellation
    width: int
    space: _Space


def make_refiner(frame: Frame) -> Refiner:
    design, width = frame.design, len(frame.layout.data_columns)
    relay, slot = np.nonzero(design.active.T)
    variable, sign = design.variable[slot, relay], design.sign[slot, relay]
    entries = [relay, slot, np.where(variable == ALPHA, design.symbols, variable), sign]
    entries.append(np.where(design.conjugate[slot, relay], -sign, sign))
    shape = frame.layout.payload_codewords // width, -(-width // LANES) * LANES
    values = aligned_zeros(design.symbols + 1, 2, *shape)
    values[-1, 0], values[-1, 1] = design.alpha.real, design.alpha.imag
    space = _Space(
        width,
        np.column_stack(entries),
        design.noise_group,
        aligned_zeros(design.phase2_uses, 2, *shape),
        aligned_zeros(design.relays, 2, *shape),
        values,
        aligned_zeros(design.noise_groups, *shape),
        aligned_zeros(design.phase2_uses, 2, *shape),
        aligned_zeros(design.noise_groups + 1, *shape),
        aligned_zeros(3, *shape),
    )
    return Refiner(design, frame.payload_constellation, width, space)


@kernel
def passes_needed(misfits: Array, width: int, symbols: int) -> Array:
    """For each burst's misfits (codewords,): 0 if plain noise explains them, 2 if most are far too large, or 1."""
    passes, rows = np.zeros(len(misfits), np.int64), misfits.shape[1] // width
    columns = np.empty(width, np.float32)
    for burst in range(len(misfits)):
        large = 0
        whole = by_cell = by_row = by_column = np.float32(0)
        for column in range(width):
            columns[column] = 0
        for row in range(rows):
            line, across = misfits[burst, row * width :], np.float32(0)
            for column in range(width):
                across += line[column]
                large += line[column] > _BAD_FIT * symbols
                by_cell += line[column] * line[column]
                columns[column] += line[column]
            whole, by_row = whole + across, by_row + across * across / np.float32(width)
        for column in range(width):
            by_column += columns[column] * columns[column] / np.float32(rows)
        # An analysis of variance. A codeword's misfit is the sum of `symbols` exponential terms.
        mean = whole / (rows * width)
        variance, common = mean * mean / symbols, whole * mean
        uneven = False
        for squares, freedom in ((by_cell, rows * width - 1), (by_row, rows - 1), (by_column, width - 1)):
            uneven |= squares - common > variance * (freedom + _CHANCE * math.sqrt(3 * freedom) + 1)
        passes[burst] = 2 if 2 * large > rows * width else uneven or mean > _POOR_FIT * symbols
    return passes


def refine(refiner: Refiner, labels: Array, received: Array, channel: Array, noise: Array) -> None:
    """Improve `channel` and `noise` in place. The arrays are those of an `Observation`, for whole payloads."""
    _refine(refiner.space, encode(refiner.design, refiner.constellation, labels), received, channel, noise)


@kernel
def _refine(space: _Space, sent: Array, received: Array, channel: Array, noise: Array) -> None:
    width, weights = space.width, space.weights
    rows, training = weights.shape[1], sent.shape[1] - (len(space.values) - 1)
    for burst in range(len(sent)):
        _unpack(received[burst], space.received, width)
        _unpack(channel[burst], space.channel, width)
        _unpack(sent[burst, training:], space.values, width)
        for row in range(rows):
            for group in range(len(weights)):
                variances = noise[burst, group, row * width :]
                for i in range(width):
                    weights[group, row, i] = np.float32(1) / variances[i]
        _measure(space)
        first = 0
        while first < len(space.entries):
            first = _correlate(space, first)
            own = space.channel[space.entries[first - 1, 0]]
            _correct_carriers(own, space.sums, _correct_rows(own, space.sums), width)
        _measure(space)
        _reweigh(space.misfit, weights, width)
        for row in range(rows):
            for relay in range(channel.shape[1]):
                cells, parts = channel[burst, relay, row * width :], space.channel[relay]
                for i in range(width):
                    cells[i] = complex(parts[0, row, i], parts[1, row, i])
            for group in range(len(weights)):
                variances = noise[burst, group, row * width :]
                for i in range(width):
                    variances[i] = np.float32(1) / weights[group, row, i]


@lean_kernel
def _unpack(planes: Array, parts: Array, width: int) -> None:
    for plane in range(len(planes)):
        for row in range(parts.shape[2]):
            cells, real, imag = planes[plane, row * width :], parts[plane, 0, row], parts[plane, 1, row]
            for i in range(width):
                real[i], imag[i] = cells[i].real, cells[i].imag


@lean_kernel
def _measure(space: _Space) -> None:
    """Fill in the residual y - X·F, and the misfits."""
    entries, groups, values, channel = space.entries, space.groups, space.values, space.channel
    received, residual, misfit, weights = space.received, space.residual, space.misfit, space.weights
    _, rows, width = misfit.shape
    for row in range(rows):
        for i in range(0, width, LANES):
            for slot in range(len(groups)):
                store(residual, (slot, 0, row, i), load(received, (slot, 0, row, i)))
                store(residual, (slot, 1, row, i), load(received, (slot, 1, row, i)))
            for entry in range(len(entries)):
                relay, slot, variable = entries[entry, 0], entries[entry, 1], entries[entry, 2]
                x = entries[entry, 3] * load(values, (variable, 0, row, i))
                y = entries[entry, 4] * load(values, (variable, 1, row, i))
                u, v = load(channel, (relay, 0, row, i)), load(channel, (relay, 1, row, i))
                store(residual, (slot, 0, row, i), load(residual, (slot, 0, row, i)) - x * u + y * v)
                store(residual, (slot, 1, row, i), load(residual, (slot, 1, row, i)) - x * v - y * u)
            whole = broadcast(0)
            for group in range(len(weights)):
                energy, slots = broadcast(0), 0
                for slot in range(len(groups)):
                    if groups[slot] == group:
                        x, y = load(residual, (slot, 0, row, i)), load(residual, (slot, 1, row, i))
                        energy, slots = energy + x * x + y * y, slots + 1
                energy *= load(weights, (group, row, i))
                store(misfit, (group, row, i), energy * (1 / slots))
                whole += energy
            store(misfit, (len(weights), row, i), whole * (1 / len(groups)))


@lean_kernel
def _correlate(space: _Space, first: int) -> int:
    """For the relay whose entries begin at `first`, fill `sums` with X*·residual and |X|², both weighted.

    Returns where the next relay's begin.
    """
    entries, values, residual, misfit = space.entries, space.values, space.residual, space.misfit
    weights, groups, sums, last = space.weights, space.groups, space.sums, first
    while last < len(entries) and entries[last, 0] == entries[first, 0]:
        last += 1
    for row in range(misfit.shape[1]):
        for i in range(0, misfit.shape[2], LANES):
            real = imag = energy = broadcast(0)
            for entry in range(first, last):
                slot, variable = entries[entry, 1], entries[entry, 2]
                if variable < len(values) - 1:  # all the relays send the same α, so it cannot tell them apart
                    x = entries[entry, 3] * load(values, (variable, 0, row, i))
                    y = entries[entry, 4] * load(values, (variable, 1, row, i))
                    u, v = load(residual, (slot, 0, row, i)), load(residual, (slot, 1, row, i))
                    weight = load(weights, (groups[slot], row, i))
                    real, imag = real + weight * (x * u + y * v), imag + weight * (x * v - y * u)
                    energy += weight * (x * x + y * y)
            trust = 1 / maximum(load(misfit, (len(weights), row, i)) * (1 / _BAD_FIT), 1)
            store(sums, (0, row, i), trust * real)
            store(sums, (1, row, i), trust * imag)
            store(sums, (2, row, i), trust * energy)
    return last


@kernel
def _correct_rows(channel: Array, sums: Array) -> Array:
    """Correct one relay's gain in each row. The scatter of the corrections tells how much of each is noise.

    Returns each row's turn against the middle one, and leaves in `sums` what is unexplained, with that turn taken out.
    """
    _, rows, width = channel.shape
    gains, energies, turns = np.empty(rows, np.complex128), np.empty(rows), np.empty(rows, np.complex64)
    mean, whole = 0j, TINY
    for row in range(rows):
        real = imag = energy = turn_x = turn_y = broadcast(0)
        for i in range(0, width, LANES):
            u, v = load(channel, (0, row, i)), load(channel, (1, row, i))
            x, y = load(sums, (0, row, i)), load(sums, (1, row, i))
            real, imag = real + x * u + y * v, imag + y * u - x * v
            energy += load(sums, (2, row, i)) * (u * u + v * v)
            x, y = load(channel, (0, rows // 2, i)), load(channel, (1, rows // 2, i))
            turn_x, turn_y = turn_x + u * x + v * y, turn_y + v * x - u * y
        energies[row], turn = total(energy) + _LEAST_ENERGY, complex(total(turn_x), total(turn_y)) + TINY
        gains[row] = complex(total(real), total(imag)) * (1 / energies[row])
        turns[row] = turn * (1 / abs(turn))
        mean, whole = mean + gains[row] * energies[row], whole + energies[row]
    mean, scatter = mean * (1 / whole), 0.0
    for row in range(rows):
        scatter += (power(gains[row] - mean) * energies[row] - 1) / whole
    for row in range(rows):
        snr = max(scatter * energies[row], power(gains[row] - mean) * energies[row] - _OUTLIER, 0.0)
        gain = np.complex64(mean + (gains[row] - mean) * (snr / (1 + snr)))
        c, s = turns[row].real, turns[row].imag
        for i in range(0, width, LANES):
            u, v = load(channel, (0, row, i)), load(channel, (1, row, i))
            step_x, step_y = u * gain.real - v * gain.imag, u * gain.imag + v * gain.real
            store(channel, (0, row, i), u + step_x)
            store(channel, (1, row, i), v + step_y)
            energy = load(sums, (2, row, i))
            x, y = load(sums, (0, row, i)) - energy * step_x, load(sums, (1, row, i)) - energy * step_y
            store(sums, (0, row, i), x * c + y * s)
            store(sums, (1, row, i), y * c - x * s)
    return turns


@kernel
def _correct_carriers(channel: Array, sums: Array, turns: Array, carriers: int) -> None:
    """Correct one relay's response on each carrier likewise."""
    _, rows, width = channel.shape
    totals, excess, weight = np.empty((3, width), np.float32), broadcast(0), broadcast(0)
    for i in range(0, width, LANES):
        x = y = energy = broadcast(0)
        for row in range(rows):
            x, y = x + load(sums, (0, row, i)), y + load(sums, (1, row, i))
            energy += load(sums, (2, row, i))
        energy += TINY
        store(totals, (0, i), x)
        store(totals, (1, i), y)
        store(totals, (2, i), energy)
        excess, weight = excess + x * (x / energy) + y * (y / energy), weight + energy
    scatter = max(total(excess) - carriers, 0.0) / total(weight)
    for i in range(0, width, LANES):
        x, y, energy = load(totals, (0, i)), load(totals, (1, i)), load(totals, (2, i))
        snr = maximum(x * (x / energy) + y * (y / energy) - _OUTLIER, scatter * energy)
        prior = energy / maximum(snr, _LEAST_SNR)
        for row in range(rows):
            # A codeword is left out of its own estimate, or a wrong decision would confirm itself.
            scale = 1 / (energy - load(sums, (2, row, i)) + prior)
            u, v = (x - load(sums, (0, row, i))) * scale, (y - load(sums, (1, row, i))) * scale
            c, s = turns[row].real, turns[row].imag
            store(channel, (0, row, i), load(channel, (0, row, i)) + u * c - v * s)
            store(channel, (1, row, i), load(channel, (1, row, i)) + u * s + v * c)


@kernel
def _reweigh(misfit: Array, weights: Array, carriers: int) -> None:
    """Scale each group's noise by its row and its carrier, and a codeword's by what is left around it."""
    groups, rows, width = weights.shape
    by_row, by_column = np.empty(rows, np.float32), np.empty(width, np.float32)
    factors, left = np.ones(width, np.float32), np.zeros((rows, width + 2), np.float32)
    for group in range(groups):
        for row in range(rows):
            across = broadcast(0)
            for i in range(0, width, LANES):
                across += load(misfit, (group, row, i))
            by_row[row] = total(across) / carriers
        usual = quantile(by_row, 0.5) + TINY
        for row in range(rows):
            by_row[row] = usual / by_row[row] if by_row[row] > _POOR_FIT * usual else 1
        for i in range(0, width, LANES):
            down = broadcast(0)
            for row in range(rows):
                down += by_row[row] * load(misfit, (group, row, i))
            store(by_column, (i,), down * (1 / rows))
        for i in range(carriers):
            own, before, after = (
                by_column[i],
                by_column[abs(i - 1)],
                by_column[i + 1 if i + 1 < carriers else i - 1],
            )
            beside = min(before, _MOST_BESIDE * own) + min(after, _MOST_BESIDE * own)
            factors[i] = 1 / max(own + _BESIDE_CARRIER * (beside - 2 * own), own / _POOR_FIT, _LEAST_FACTOR)
        for row in range(rows):
            for i in range(0, width, LANES):
                scale = by_row[row] * load(factors, (i,))
                store(weights, (group, row, i), scale * load(weights, (group, row, i)))
                share = scale * load(misfit, (group, row, i)) * (1 / groups)
                store(left, (row, i + 1), load(left, (row, i + 1)) + share)
    for row in range(rows):
        for i in range(0, width, LANES):
            here, sides = load(left, (row, i + 1)), load(left, (row, i)) + load(left, (row, i + 2))
            scale = 1 / maximum(_LOCAL_SLOPE * (here + _BESIDE_CODEWORD * (sides - 2 * here) - 1), 1)
            for group in range(groups):
                store(weights, (group, row, i), scale * load(weights, (group, row, i)))
