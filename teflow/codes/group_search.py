"""Maximum likelihood within each group of a tile, with max-log LLRs, by trying every candidate."""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.register import WIDTH
from teflow._jit.simd import (
    LANES,
    Lanes,
    broadcast,
    broadcaster,
    floor,
    if_less,
    load,
    loader,
    minimum,
    store,
)
from teflow.codes.group_table import GroupTable, Sparse
from teflow.codes.matched_filter import FilterTable
from teflow.codes.slicer import bit_llrs
from teflow.codes.tiles import TILE, new_tiles

_HUGE, _TINY = 3e38, 1e-30
_U = np.uint64
_STRIP = 4 * WIDTH
"""The lanes that are searched together. Four registers share each look-up, and hide a running minimum's latency."""
_broadcast_strip, _load_strip = broadcaster(_STRIP), loader(_STRIP)


class GroupTiles(NamedTuple):
    """Working space."""

    products: Array
    quadratic: Array
    linear: Array
    squares: Array
    """The inner coordinates' own part of u·Q·u, for each of their choices."""
    least_outer: Array
    least_inner: Array
    """The least metric under each choice, for LLRs."""
    winner: Array
    llrs: Array
    symbols: Array
    precoded: Array
    weights: Array


def new_group_tiles(table: GroupTable, soft: bool) -> GroupTiles:
    """Working space for a table, with room for LLRs if `soft`."""
    rows = {
        "products": (2 * len(table.products),),
        "quadratic": (len(table.quadratic.starts) - 1,),
        "linear": (len(table.linear.starts) - 1,),
        "least_outer": (table.outer.shape[1] * soft,),
        "winner": (),
        "llrs": (table.bits.shape[1],),
        "squares": (table.inner.shape[1],),
        "least_inner": (2 * table.inner.shape[1],),
        **dict.fromkeys(["symbols", "precoded", "weights"], (len(table.mixing.starts) - 1,)),
    }
    return GroupTiles(*new_tiles(*(rows[name] for name in GroupTiles._fields)))


@lean_kernel
def _multiply(matrix: Sparse, rows: Array, out: Array) -> None:
    for row in range(len(out)):
        for lane in range(0, TILE, 2 * LANES):
            first = second = broadcast(0)
            for entry in range(matrix.starts[row], matrix.starts[row + 1]):
                column, weight = matrix.columns[entry], matrix.weights[entry]
                first += weight * load(rows, (column, lane))
                second += weight * load(rows, (column, lane + LANES))
            store(out, (row, lane), first)
            store(out, (row, lane + LANES), second)


@lean_kernel
def precode_tile(table: GroupTable, labels: Array, tiles: GroupTiles) -> None:
    """Fill `symbols` and `precoded`, each (2n, TILE), from `labels` (n, TILE)."""
    points = table.points
    for symbol in range(len(labels)):
        line, real, imaginary = labels[symbol], tiles.symbols[2 * symbol], tiles.symbols[2 * symbol + 1]
        for lane in range(TILE):
            point = points[np.uint32(line[lane])]
            real[lane], imaginary[lane] = point.real, point.imag
    _multiply(table.mixing, tiles.symbols, tiles.precoded)


@lean_kernel
def search_tile(
    table: GroupTable,
    channel: Array,
    weight: Array,
    matched: Array,
    labels: Array,
    llrs: Array,
    tiles: GroupTiles,
) -> None:
    """Fill `labels` (n, TILE) and, if it has any rows, `llrs` (n · bits, TILE), after matched_filter_tile."""
    for row in range(len(table.products)):
        noise_group, j, k = table.products[row, 0], table.products[row, 1], table.products[row, 2]
        for lane in range(0, TILE, LANES):
            scale = load(weight, (noise_group, lane))
            a, b = scale * load(channel, (j, 0, lane)), scale * load(channel, (j, 1, lane))
            c, d = load(channel, (k, 0, lane)), load(channel, (k, 1, lane))
            store(tiles.products, (2 * row, lane), a * c + b * d)
            store(tiles.products, (2 * row + 1, lane), a * d - b * c)
    _multiply(table.quadratic, tiles.products, tiles.quadratic)
    _multiply(table.linear, matched.reshape((-1, TILE)), tiles.linear)
    for symbol in range(len(labels)):
        for lane in range(0, TILE, LANES):
            store(labels, (symbol, lane), 0)
    per_symbol = len(llrs) // len(labels)
    for group in range(len(table.sizes)):
        outer_bits, inner_bits = table.sizes[group, 1], table.sizes[group, 2]
        _search(table, group, per_symbol > 0, tiles)
        if per_symbol:
            bit_llrs(tiles.least_outer, outer_bits, tiles.llrs, 0)
            bit_llrs(tiles.least_inner, inner_bits, tiles.llrs, outer_bits)
        for bit in range(outer_bits + inner_bits):
            symbol, place = table.bits[group, bit, 0], table.bits[group, bit, 1]
            worth = np.float32(1 << (outer_bits + inner_bits - 1 - bit))
            for lane in range(0, TILE, LANES):
                rest = load(tiles.winner, (lane,))
                value = floor(rest * (1 / worth))
                store(tiles.winner, (lane,), rest - value * worth)
                store(labels, (symbol, lane), load(labels, (symbol, lane)) + value * (1 << place))
                if per_symbol:
                    store(llrs, ((symbol + 1) * per_symbol - 1 - place, lane), load(tiles.llrs, (bit, lane)))


