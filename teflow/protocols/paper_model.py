"""The paper's link in one kernel: a Rayleigh fade per codeword, one antenna, ideal CSI.

A tile of codewords goes from labels to error counts without leaving the cache.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from teflow._jit import Array, lean_ordered_kernel
from teflow._jit.simd import LANES, broadcast, load, nonzero_lanes, sqrt, store, trailing_zeros
from teflow.channel.random import position, random_word
from teflow.codes.group_table import GroupTable
from teflow.codes.matched_filter import FilterTable
from teflow.codes.slicer import Grid
from teflow.codes.tiles import TILE, new_tiles
from teflow.protocols.draws import COMPONENT, G, H, draw_normals, set_bits, stream_of
from teflow.protocols.importance import Proposal, choose_tile, make_proposal, tilt_tile, weight_of
from teflow.protocols.keys import NetworkKeys
from teflow.protocols.link import (
    HopLosses,
    Link,
    Setting,
    Tiles,
    decide_tile,
    decoder_of,
    forward_tile,
    make_link,
    new_link_tiles,
    send_tile,
)

__all__ = ["count_errors"]

_U = np.uint64


def count_errors(
    network: NetworkKeys,
    key: np.uint64,
    first: int,
    count: int,
    importance: bool = False,
    losses_db: HopLosses | None = None,
) -> Array:
    """Simulate codewords `first` to `first` + `count` - 1. The result depends on the arguments alone."""
    setting = Setting.of(network, losses_db)
    code = setting.design, setting.constellation
    link, proposal = make_link(setting)[0], _proposal(setting) if importance else None
    fades, sums = tuple(new_tiles((1, 2), (), (setting.design.relays,))), np.zeros((3, 3))
    _simulate(
        link,
        proposal,
        *decoder_of(*code),
        _U(key),
        position(first),
        count,
        new_link_tiles(*code),
        fades,
        sums,
    )
    return sums


@lru_cache(maxsize=256)
def _proposal(setting: Setting) -> Proposal | None:
    return make_proposal(setting.design, setting.constellation, *make_link(setting)[1:])


@lean_ordered_kernel
def _note_channel(
    link: Link, members: Array, relay: int, h: Array, g: Array, channel: Array, noise: Array
) -> None:
    """What the destination knows of a relay: √P1·gain·|h|·g, and its part of R."""
    gain = link.gains[relay]
    for lane in range(0, TILE, LANES):
        h_re, h_im = load(h, (0, lane)), load(h, (1, lane))
        g_re, g_im = gain * load(g, (0, lane)), gain * load(g, (1, lane))
        size = link.amplitude * sqrt(h_re * h_re + h_im * h_im)
        store(channel, (relay, 0, lane), size * g_re)
        store(channel, (relay, 1, lane), size * g_im)
        for group in range(len(noise)):
            if members[group, relay]:
                store(noise, (group, lane), load(noise, (group, lane)) + g_re * g_re + g_im * g_im)


@lean_ordered_kernel
def _tally(
    proposal: Proposal | None, labels: Array, decided: Array, depth: Array, count: int, sums: Array
) -> None:
    """Add the errors of the first `count` codewords to `sums`."""
    for start in range(0, count, LANES):
        distance = broadcast(0)
        for symbol in range(len(labels)):
            step = load(labels, (symbol, start)) - load(decided, (symbol, start))
            distance += step * step
        wrong = nonzero_lanes(distance)
        while wrong:
            lane = start + trailing_zeros(wrong)
            wrong &= wrong - 1
            symbols = bits = 0
            for symbol in range(len(labels)):
                flipped = np.uint32(labels[symbol, lane]) ^ np.uint32(decided[symbol, lane])
                symbols += flipped != 0
                bits += set_bits(flipped)
            if lane < count:
                weight = 1.0 if proposal is None else weight_of(proposal, depth, lane)
                for row, errors in enumerate((float(symbols), float(bits), 1.0)):
                    sums[row, 0] += weight * errors
                    sums[row, 1] += (weight * errors) ** 2
                    sums[row, 2] += errors


@lean_ordered_kernel
def _simulate(
    link: Link,
    proposal: Proposal | None,
    table: FilterTable,
    grid: Grid | None,
    points: Array | None,
    groups: GroupTable | None,
    space: Any,
    key: Any,
    start: Any,
    count: int,
    tiles: Tiles,
    fades: tuple[Array, ...],
    sums: Array,
) -> None:
    """Numba compiles only the branches whose arguments are not None."""
    antennas, component, depth = fades
    h, g, channel, noise = tiles.h, antennas[0], tiles.channel, tiles.noise
    for done in range(0, count, TILE):
        first = start + _U(done)
        send_tile(link, table, groups, space, key, first, tiles)
        for group in range(len(noise)):
            for lane in range(0, TILE, LANES):
                store(noise, (group, lane), 1)
        if proposal is not None:
            choose_tile(proposal, random_word(key, COMPONENT), first, component)

        for relay in range(len(channel)):
            draw_normals(stream_of(key, H, relay), first, h)
            stream = stream_of(key, G, relay)
            if proposal is None:
                draw_normals(stream, first, g)
            else:
                tilt_tile(proposal, component, relay, stream, first, h, g, depth[relay])
            for part in range(2):
                for lane in range(0, TILE, LANES):
                    store(h, (part, lane), link.levels[relay] * load(h, (part, lane)))
            _note_channel(link, table.members, relay, h, g, channel, noise)
            forward_tile(link, relay, key, first, antennas, None, tiles)

        decide_tile(table, grid, points, groups, space, tiles)
        _tally(proposal, tiles.labels, tiles.decided, depth, min(TILE, count - done), sums)
