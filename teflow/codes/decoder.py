"""The ML decoder: a symbol at a time where the design allows, and otherwise a group at a time."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow.codes.constellation import Constellation
from teflow.codes.design import Design
from teflow.codes.group_search import (
    GroupTiles,
    equalise_tile,
    measure_tile,
    new_group_tiles,
    precode_tile,
    search_tile,
)
from teflow.codes.group_table import GroupTable, group_table
from teflow.codes.matched_filter import FilterTable, filter_table, matched_filter_tile, remove_training_tile
from teflow.codes.slicer import (
    Grid,
    add_error_tile,
    grid_of,
    metric_rows,
    slice_grid_tile,
    slice_points_tile,
)
from teflow.codes.tiles import TILE, load_complex, load_real, new_tiles, shaped, store_complex, store_real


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
    metrics: Array


@lru_cache(maxsize=64)
def _tiles(design: Design, constellation: Constellation, bits: int, thread: int) -> _Tiles:
    """Working space, kept for each thread, since making it costs as much as decoding several bursts."""
    symbols = design.symbols
    rows = {
        "received": (design.phase2_uses, 2),
        "channel": (design.relays, 2),
        "noise": (design.noise_groups,),
        "matched": (symbols, 2),
        "energy": (symbols, 2),
        "labels": (symbols,),
        "point": (2,),
        "llrs": (symbols * bits,),
        "sums": (2,),
        "metrics": (metric_rows(constellation),),
    }
    return _Tiles(*new_tiles(*(rows[name] for name in _Tiles._fields)))


@lru_cache(maxsize=16)
def _group_tiles(design: Design, constellation: Constellation, soft: bool, thread: int) -> GroupTiles:
    groups = group_table(design, constellation)
    assert groups is not None
    return new_group_tiles(groups, soft)


def decode(
    design: Design,
    constellation: Constellation,
    received: Array,
    channel: Array,
    noise: Array,
    soft: bool = False,
) -> Decisions:
    """Decide the symbols of B bursts of W codewords each, where received = X · channel + noise.

    Where the channel is zero the LLRs are zero, and so is the EVM of a burst with no channel at all.

    Args:
        design: X, with T slots, K relays and G noise groups.
        constellation: The points.
        received: (B, T, W).
        channel: (B, K, W).
        noise: (B, G, W): the variance of a complex sample in each noise group.
        soft: Whether to give LLRs too.
    """
    return decode_and_measure(design, constellation, received, channel, noise, soft)[0]


def decode_and_measure(
    design: Design,
    constellation: Constellation,
    received: Array,
    channel: Array,
    noise: Array,
    soft: bool,
    equalised: Array | None = None,
    skip: int = 0,
) -> tuple[Decisions, Array]:
    """As `decode`, with each codeword's misfit (B, W): on average n, if channel and noise are as given.

    `equalised`, complex64 (B, n, W), is filled with the symbols before they are sliced. The first `skip`
    codewords of each burst are left out, which spares a copy of the rest.
    """
    table = filter_table(design)
    received = shaped("received", received, np.complex64, "B", design.phase2_uses, "W")
    bursts, _, width = received.shape
    channel = shaped("channel", channel, np.complex64, bursts, design.relays, width)
    noise = shaped("noise", noise, np.float32, bursts, design.noise_groups, width)
    symbols, bits, width = design.symbols, constellation.bits if soft else 0, width - skip

    tiles = _tiles(design, constellation, bits, threading.get_ident())
    labels = np.empty((bursts, symbols, width), np.uint8)
    llrs = np.empty((bursts, symbols * bits, width), np.float32)
    sums = np.empty((bursts, 2, width), np.float32)
    equalised = np.empty((0, symbols, width), np.complex64) if equalised is None else equalised
    planes = received, channel, noise, labels, llrs, sums, equalised
    if groups := group_table(design, constellation):
        space = _group_tiles(design, constellation, soft, threading.get_ident())
        _decode_groups(table, groups, *planes, tiles, space)
    else:
        grid = grid_of(constellation)
        _decode(table, grid, constellation.points if grid is None else None, *planes, tiles)
    error, energy = sums.sum(axis=2).T
    evm = np.sqrt(2 * error / np.maximum(energy, np.finfo(np.float32).tiny))
    return Decisions(labels, llrs.reshape(bursts, symbols, bits, width) if soft else None, evm), sums[:, 0]


@lean_kernel
def _decode_groups(
    table: FilterTable,
    groups: GroupTable,
    received: Array,
    channel: Array,
    noise: Array,
    labels: Array,
    llrs: Array,
    sums: Array,
    equalised: Array,
    tiles: _Tiles,
    space: GroupTiles,
) -> None:
    y, h, weight, matched, energy = tiles.received, tiles.channel, tiles.noise, tiles.matched, tiles.energy
    codewords, skip = labels.shape[0] * labels.shape[2], received.shape[2] - labels.shape[2]
    for first in range(0, codewords, TILE):
        count = min(TILE, codewords - first)
        load_complex(received, first, count, y, skip)
        load_complex(channel, first, count, h, skip)
        load_real(noise, first, count, weight, skip)
        remove_training_tile(table, y, h, tiles.point)
        matched_filter_tile(table, y, h, weight, matched, energy)
        search_tile(groups, h, weight, matched, tiles.labels, tiles.llrs, space)
        precode_tile(groups, tiles.labels, space)
        measure_tile(table, y, h, weight, energy, tiles.sums, space)
        store_real(tiles.labels, first, count, labels)
        store_real(tiles.llrs, first, count, llrs)
        store_real(tiles.sums, first, count, sums)
        if len(equalised):
            load_real(noise, first, count, weight, skip)
            matched_filter_tile(table, y, h, weight, matched, energy)
            equalise_tile(groups, matched, energy, space)
            store_complex(matched, first, count, equalised)


@lean_kernel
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
    equalised: Array,
    tiles: _Tiles,
) -> None:
    """One of `grid` and `points` is None, and Numba compiles only the other's slicer."""
    bursts, symbols, width = labels.shape
    bits, skip = llrs.shape[1] // symbols, received.shape[2] - width
    for first in range(0, bursts * width, TILE):
        count = min(TILE, bursts * width - first)
        load_complex(received, first, count, tiles.received, skip)
        load_complex(channel, first, count, tiles.channel, skip)
        load_real(noise, first, count, tiles.noise, skip)
        remove_training_tile(table, tiles.received, tiles.channel, tiles.point)
        matched_filter_tile(table, tiles.received, tiles.channel, tiles.noise, tiles.matched, tiles.energy)
        for lane in range(TILE):
            tiles.sums[0, lane] = tiles.sums[1, lane] = 0
        for symbol in range(symbols):
            matched, energy, label = tiles.matched[symbol], tiles.energy[symbol], tiles.labels[symbol]
            soft = tiles.llrs[symbol * bits : (symbol + 1) * bits]
            if grid is not None:
                slice_grid_tile(grid, matched, energy, label, tiles.point, soft, tiles.metrics)
            if points is not None:
                slice_points_tile(points, matched, energy, label, tiles.point, soft, tiles.metrics)
            add_error_tile(matched, energy, tiles.point, tiles.sums)
        store_real(tiles.labels, first, count, labels)
        store_real(tiles.llrs, first, count, llrs)
        store_real(tiles.sums, first, count, sums)
        if len(equalised):
            for symbol in range(symbols):
                for part in range(2):
                    for lane in range(TILE):
                        tiles.matched[symbol, part, lane] /= tiles.energy[symbol, part, lane] + np.float32(
                            1e-30
                        )
            store_complex(tiles.matched, first, count, equalised)
