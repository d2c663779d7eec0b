"""The paper's link in one kernel: a Rayleigh fade per codeword, ideal CSI, unit noise at every receiver.

A tile of codewords goes from labels to error counts without leaving the cache. Each random quantity of a
codeword has a stream of its own, in which the codeword's number is the position.
"""

from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, lean_ordered_kernel
from teflow._jit.simd import LANES, broadcast, load, nonzero_lanes, sqrt, store, trailing_zeros
from teflow.channel.random import logarithm, position, random_word, uniform, unit_phasor
from teflow.codes import Constellation, Design, relay_gain
from teflow.codes.group_search import GroupTiles, new_group_tiles, precode_tile, search_tile
from teflow.codes.group_table import GroupTable, group_table
from teflow.codes.matched_filter import FilterTable, filter_table, matched_filter_tile, remove_training_tile
from teflow.codes.power import relay_load
from teflow.codes.relay import RelayTable, compensation_tile, relay_table, relay_tile
from teflow.codes.slicer import Grid, grid_of, metric_rows, slice_grid_tile, slice_points_tile
from teflow.codes.tiles import TILE, new_tiles
from teflow.errors import InputError
from teflow.protocols.importance import Proposal, choose_tile, make_proposal, tilt_tile, weight_of
from teflow.protocols.keys import NetworkKeys

__all__ = ["count_errors"]

_U = np.uint64
_LABELS, _H, _G, _RELAY_NOISE, _NOISE, _COMPONENT = (_U(stream << 32) for stream in range(6))
_SET_BITS = np.array([byte.bit_count() for byte in range(256)], np.uint8)

# Nothing here allocates, and counting references to so many arrays would take a tenth of the time.
_step = lean_ordered_kernel

Losses = tuple[tuple[float, ...], tuple[float, ...]]


class _Link(NamedTuple):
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


class _Tiles(NamedTuple):
    labels: Array
    sent: Array
    h: Array
    g: Array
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
    component: Array
    depth: Array


def count_errors(
    network: NetworkKeys,
    key: np.uint64,
    first: int,
    count: int,
    importance: bool = False,
    losses_db: Losses | None = None,
) -> Array:
    """Simulate codewords `first` to `first` + `count` - 1. The result depends on the arguments alone.

    `losses_db` is the extra loss of each h link and of each g link. A relay spends P2 whatever it hears.
    """
    design, constellation = network.design, network.payload_constellation
    powers = network.symbol_db, network.transmit_db(2)
    link, proposal = _prepare(design, constellation, network.relay_gain, *powers, importance, losses_db)
    groups = group_table(design, constellation)
    grid = None if groups else grid_of(constellation)
    points = None if groups or grid else constellation.points
    tiles, sums = _new_tiles(design, constellation), np.zeros((3, 3))
    space = new_group_tiles(groups, False) if groups else None
    table, start = filter_table(design), position(first)
    _simulate(link, proposal, table, grid, points, groups, space, _U(key), start, count, tiles, sums)
    return sums


