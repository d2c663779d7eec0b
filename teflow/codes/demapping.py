"""LLRs that use what an outer code already believes of a symbol's other bits."""

import math

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.simd import LANES, broadcast, load, maximum, minimum, rough_exp, rough_log, store
from teflow.codes.constellation import Constellation
from teflow.codes.design import Design
from teflow.codes.matched_filter import FilterTable, filter_table, matched_filter_tile, remove_training_tile
from teflow.codes.tiles import TILE, load_complex, load_real, new_tiles, shaped, store_real

_BITS_OF_ONE = 127 << 23
_BITS_PER_NEPER = (1 << 23) / math.log(2)
_LEAST_EXPONENT = -80.0


def demap(
    design: Design, constellation: Constellation, received: Array, channel: Array, noise: Array, priors: Array
) -> Array:
    """Each bit's LLR, given the `priors` (B, n, bits, W) of the other bits of its symbol but not its own.

    It sums over all the points, where `decode` takes the best. The design must split by coordinate.
    """
    received = shaped("received", received, np.complex64, "B", design.phase2_uses, "W")
    bursts, _, width = received.shape
    symbols, bits = design.symbols, constellation.bits
    channel = shaped("channel", channel, np.complex64, bursts, design.relays, width)
    noise = shaped("noise", noise, np.float32, bursts, design.noise_groups, width)
    llrs = shaped("priors", priors, np.float32, bursts, symbols, bits, width).copy()
    tiles = new_tiles(
        *((design.phase2_uses, 2), (design.relays, 2), (design.noise_groups,), (symbols, 2), (symbols, 2)),
        *((symbols * bits,), (2 * bits,), (1 << bits,)),
    )
    rows = llrs.reshape(bursts, symbols * bits, width)
    _demap(filter_table(design), constellation.points, received, channel, noise, rows, tuple(tiles))
    return llrs


@lean_kernel
def _demap(
    table: FilterTable,
    points: Array,
    received: Array,
    channel: Array,
    noise: Array,
    llrs: Array,
    tiles: tuple[Array, ...],
) -> None:
    y, h, weight, matched, energy, soft, sums, metrics = tiles
    codewords, bits = llrs.shape[0] * llrs.shape[2], len(sums) // 2
    for first in range(0, codewords, TILE):
        count = min(TILE, codewords - first)
        load_complex(received, first, count, y)
        load_complex(channel, first, count, h)
        load_real(noise, first, count, weight)
        load_real(llrs, first, count, soft)
        remove_training_tile(table, y, h, sums)
        matched_filter_tile(table, y, h, weight, matched, energy)
        for symbol in range(len(matched)):
            own = soft[symbol * bits : (symbol + 1) * bits]
            for lane in range(0, TILE, LANES):
                _demap_lanes(points, matched[symbol], energy[symbol], lane, own, sums, metrics)
        store_real(soft, first, count, llrs)


@lean_kernel
def _demap_lanes(
    points: Array, matched: Array, energy: Array, lane: int, llrs: Array, sums: Array, metrics: Array
) -> None:
    """`llrs` (bits, TILE) comes in as the priors."""
    bits, best = len(llrs), broadcast(np.inf)
    e_re, e_im = load(energy, (0, lane)), load(energy, (1, lane))
    m_re, m_im = 2 * load(matched, (0, lane)), 2 * load(matched, (1, lane))
    for label in range(len(points)):
        re, im = points[label].real, points[label].imag
        metric = re * (e_re * re - m_re) + im * (e_im * im - m_im)
        for bit in range(bits):
            if label >> (bits - 1 - bit) & 1:
                metric += load(llrs, (bit, lane))
        store(metrics, (label, 0), metric)
        best = minimum(metric, best)
    for row in range(len(sums)):
        store(sums, (row, 0), 0)
    for label in range(len(points)):
        exponent = maximum(best - load(metrics, (label, 0)), _LEAST_EXPONENT)
        likelihood = rough_exp(_BITS_OF_ONE + _BITS_PER_NEPER * exponent)
        for bit in range(bits):
            row = 2 * bit + (label >> (bits - 1 - bit) & 1)
            store(sums, (row, 0), load(sums, (row, 0)) + likelihood)
    for bit in range(bits):
        ratio = rough_log(load(sums, (2 * bit, 0))) - rough_log(load(sums, (2 * bit + 1, 0)))
        store(llrs, (bit, lane), ratio * (1 / _BITS_PER_NEPER) - load(llrs, (bit, lane)))
