"""The paper's link with any law of fading, several antennas and phase errors at the relays; and its outage."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from teflow._jit import Array, lean_ordered_kernel
from teflow._jit.simd import LANES, load, store
from teflow.channel.random import normals, random_words
from teflow.codes.decodability import is_orthogonal
from teflow.codes.group_table import GroupTable
from teflow.codes.matched_filter import FilterTable
from teflow.codes.slicer import Grid
from teflow.codes.tiles import TILE, new_tiles, store_complex
from teflow.phy.capacity import mutual_information
from teflow.protocols.draws import SLIP, set_bits
from teflow.protocols.fades import Fades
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
from teflow.protocols.paths import FadeTiles, Paths, count_events, draw_paths, make_paths, new_fade_tiles
from teflow.protocols.tilts import Tilts, error_events, make_tilts, outage_events
from teflow.protocols.whitening import Sources, sources_of, whiten_tile

__all__ = ["count_errors", "count_outages"]

_U = np.uint64
_FORWARD_ENERGY = 0.7
"""A typical |g|² of the other relays, which sets the noise that they add to a path."""


class _Medium(NamedTuple):
    link: Link
    paths: Paths
    sources: Sources
    fades: FadeTiles
    reach: Array
    """Scratch for whiten_tile."""


def count_errors(
    network: NetworkKeys,
    key: np.uint64,
    first: int,
    count: int,
    importance: bool = False,
    losses_db: HopLosses | None = None,
    fades: Fades | None = None,
) -> Array:
    """As paper_model.count_errors does."""
    case = Setting.of(network, losses_db), fades, network.antennas
    medium, tilts = _new_medium(*case), _tilts(*case, outage=False) if importance else None
    code = network.decoded_frame.design, network.payload_constellation
    decoder, tiles = decoder_of(*code), new_link_tiles(*code)

    def simulate(start: np.uint64, powers: Array) -> Array:
        rms_deg = network.relay_phase_error_deg
        slips = _draw_slips(_U(key), int(start), powers.shape, rms_deg) if rms_deg else None
        counts = np.zeros((3, len(powers), TILE), np.int32)
        _simulate(medium, tilts, slips, *decoder, _U(key), start, tiles, powers, counts)
        return counts.reshape(3, -1)

    return count_events(medium.paths, tilts, first, count, simulate)


def count_outages(
    network: NetworkKeys,
    key: np.uint64,
    first: int,
    count: int,
    importance: bool = False,
    losses_db: HopLosses | None = None,
    fades: Fades | None = None,
) -> Array:
    """Likewise, in one row. The channel is the one that the destination knows, without the phase errors."""
    case = Setting.of(network, losses_db), fades, network.antennas
    medium, tilts = _new_medium(*case), _tilts(*case, outage=True) if importance else None
    frame = network.decoded_frame
    design, bits = frame.design, frame.design.symbols * frame.payload_constellation.bits
    no_slots, seen = new_tiles((0, 2), (design.relays, 2))

    def simulate(start: np.uint64, powers: Array) -> Array:
        channel = np.empty((len(powers), design.relays, TILE), np.complex64)
        noise = np.empty((len(powers), design.noise_groups, TILE), np.float32)
        _observe(medium, tilts, _U(key), start, no_slots, seen, powers, channel, noise)
        return mutual_information(frame, channel, noise).reshape(1, -1) < bits

    return count_events(medium.paths, tilts, first, count, simulate)[0]


def _draw_slips(key: np.uint64, first: int, shape: tuple[int, ...], rms_deg: float) -> Array:
    """The phasors (tiles, K, 2, TILE) of the relays' phase errors."""
    slips, scale = np.empty(shape, np.float32), np.float32(2**0.5 * math.radians(rms_deg))
    for relay, stream in enumerate(random_words(key, int(SLIP), shape[1])):
        angles = scale * normals(stream, first, len(slips) * TILE).real.reshape(-1, TILE)
        slips[:, relay, 0], slips[:, relay, 1] = np.cos(angles), np.sin(angles)
    return slips