@lean_kernel
def _search(table: GroupTable, group: int, soft: bool, tiles: GroupTiles) -> None:
    """Fill `winner` with the best candidate's number, and if `soft` the least metrics."""
    entry, outer, inner = table.entry[group], table.outer[group], table.inner[group]
    q, linear, squares, least = tiles.quadratic, tiles.linear, tiles.squares, tiles.least_inner
    depth, choices, points = table.sizes[group, 0], 1 << table.sizes[group, 1], 1 << table.sizes[group, 2]
    first = group * len(entry)
    for at in range(0, TILE, _STRIP):
        for point in range(_U(points)):
            a, b = inner[point, 0], inner[point, 1]
            own = a * a * _load_strip(q, (entry[0, 0], at)) + a * b * _load_strip(q, (entry[1, 0], at))
            store(squares, (point, at), own + b * b * _load_strip(q, (entry[1, 1], at)))
            if soft:
                store(least, (point + _U(choices % 2 * points), at), _broadcast_strip(_HUGE))
        best = _broadcast_strip(_HUGE)
        best_choice = best_a = best_b = _broadcast_strip(0)
        for choice in range(_U(choices)):
            # With the outer coordinates fixed, the metric is base + squares - a·on_a - b·on_b.
            base = _broadcast_strip(0)
            on_a, on_b = _load_strip(linear, (first, at)), _load_strip(linear, (first + 1, at))
            for i in range(_U(depth)):
                value, row = outer[choice, i], i + _U(2)
                base -= value * _load_strip(linear, (_U(first) + row, at))
                on_a -= value * _load_strip(q, (entry[row, 0], at))
                on_b -= value * _load_strip(q, (entry[row, 1], at))
                for j in range(i + _U(1)):
                    base += value * outer[choice, j] * _load_strip(q, (entry[row, j + _U(2)], at))
            low = _broadcast_strip(_HUGE)
            if soft:
                # Two halves take turns, ending in the first. In place, LLVM would use slow masked stores.
                old = _U((choices - np.int64(choice)) % 2 * points)
                new = _U(points) - old
                for point in range(_U(points)):
                    metric = _metric(squares, inner, point, at, on_a, on_b)
                    low = minimum(metric, low)
                    store(
                        least,
                        (new + point, at),
                        minimum(metric + base, _load_strip(least, (old + point, at))),
                    )
                store(tiles.least_outer, (choice, at), low + base)
            else:
                for point in range(_U(points)):
                    low = minimum(_metric(squares, inner, point, at, on_a, on_b), low)
            low += base
            best_choice = if_less(low, best, np.float64(choice) * points, best_choice)
            best_a, best_b = if_less(low, best, on_a, best_a), if_less(low, best, on_b, best_b)
            best = minimum(low, best)
        best, best_point = _broadcast_strip(_HUGE), _broadcast_strip(0)
        for point in range(_U(points)):
            metric = _metric(squares, inner, point, at, best_a, best_b)
            best_point, best = if_less(metric, best, np.float64(point), best_point), minimum(metric, best)
        store(tiles.winner, (at,), best_choice + best_point)


@lean_kernel
def _metric(squares: Array, inner: Array, point: int, at: int, on_a: Lanes, on_b: Lanes) -> Lanes:
    return _load_strip(squares, (point, at)) - inner[point, 0] * on_a - inner[point, 1] * on_b


@lean_kernel
def measure_tile(
    table: FilterTable,
    received: Array,
    channel: Array,
    weight: Array,
    energy: Array,
    sums: Array,
    tiles: GroupTiles,
) -> None:
    """After precode_tile, take the decisions out of `received`, and fill `sums` as add_error_tile would.

    The error is what is left in the T slots, scaled to n of them.
    """
    entries, signs, precoded = table.entries, table.signs, tiles.precoded
    for lane in range(0, TILE, LANES):
        error = total = broadcast(0)
        for variable in range(len(energy)):
            real = load(precoded, (2 * variable, lane))
            imaginary = load(precoded, (2 * table.partner[variable] + 1, lane))
            total += load(energy, (variable, 0, lane)) + load(energy, (variable, 1, lane))
            for entry in range(table.starts[variable], table.starts[variable + 1]):
                slot, relay = entries[entry, 0], entries[entry, 1]
                x, y = signs[entry, 0] * real, signs[entry, 1] * imaginary
                u, v = load(channel, (relay, 0, lane)), load(channel, (relay, 1, lane))
                store(received, (slot, 0, lane), load(received, (slot, 0, lane)) - x * u + y * v)
                store(received, (slot, 1, lane), load(received, (slot, 1, lane)) - x * v - y * u)
        for slot in range(len(received)):
            x, y = load(received, (slot, 0, lane)), load(received, (slot, 1, lane))
            error += load(weight, (table.group[slot], lane)) * (x * x + y * y)
        store(sums, (0, lane), if_less(0, total, error * (len(energy) / len(received)), 0))
        store(sums, (1, lane), total)


@lean_kernel
def equalise_tile(table: GroupTable, matched: Array, energy: Array, tiles: GroupTiles) -> None:
    """Turn `matched`, the filter's output for what measure_tile left, into the symbols before slicing.

    Each coordinate is estimated with all the others at their decisions.
    """
    out = matched.reshape((-1, TILE))
    _multiply(table.unmixing, out, tiles.precoded)
    _multiply(table.spreading, energy.reshape((-1, TILE)), tiles.weights)
    for row in range(len(out)):
        for lane in range(0, TILE, LANES):
            step = load(tiles.precoded, (row, lane)) / (load(tiles.weights, (row, lane)) + _TINY)
            store(out, (row, lane), load(tiles.symbols, (row, lane)) + step)