@lru_cache(maxsize=256)
def _prepare(
    design: Design,
    constellation: Constellation,
    mode: Literal["full", "literal"],
    source_db: float,
    relay_db: float,
    importance: bool,
    losses_db: Losses | None,
) -> tuple[_Link, Proposal | None]:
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
    link = _Link(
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
    return link, make_proposal(design, constellation, amplitude * levels, gains) if importance else None


def _new_tiles(design: Design, constellation: Constellation) -> _Tiles:
    rows: dict[str, tuple[int, ...]] = {
        **dict.fromkeys(["labels", "decided"], (design.symbols,)),
        **dict.fromkeys(["sent", "heard"], (design.phase1_uses, 2)),
        **dict.fromkeys(["forwarded", "received"], (design.phase2_uses, 2)),
        **dict.fromkeys(["matched", "energy"], (design.symbols, 2)),
        **dict.fromkeys(["h", "g", "point"], (2,)),
        **dict.fromkeys(["gain", "component"], ()),
        "channel": (design.relays, 2),
        "depth": (design.relays,),
        "noise": (design.noise_groups,),
        "llrs": (0,),
        "metrics": (metric_rows(constellation),),
    }
    return _Tiles(*new_tiles(*(rows[name] for name in _Tiles._fields)))


@_step
def _stream(key: Any, kind: Any, row: int) -> Any:
    return random_word(key, kind + _U(row))


@_step
def _draw_normals(key: Any, first: Any, out: Array) -> None:
    """`complex_normal` for a tile, in short loops, whose iterations the CPU can overlap."""
    for lane in range(TILE):
        word = random_word(key, first + _U(lane))
        out[0, lane], out[1, lane] = uniform(word >> _U(32)), np.uint32(word).view(np.float32)
    for lane in range(TILE):
        out[0, lane] = abs(logarithm(out[0, lane]))
    for lane in range(TILE):
        radius = np.sqrt(out[0, lane])
        cosine, sine = unit_phasor(np.float32(out[1, lane]).view(np.uint32))
        out[0, lane], out[1, lane] = radius * cosine, radius * sine


@_step
def _add_product(a: Array, b: Array, row: int, out: Array, out_row: int) -> None:
    """out[out_row] += a · b[row], for complex tiles."""
    for lane in range(0, TILE, LANES):
        a_re, a_im = load(a, (0, lane)), load(a, (1, lane))
        b_re, b_im = load(b, (row, 0, lane)), load(b, (row, 1, lane))
        store(out, (out_row, 0, lane), load(out, (out_row, 0, lane)) + a_re * b_re - a_im * b_im)
        store(out, (out_row, 1, lane), load(out, (out_row, 1, lane)) + a_re * b_im + a_im * b_re)


@_step
def _send(link: _Link, partner: Array, key: Any, first: Any, labels: Array, sent: Array) -> None:
    """Draw labels, and interleave their points behind the α's."""
    points, training = link.points, len(sent) - len(labels)
    for row in range(training):
        for lane in range(0, TILE, LANES):
            store(sent, (row, 0, lane), link.alpha.real)
            store(sent, (row, 1, lane), link.alpha.imag)
    for symbol in range(len(labels)):
        stream, mask = _stream(key, _LABELS, symbol), _U(len(points) - 1)
        real, imaginary = sent[training + symbol, 0], sent[training + partner[symbol], 1]
        for lane in range(TILE):
            labels[symbol, lane] = np.int32(random_word(stream, first + _U(lane)) & mask)
        for lane in range(TILE):
            point = points[np.uint32(labels[symbol, lane])]
            real[lane], imaginary[lane] = point.real, point.imag


@_step
def _precode(
    link: _Link, partner: Array, groups: GroupTable, labels: Array, sent: Array, space: GroupTiles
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
def _note_channel(
    link: _Link, members: Array, relay: int, h: Array, g: Array, channel: Array, noise: Array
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


@_step
def _forward(link: _Link, relay: int, key: Any, first: Any, tiles: _Tiles) -> None:
    """Both hops through one relay. Its h is used up."""
    for row in range(len(tiles.sent)):
        if link.forwards[relay, row]:
            _draw_normals(_stream(key, _RELAY_NOISE, relay * len(tiles.sent) + row), first, tiles.heard[row])
            _add_product(tiles.h, tiles.sent, row, tiles.heard, row)
    for lane in range(0, TILE, LANES):
        store(tiles.gain, (lane,), link.gains[relay])
    compensation_tile(tiles.h, tiles.gain)
    start, end, entries = link.starts[relay], link.starts[relay + 1], link.entries
    table = RelayTable(entries.row[start:end], entries.factor[start:end], entries.flip[start:end])
    relay_tile(table, tiles.heard, tiles.h, tiles.forwarded)
    for entry in range(end - start):
        _add_product(tiles.g, tiles.forwarded, entry, tiles.received, link.slots[start + entry])


@_step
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
                bits += _SET_BITS[flipped]
            if lane < count:
                weight = 1.0 if proposal is None else weight_of(proposal, depth, lane)
                for row, errors in enumerate((float(symbols), float(bits), 1.0)):
                    sums[row, 0] += weight * errors
                    sums[row, 1] += (weight * errors) ** 2
                    sums[row, 2] += errors


@_step
def _simulate(
    link: _Link,
    proposal: Proposal | None,
    table: FilterTable,
    grid: Grid | None,
    points: Array | None,
    groups: GroupTable | None,
    space: Any,
    key: Any,
    start: Any,
    count: int,
    tiles: _Tiles,
    sums: Array,
) -> None:
    """Numba compiles only the branches whose arguments are not None."""
    h, g, received, channel, noise = tiles.h, tiles.g, tiles.received, tiles.channel, tiles.noise
    for done in range(0, count, TILE):
        first = start + _U(done)
        _send(link, table.partner, key, first, tiles.labels, tiles.sent)
        if groups is not None:
            _precode(link, table.partner, groups, tiles.labels, tiles.sent, space)
        for slot in range(len(received)):
            _draw_normals(_stream(key, _NOISE, slot), first, received[slot])
        for group in range(len(noise)):
            for lane in range(0, TILE, LANES):
                store(noise, (group, lane), 1)
        if proposal is not None:
            choose_tile(proposal, random_word(key, _COMPONENT), first, tiles.component)

        for relay in range(len(channel)):
            _draw_normals(_stream(key, _H, relay), first, h)
            stream = _stream(key, _G, relay)
            if proposal is None:
                _draw_normals(stream, first, g)
            else:
                tilt_tile(proposal, tiles.component, relay, stream, first, h, g, tiles.depth[relay])
            for part in range(2):
                for lane in range(0, TILE, LANES):
                    store(h, (part, lane), link.levels[relay] * load(h, (part, lane)))
            _note_channel(link, table.members, relay, h, g, channel, noise)
            _forward(link, relay, key, first, tiles)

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
        _tally(proposal, tiles.labels, tiles.decided, tiles.depth, min(TILE, count - done), sums)
