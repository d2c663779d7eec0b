"""The single-symbol ML decoder."""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel
from teflow.codes.constellation import Constellation
from teflow.codes.design import Design
from teflow.codes.matched_filter import FilterTable, filter_table, matched_filter_tile, remove_training_tile
from teflow.codes.slicer import (
    Grid,
    add_error_tile,
    grid_of,
    slice_grid_tile,
    slice_points_tile,
    slicer_scratch,
)
from teflow.codes.tiles import TILE, load_complex, load_real, shaped, store_real


class Decisions(NamedTuple):
    """What the decoder makes of B bursts."""

    labels: Array
    """uint8 (B, n, W)."""
    llrs: Array | None
    """float32 (B, n, bits, W), max-log, positive where the bit is more likely 0. None unless soft."""
    evm: Array
    """float32 (B,): rms distance of the equalised symbols from the decisions, weighted by channel energy."""


class _Tiles(NamedTuple):
    received: Array
    channel: Array
    noise: Array
    matched: Array
    energy: Array
    labels: Array
    point: Array
    llrs: Array
    sums: Array
    scratch: Array


def decode(
    design: Design,
    constellation: Constellation,
    received: Array,
    channel: Array,
    noise: Array,
    soft: bool = False,
) -> Decisions:
    """Decode received (B, T, W) = X · channel (B, K, W) + noise.

    `noise` (B, G, W) is the variance of a complex sample in each noise group. Where the channel is zero
    the LLRs are zero, and so is the EVM of a burst with no channel at all.
    """
    table = filter_table(design)
    received = shaped("received", received, np.complex64, "B", design.phase2_uses, "W")
    bursts, slots, width = received.shape
    channel = shaped("channel", channel, np.complex64, bursts, design.relays, width)
    noise = shaped("noise", noise, np.float32, bursts, design.noise_groups, width)
    symbols, bits = design.symbols, constellation.bits if soft else 0

    def tile(*rows: int) -> Array:
        return np.zeros((*rows, TILE), np.float32)

    tiles = _Tiles(
        received=tile(slots, 2),
        channel=tile(design.relays, 2),
        noise=tile(design.noise_groups),
        matched=tile(symbols, 2),
        energy=tile(symbols, 2),
        labels=np.zeros((symbols, TILE), np.uint8),
        point=tile(2),
        llrs=tile(symbols * bits),
        sums=tile(2),
        scratch=slicer_scratch(constellation),
    )
    labels = np.empty((bursts, symbols, width), np.uint8)
    llrs = np.empty((bursts, symbols * bits, width), np.float32)
    sums = np.empty((bursts, 2, width), np.float32)
    grid = grid_of(constellation)
    points = constellation.points if grid is None else None
    _decode(table, grid, points, received, channel, noise, labels, llrs, sums, tiles)
    error, energy = sums.sum(axis=2).T
    evm = np.sqrt(2 * error / np.maximum(energy, np.finfo(np.float32).tiny))
    return Decisions(labels, llrs.reshape(bursts, symbols, bits, width) if soft else None, evm)


@kernel
def _decode(
    table: FilterTable,
    grid: Grid | None,
    points: Array | None,
    received: Array,
    channel: Array,
    noise: Array,
    labels: Array,
    llrs: Array,
    sums: Array,
    tiles: _Tiles,
) -> None:
    """One of `grid` and `points` is None, and Numba compiles only the other's slicer."""
    bursts, symbols, width = labels.shape
    bits = llrs.shape[1] // symbols
    for first in range(0, bursts * width, TILE):
        count = min(TILE, bursts * width - first)
        load_complex(received, first, count, tiles.received)
        load_complex(channel, first, count, tiles.channel)
        load_real(noise, first, count, tiles.noise)
        remove_training_tile(table, tiles.received, tiles.channel, tiles.point)
        matched_filter_tile(table, tiles.received, tiles.channel, tiles.noise, tiles.matched, tiles.energy)
        for lane in range(TILE):
            tiles.sums[0, lane] = tiles.sums[1, lane] = 0
        for symbol in range(symbols):
            matched, energy, label = tiles.matched[symbol], tiles.energy[symbol], tiles.labels[symbol]
            soft = tiles.llrs[symbol * bits : (symbol + 1) * bits]
            if grid is not None:
                slice_grid_tile(grid, matched, energy, label, tiles.point, soft, tiles.scratch)
            if points is not None:
                slice_points_tile(points, matched, energy, label, tiles.point, soft, tiles.scratch)
            add_error_tile(matched, energy, tiles.point, tiles.sums)
        store_real(tiles.labels, first, count, labels)
        store_real(tiles.llrs, first, count, llrs)
        store_real(tiles.sums, first, count, sums)
