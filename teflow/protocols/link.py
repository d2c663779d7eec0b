"""The steps that take a tile of codewords through the relays to decisions, with unit noise at every receiver."""

from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, lean_ordered_kernel
from teflow._jit.simd import LANES, load, store
from teflow.channel.random import random_word
from teflow.codes import Constellation, Design, relay_gain
from teflow.codes.group_search import GroupTiles, new_group_tiles, precode_tile, search_tile
from teflow.codes.group_table import GroupTable, group_table
from teflow.codes.matched_filter import FilterTable, filter_table, matched_filter_tile, remove_training_tile
from teflow.codes.power import relay_load
from teflow.codes.relay import RelayTable, compensation_tile, relay_table, relay_tile
from teflow.codes.slicer import Grid, grid_of, metric_rows, slice_grid_tile, slice_points_tile
from teflow.codes.tiles import TILE, new_tiles
from teflow.errors import InputError
from teflow.protocols.draws import LABELS, NOISE, RELAY_NOISE, draw_normals, stream_of
from teflow.protocols.keys import NetworkKeys

_U = np.uint64

# Nothing here allocates, and counting references to so many arrays would take a tenth of the time.
_step = lean_ordered_kernel

HopLosses = tuple[tuple[float, ...], tuple[float, ...]]


class Link(NamedTuple):
    points: Array
    """What the source sends for each label, at its power."""
    alpha: np.complex64
    """Likewise."""
    amplitude: np.float32
    """√P1."""
    levels: Array
    """(K,): the rms size of each h."""
    gains: Array
    """(K,): each relay's gain, times the rms size of its g."""
    forwards: Array
    """(K, N): whether the relay uses this row of phase 1."""
    starts: Array
    """(K + 1,): where each relay's entries begin in the next two."""
    entries: RelayTable
    """The relays' tables end to end, without their silent slots."""
    slots: Array


class Tiles(NamedTuple):
    labels: Array
    sent: Array
    h: Array
    heard: Array
    gain: Array
    forwarded: Array
    received: Array
    channel: Array
    noise: Array
    matched: Array
    energy: Array
    point: Array
    llrs: Array
    metrics: Array
    decided: Array


class Setting(NamedTuple):
    """What decides a Link. It can key a cache."""

    design: Design
    constellation: Constellation
    relay_gain: Literal["full", "literal"]
    source_db: float
    relay_db: float
    losses_db: HopLosses | None
    """The extra loss of each h link and of each g link. A relay spends P2 whatever it hears."""

    @classmethod
    def of(cls, network: NetworkKeys, losses_db: HopLosses | None) -> "Setting":
        powers = network.symbol_db, network.transmit_db(2)
        return cls(network.design, network.payload_constellation, network.relay_gain, *powers, losses_db)


@lru_cache(maxsize=256)
def make_link(setting: Setting) -> tuple[Link, Array, Array]:
    """And in double precision, the rms size of what each relay hears of a symbol, and its gain."""
    design, constellation, mode, source_db, relay_db, losses_db = setting
    amplitude, relays = 10 ** (source_db / 20), range(design.relays)
    if losses_db and [len(hop) for hop in losses_db] != [design.relays] * 2:
        raise InputError(f"losses_db must hold {design.relays} losses for each of the two hops")
    levels, gains = 10 ** (np.array(losses_db or np.zeros((2, design.relays))) / -20)
    gains *= [relay_gain(design, k, mode) for k in relays]
    gains *= 10 ** (relay_db / 20) / np.hypot(amplitude * levels * relay_load(design, mode) ** 0.5, 1)
    relay, slots = np.nonzero(design.active.T)
    columns = zip(*(relay_table(design, k) for k in relays), strict=True)
    entries = RelayTable(*(np.array(column)[relay, slots] for column in columns))
    forwards = np.zeros((design.relays, design.phase1_uses), bool)
    forwards[relay, entries.row] = True
    link = Link(
        points=contiguous(amplitude * constellation.points, np.complex64),
        alpha=np.complex64(amplitude * design.alpha),
        amplitude=np.float32(amplitude),
        levels=contiguous(levels, np.float32),
        gains=contiguous(gains, np.float32),
        forwards=forwards,
        starts=np.searchsorted(relay, np.arange(design.relays + 1)),
        entries=entries,
        slots=contiguous(slots, np.int64),
    )
    return link, amplitude * levels, gains


def decoder_of(
    design: Design, constellation: Constellation
) -> tuple[FilterTable, Grid | None, Array | None, GroupTable | None, GroupTiles | None]:
    """The arguments of decide_tile, but for its tiles."""
    groups = group_table(design, constellation)
    grid = None if groups else grid_of(constellation)
    points = None if groups or grid else constellation.points
    return filter_table(design), grid, points, groups, new_group_tiles(groups, False) if groups else None


def new_link_tiles(design: Design, constellation: Constellation) -> Tiles:
    """For the `design` that the decoder sees."""
    rows: dict[str, tuple[int, ...]] = {
        **dict.fromkeys(["labels", "decided"], (design.symbols,)),
        **dict.fromkeys(["sent", "heard"], (design.phase1_uses, 2)),
        **dict.fromkeys(["forwarded", "received"], (design.phase2_uses, 2)),
        **dict.fromkeys(["matched", "energy"], (design.symbols, 2)),
        **dict.fromkeys(["h", "point"], (2,)),
        "gain": (),
        "channel": (design.relays, 2),
        "noise": (design.noise_groups,),
        "llrs": (0,),
        "metrics": (metric_rows(constellation),),
    }
    return Tiles(*new_tiles(*(rows[name] for name in Tiles._fields)))


