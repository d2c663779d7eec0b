"""Decisions and max-log LLRs for one symbol of a tile.

The inputs are `matched` and `energy` (2, TILE) from the matched filter. A slicer fills `label` (TILE,)
and `point` (2, TILE) and, if `llrs` (bits, TILE) has any rows, those too. `metrics` is scratch.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.simd import LANES, broadcast, floor, gray, if_less, load, maximum, minimum, store
from teflow.codes.constellation import Constellation
from teflow.codes.tiles import TILE

_HUGE, _TINY = 3e38, 1e-30


class Grid(NamedTuple):
    """Rectangular QAM: the points are step · (a + ib), where a and b run over levels 2 apart around 0."""

    bits_i: int
    bits_q: int
    step: np.complex64


@lru_cache(maxsize=256)
def grid_of(constellation: Constellation) -> Grid | None:
    """The grid for slice_grid_tile, if the constellation has one."""
    if constellation.grid is None:
        return None
    i, q = constellation.grid
    step = constellation.points[0] / complex(1 - i, 1 - q)
    return Grid(i.bit_length() - 1, q.bit_length() - 1, np.complex64(step))


def metric_rows(constellation: Constellation) -> int:
    """The rows that `metrics` must have."""
    return max(constellation.grid or [len(constellation.points)])


@lean_kernel
def bit_llrs(metrics: Array, bits: int, llrs: Array, first: int) -> None:
    """LLRs into rows `first` on, from the least metric under each label of `bits` bits."""
    for bit in range(bits):
        half = 1 << (bits - 1 - bit)
        for lane in range(0, TILE, LANES):
            least_zero = least_one = broadcast(_HUGE)
            for label in range(half):
                zero, one = load(metrics, (label, lane)), load(metrics, (label + half, lane))
                least_zero, least_one = minimum(zero, least_zero), minimum(one, least_one)
                # Folding the upper half of the labels onto the lower takes this bit out of the later ones.
                store(metrics, (label, lane), minimum(zero, one))
            store(llrs, (first + bit, lane), least_one - least_zero)


@lean_kernel
def slice_grid_tile(
    grid: Grid, matched: Array, energy: Array, label: Array, point: Array, llrs: Array, metrics: Array
) -> None:
    """Slice rotated rectangular QAM exactly, in O(√M).

    For each level a of one axis the metric is a parabola in the other's level b, so the best b is found by
    rounding. Scanning Q, which has the fewer levels, decides. I is scanned only for its LLRs.
    """
    c, s = grid.step.real, grid.step.imag
    for scan_q in range(0 if len(llrs) else 1, 2):
        a_bits, b_bits = (grid.bits_q, grid.bits_i) if scan_q else (grid.bits_i, grid.bits_q)
        a_re, a_im, b_re, b_im = (-s, c, c, s) if scan_q else (c, s, -s, c)
        a_levels, a_edge, b_edge = 1 << a_bits, broadcast((1 << a_bits) - 1), broadcast((1 << b_bits) - 1)
        for lane in range(0, TILE, LANES):
            e_re, e_im = load(energy, (0, lane)), load(energy, (1, lane))
            m_re, m_im = 2 * load(matched, (0, lane)), 2 * load(matched, (1, lane))
            # The metric is a_square a² + b_square b² + cross a b - a_linear a - b_linear b.
            a_square, a_linear = a_re * a_re * e_re + a_im * a_im * e_im, a_re * m_re + a_im * m_im
            b_square, b_linear = b_re * b_re * e_re + b_im * b_im * e_im, b_re * m_re + b_im * m_im
            cross = 2 * (a_re * b_re * e_re + a_im * b_im * e_im)
            to_level = 0.25 / (b_square + _TINY)
            best, a = broadcast(_HUGE), 0 - a_edge
            best_a, best_b = a, 0 - b_edge
            for level in range(a_levels):
                linear = b_linear - cross * a
                nearest = floor(linear * to_level + 0.5 * (b_edge + 1))
                b = 2 * minimum(maximum(nearest, 0), b_edge) - b_edge
                metric = a * (a_square * a - a_linear) + b * (b_square * b - linear)
                store(metrics, (level ^ (level >> 1), lane), metric)
                best_a, best_b = if_less(metric, best, a, best_a), if_less(metric, best, b, best_b)
                best = minimum(metric, best)
                a += 2
            if scan_q:
                store(point, (0, lane), a_re * best_a + b_re * best_b)
                store(point, (1, lane), a_im * best_a + b_im * best_b)
                store(
                    label, (lane,), gray(0.5 * (best_b + b_edge)) * a_levels + gray(0.5 * (best_a + a_edge))
                )
        if len(llrs):
            bit_llrs(metrics, a_bits, llrs, scan_q * grid.bits_i)


@lean_kernel
def slice_points_tile(
    points: Array, matched: Array, energy: Array, label: Array, point: Array, llrs: Array, metrics: Array
) -> None:
    """Slice any constellation by trying each of its points, in O(M)."""
    for lane in range(0, TILE, LANES):
        e_re, e_im = load(energy, (0, lane)), load(energy, (1, lane))
        m_re, m_im = 2 * load(matched, (0, lane)), 2 * load(matched, (1, lane))
        best = broadcast(_HUGE)
        best_label = best_re = best_im = position = broadcast(0)
        for index in range(len(points)):
            re, im = broadcast(points[index].real), broadcast(points[index].imag)
            metric = re * (e_re * re - m_re) + im * (e_im * im - m_im)
            store(metrics, (index, lane), metric)
            best_label = if_less(metric, best, position, best_label)
            best_re, best_im = if_less(metric, best, re, best_re), if_less(metric, best, im, best_im)
            best = minimum(metric, best)
            position += 1
        store(label, (lane,), best_label)
        store(point, (0, lane), best_re)
        store(point, (1, lane), best_im)
    bit_llrs(metrics, len(llrs), llrs, 0)


@lean_kernel
def add_error_tile(matched: Array, energy: Array, point: Array, sums: Array) -> None:
    """Add energy · (matched / energy - point)² to sums[0] and energy to sums[1], over both coordinates."""
    for lane in range(0, TILE, LANES):
        errors, weights = load(sums, (0, lane)), load(sums, (1, lane))
        for part in range(2):
            weight = load(energy, (part, lane))
            error = load(matched, (part, lane)) - weight * load(point, (part, lane))
            # In this order, since the square alone can overflow.
            errors += error * (error / (weight + _TINY))
            weights += weight
        store(sums, (0, lane), errors)
        store(sums, (1, lane), weights)