def _new_medium(setting: Setting, fades: Fades | None, antennas: int) -> _Medium:
    sources, tiles = sources_of(setting.design, antennas), new_fade_tiles(setting.design.relays, antennas)
    (reach,) = new_tiles((sources.column.size + 1, 2))
    return _Medium(make_link(setting)[0], _paths(setting, fades), sources, tiles, reach)


@lru_cache(maxsize=256)
def _paths(setting: Setting, fades: Fades | None) -> Paths:
    active, (_, heard, gains) = setting.design.active, make_link(setting)
    others = (active @ gains**2) @ active / active.sum(0) - gains**2
    knee = (1 + _FORWARD_ENERGY * np.maximum(others, 0)) / gains**2
    first, second, _ = fades or Fades.rayleigh(len(gains))
    return make_paths(first, second, np.column_stack([heard**-2, knee / heard**2]))


@lru_cache(maxsize=256)
def _tilts(setting: Setting, fades: Fades | None, antennas: int, outage: bool) -> Tilts | None:
    design, paths = setting.design, _paths(setting, fades)
    if outage:
        routes = (design.variable == np.arange(design.symbols)[:, None, None]).any(axis=1)
        # Where columns are not orthogonal, half the variables may be lost and the others carry all.
        bits = setting.constellation.bits * (1 if is_orthogonal(design) else 2)
        events = outage_events(routes, bits, paths.laws, antennas)
    else:
        events = error_events(design, setting.constellation)
    return make_tilts(paths.laws, paths.snr, antennas, *events)


@lean_ordered_kernel
def _observe(
    medium: _Medium,
    tilts: Tilts | None,
    key: Any,
    start: Any,
    received: Array,
    seen: Array,
    powers: Array,
    channel: Array,
    noise: Array,
) -> None:
    """Fill `channel` and `noise` as an ideal estimator would, with a tile for a burst."""
    link, paths, sources, fades, reach = medium
    for tile in range(len(powers)):
        draw_paths(paths, tilts, key, start + _U(tile * TILE), fades, powers[tile])
        whiten_tile(link, sources, fades.g, powers[tile], reach, received, seen, noise[tile])
        store_complex(seen, tile * TILE, TILE, channel)


@lean_ordered_kernel
def _simulate(
    medium: _Medium,
    tilts: Tilts | None,
    slips: Array | None,
    table: FilterTable,
    grid: Grid | None,
    points: Array | None,
    groups: GroupTable | None,
    space: Any,
    key: Any,
    start: Any,
    tiles: Tiles,
    powers: Array,
    counts: Array,
) -> None:
    """Add each codeword's wrong symbols and bits to `counts` (3, tiles, TILE), and note whether it has any."""
    link, paths, sources, fades, reach = medium
    for tile in range(len(powers)):
        first = start + _U(tile * TILE)
        send_tile(link, table, groups, space, key, first, tiles)
        draw_paths(paths, tilts, key, first, fades, powers[tile])
        for relay in range(len(fades.h)):
            for part in range(2):
                for lane in range(0, TILE, LANES):
                    store(tiles.h, (part, lane), link.levels[relay] * load(fades.h, (relay, part, lane)))
            if slips is None:
                forward_tile(link, relay, key, first, fades.g[relay], None, tiles)
            else:
                forward_tile(link, relay, key, first, fades.g[relay], slips[tile, relay], tiles)
        whiten_tile(link, sources, fades.g, powers[tile], reach, tiles.received, tiles.channel, tiles.noise)
        decide_tile(table, grid, points, groups, space, tiles)
        symbols, bits, codewords = counts[0, tile], counts[1, tile], counts[2, tile]
        for symbol in range(len(tiles.labels)):
            labels, decided = tiles.labels[symbol], tiles.decided[symbol]
            for lane in range(TILE):
                flipped = np.int32(np.int32(labels[lane]) ^ np.int32(decided[lane]))
                symbols[lane] += flipped != 0
                bits[lane] += set_bits(flipped)
                codewords[lane] = symbols[lane] != 0