@_step
def add_product(a: Array, b: Array, row: int, out: Array, out_row: int) -> None:
    """out[out_row] += a · b[row], for complex tiles."""
    for lane in range(0, TILE, LANES):
        a_re, a_im = load(a, (0, lane)), load(a, (1, lane))
        b_re, b_im = load(b, (row, 0, lane)), load(b, (row, 1, lane))
        store(out, (out_row, 0, lane), load(out, (out_row, 0, lane)) + a_re * b_re - a_im * b_im)
        store(out, (out_row, 1, lane), load(out, (out_row, 1, lane)) + a_re * b_im + a_im * b_re)


@_step
def _send(link: Link, partner: Array, key: Any, first: Any, labels: Array, sent: Array) -> None:
    """Draw labels, and interleave their points behind the α's."""
    points, training = link.points, len(sent) - len(labels)
    for row in range(training):
        for lane in range(0, TILE, LANES):
            store(sent, (row, 0, lane), link.alpha.real)
            store(sent, (row, 1, lane), link.alpha.imag)
    for symbol in range(len(labels)):
        stream, mask = stream_of(key, LABELS, symbol), _U(len(points) - 1)
        real, imaginary = sent[training + symbol, 0], sent[training + partner[symbol], 1]
        for lane in range(TILE):
            labels[symbol, lane] = np.int32(random_word(stream, first + _U(lane)) & mask)
        for lane in range(TILE):
            point = points[np.uint32(labels[symbol, lane])]
            real[lane], imaginary[lane] = point.real, point.imag


@_step
def _precode(
    link: Link, partner: Array, groups: GroupTable, labels: Array, sent: Array, space: GroupTiles
) -> None:
    """Replace the points that `_send` wrote by the precoded ones."""
    precode_tile(groups, labels, space)
    training = len(sent) - len(labels)
    for symbol in range(len(labels)):
        for part, row in enumerate((symbol, partner[symbol])):
            for lane in range(0, TILE, LANES):
                value = link.amplitude * load(space.precoded, (2 * symbol + part, lane))
                store(sent, (training + row, part, lane), value)


@_step
def forward_tile(
    link: Link, relay: int, key: Any, first: Any, g: Array, slip: Array | None, tiles: Tiles
) -> None:
    """Both hops through one relay, whose h is used up. `g` is (antennas, 2, TILE), and `slip` its phase error."""
    for row in range(len(tiles.sent)):
        if link.forwards[relay, row]:
            draw_normals(stream_of(key, RELAY_NOISE, relay * len(tiles.sent) + row), first, tiles.heard[row])
            add_product(tiles.h, tiles.sent, row, tiles.heard, row)
    for lane in range(0, TILE, LANES):
        store(tiles.gain, (lane,), link.gains[relay])
        if slip is not None:
            re, im = load(tiles.h, (0, lane)), load(tiles.h, (1, lane))
            store(tiles.h, (0, lane), re * load(slip, (0, lane)) - im * load(slip, (1, lane)))
            store(tiles.h, (1, lane), re * load(slip, (1, lane)) + im * load(slip, (0, lane)))
    compensation_tile(tiles.h, tiles.gain)
    start, end, entries = link.starts[relay], link.starts[relay + 1], link.entries
    table = RelayTable(entries.row[start:end], entries.factor[start:end], entries.flip[start:end])
    relay_tile(table, tiles.heard, tiles.h, tiles.forwarded)
    for antenna in range(len(g)):
        top = antenna * len(tiles.received) // len(g)
        for entry in range(end - start):
            add_product(g[antenna], tiles.forwarded, entry, tiles.received, top + link.slots[start + entry])


@_step
def send_tile(
    link: Link, table: FilterTable, groups: GroupTable | None, space: Any, key: Any, first: Any, tiles: Tiles
) -> None:
    """Fill `labels` and `sent`, and `received` with the destination's own noise."""
    _send(link, table.partner, key, first, tiles.labels, tiles.sent)
    if groups is not None:
        _precode(link, table.partner, groups, tiles.labels, tiles.sent, space)
    for slot in range(len(tiles.received)):
        draw_normals(stream_of(key, NOISE, slot), first, tiles.received[slot])


@_step
def decide_tile(
    table: FilterTable,
    grid: Grid | None,
    points: Array | None,
    groups: GroupTable | None,
    space: Any,
    tiles: Tiles,
) -> None:
    """Fill `decided`. Numba compiles only the branches whose arguments are not None."""
    received, channel, noise = tiles.received, tiles.channel, tiles.noise
    remove_training_tile(table, received, channel, tiles.point)
    matched_filter_tile(table, received, channel, noise, tiles.matched, tiles.energy)
    if groups is not None:
        search_tile(groups, channel, noise, tiles.matched, tiles.decided, tiles.llrs, space)
    for symbol in range(len(tiles.decided)):
        matched, energy, label = tiles.matched[symbol], tiles.energy[symbol], tiles.decided[symbol]
        if grid is not None:
            slice_grid_tile(grid, matched, energy, label, tiles.point, tiles.llrs, tiles.metrics)
        if points is not None:
            slice_points_tile(points, matched, energy, label, tiles.point, tiles.llrs, tiles.metrics)
