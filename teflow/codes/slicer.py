"""Decisions and max-log LLRs for one symbol of a tile.

The inputs are `matched` and `energy` (2, TILE) from the matched filter. A slicer fills `label` (TILE,) uint8
and `point` (2, TILE) and, if `llrs` (bits, TILE) has any rows, those too.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel, ordered_kernel
from teflow.codes.constellation import Constellation
from teflow.codes.tiles import TILE

_HUGE = np.float32(3e38)
_TINY = np.float32(1e-30)
_HALF, _TWO = np.float32(0.5), np.float32(2)

# Rows of a slicer's scratch. Those that take two hold the I axis, then the Q axis.
_SQUARE, _LINEAR, _LEVEL, _CROSS, _BEST, _CANDIDATE, _METRICS = 0, 2, 4, 6, 7, 8, 9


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


def slicer_scratch(constellation: Constellation) -> Array:
    """Working space for either slicer."""
    return np.zeros((_METRICS + max(constellation.grid or [len(constellation.points)]), TILE), np.float32)


@kernel
def _bit_llrs(scratch: Array, bits: int, llrs: Array, first: int) -> None:
    """LLRs into rows `first` on, from the least metric under each label of `bits` bits."""
    for bit in range(bits):
        # Folding the upper half of the labels onto the lower minimises this bit out of the later ones.
        half, row = 1 << (bits - 1 - bit), first + bit
        for lane in range(TILE):
            scratch[_BEST, lane] = llrs[row, lane] = _HUGE
        for label in range(_METRICS, _METRICS + half):
            for lane in range(TILE):
                zero, one = scratch[label, lane], scratch[label + half, lane]
                least_zero, least_one = scratch[_BEST, lane], llrs[row, lane]
                scratch[_BEST, lane] = zero if zero < least_zero else least_zero
                llrs[row, lane] = one if one < least_one else least_one
                scratch[label, lane] = zero if zero < one else one
        for lane in range(TILE):
            llrs[row, lane] -= scratch[_BEST, lane]


@kernel
def _scan_axis(scratch: Array, axis: int, levels: int, other_levels: int) -> None:
    """For each level of one axis, slice the other: the metric is a parabola along it."""
    other = 1 - axis
    edge, middle = np.float32(other_levels - 1), np.float32(other_levels / 2)
    for lane in range(TILE):
        scratch[_BEST, lane] = _HUGE
        scratch[_LEVEL + axis, lane] = scratch[_LEVEL + other, lane] = 0
    for index in range(levels):
        a, row = np.float32(2 * index + 1 - levels), _METRICS + (index ^ (index >> 1))
        for lane in range(TILE):
            square = scratch[_SQUARE + other, lane]
            linear = scratch[_LINEAR + other, lane] - a * scratch[_CROSS, lane]
            nearest = np.floor(_HALF * linear / (square + _TINY) + middle)
            nearest = nearest if nearest > 0 else np.float32(0)
            nearest = nearest if nearest < edge else edge
            b = _TWO * nearest - edge
            own = a * (scratch[_SQUARE + axis, lane] * a - _TWO * scratch[_LINEAR + axis, lane])
            scratch[row, lane] = own + b * (square * b - _TWO * linear)
            scratch[_CANDIDATE, lane] = nearest
        position = np.float32(index)
        for lane in range(TILE):
            metric, best, nearest = scratch[row, lane], scratch[_BEST, lane], scratch[_CANDIDATE, lane]
            own, across = scratch[_LEVEL + axis, lane], scratch[_LEVEL + other, lane]
            scratch[_BEST, lane] = metric if metric < best else best
            scratch[_LEVEL + axis, lane] = position if metric < best else own
            scratch[_LEVEL + other, lane] = nearest if metric < best else across


@kernel
def slice_grid_tile(
    grid: Grid, matched: Array, energy: Array, label: Array, point: Array, llrs: Array, scratch: Array
) -> None:
    """Slice rotated rectangular QAM exactly, in O(√M)."""
    c, s = grid.step.real, grid.step.imag
    # In the grid's own axes the metric is square · (a², b²) + 2 cross · ab - 2 linear · (a, b).
    for lane in range(TILE):
        e_re, e_im, m_re, m_im = energy[0, lane], energy[1, lane], matched[0, lane], matched[1, lane]
        scratch[_SQUARE, lane] = e_re * c * c + e_im * s * s
        scratch[_SQUARE + 1, lane] = e_re * s * s + e_im * c * c
        scratch[_LINEAR, lane] = m_re * c + m_im * s
        scratch[_LINEAR + 1, lane] = m_im * c - m_re * s
        scratch[_CROSS, lane] = (e_im - e_re) * c * s
    # Q has the fewer levels and decides. I is scanned only for its LLRs.
    for axis in range(0 if len(llrs) else 1, 2):
        bits = grid.bits_q if axis else grid.bits_i
        _scan_axis(scratch, axis, 1 << bits, 1 << (grid.bits_i + grid.bits_q - bits))
        if len(llrs):
            _bit_llrs(scratch, bits, llrs, axis * grid.bits_i)
    edge_i, edge_q = np.float32((1 << grid.bits_i) - 1), np.float32((1 << grid.bits_q) - 1)
    for lane in range(TILE):
        a, b = _TWO * scratch[_LEVEL, lane] - edge_i, _TWO * scratch[_LEVEL + 1, lane] - edge_q
        point[0, lane], point[1, lane] = a * c - b * s, a * s + b * c
    levels_q = np.uint8(1 << grid.bits_q)
    for lane in range(TILE):
        i, q = np.uint8(scratch[_LEVEL, lane]), np.uint8(scratch[_LEVEL + 1, lane])
        label[lane] = (i ^ (i >> 1)) * levels_q + (q ^ (q >> 1))


@kernel
def slice_points_tile(
    points: Array, matched: Array, energy: Array, label: Array, point: Array, llrs: Array, scratch: Array
) -> None:
    """Slice any constellation by trying each of its points, in O(M)."""
    for lane in range(TILE):
        scratch[_BEST, lane] = _HUGE
        scratch[_LEVEL, lane] = 0
    for index in range(len(points)):
        re, im, position = points[index].real, points[index].imag, np.float32(index)
        for lane in range(TILE):
            metric = re * (energy[0, lane] * re - _TWO * matched[0, lane])
            metric += im * (energy[1, lane] * im - _TWO * matched[1, lane])
            best, chosen = scratch[_BEST, lane], scratch[_LEVEL, lane]
            scratch[_METRICS + index, lane] = metric
            scratch[_BEST, lane] = metric if metric < best else best
            scratch[_LEVEL, lane] = position if metric < best else chosen
    for lane in range(TILE):
        label[lane] = np.uint8(scratch[_LEVEL, lane])
        point[0, lane], point[1, lane] = points[label[lane]].real, points[label[lane]].imag
    _bit_llrs(scratch, len(llrs), llrs, np.int64(0))


@ordered_kernel
def add_error_tile(matched: Array, energy: Array, point: Array, sums: Array) -> None:
    """Add energy · (matched / energy - point)² to sums[0] and energy to sums[1], over both coordinates."""
    for part in range(2):
        for lane in range(TILE):
            weight = energy[part, lane]
            error = matched[part, lane] - weight * point[part, lane]
            # In this order: the square alone can overflow.
            sums[0, lane] += error * (error / (weight + _TINY))
            sums[1, lane] += weight
