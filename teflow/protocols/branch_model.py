"""Direct, repeated and selected links in a kernel: a fade per symbol, ideal CSI, unit noise.

Given the fades, maximal-ratio combining leaves the symbol in Gaussian noise at the sum of the branches' SNRs.
So one draw of noise stands for that of every relay and slot. Each random quantity has a stream of its own,
in which the symbol's number is the position. Rayleigh fades to one antenna need only their powers, and have a
kernel of their own.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from teflow._jit import Array, contiguous, lean_kernel, ordered_kernel
from teflow._jit.simd import LANES, broadcast, load, maximum, sqrt, store
from teflow.channel.random import logarithm, position, random_word, uniform, unit_phasor
from teflow.codes import Constellation, make_design
from teflow.codes.slicer import Grid, grid_of, metric_rows, slice_grid_tile, slice_points_tile
from teflow.codes.tiles import TILE, new_tiles
from teflow.protocols.branches import Branches
from teflow.protocols.draws import set_bits
from teflow.protocols.fades import Fade, Fades
from teflow.protocols.paths import (
    FadeTiles,
    Paths,
    count_events,
    draw_paths,
    make_paths,
    new_fade_tiles,
    snr_of,
)
from teflow.protocols.tilts import Tilts, error_events, make_tilts, outage_events

__all__ = ["count_errors", "count_outages"]

_U = np.uint64
_I = np.int32
_LABELS, _NOISE, _RELAYS = range(3)


def count_errors(
    branches: Branches,
    constellation: Constellation,
    key: np.uint64,
    first: int,
    count: int,
    importance: bool = False,
) -> Array:
    """Simulate symbols `first` to `first` + `count` - 1. The result depends on the arguments alone."""
    tiles = tuple(new_tiles((2,), (2,), (2,), (0,), (metric_rows(constellation),)))
    grid = grid_of(constellation) or Grid(0, 0, np.complex64(0))
    points = contiguous(constellation.points, np.complex64)
    (snr,), labels = new_tiles(()), np.zeros(TILE, _I)
    if branches.are_plain and not importance:
        # A relay's SNR is a·h · b·g / (b·g + a + 1), which is a·h·g / (g + knee).
        relays = contiguous([(a, (a + 1) / b) for a, b in branches.hops], np.float32).reshape(-1, 2)
        link = relays, np.float32(branches.direct), branches.select
        symbols, bits, squares = _simulate(
            *link, grid, points, _U(key), position(first), count, tiles, snr, labels
        )
        return np.array([[symbols] * 3, [bits, squares, bits], [symbols] * 3], float)
    paths = _paths(branches)
    tilts = _tilts(branches, constellation, False) if importance else None

    def simulate(start: np.uint64, powers: Array) -> Array:
        snrs = _draw_snrs(branches, tilts, _U(key), start, powers)
        bits = np.empty(snrs.shape, np.uint8)
        _simulate_at(snrs, grid, points, _U(key), start, tiles, labels, bits)
        return np.array([bits.ravel() != 0, bits.ravel()])

    return count_events(paths, tilts, first, count, simulate)[[0, 1, 0]]


def count_outages(
    branches: Branches,
    constellation: Constellation,
    key: np.uint64,
    first: int,
    count: int,
    importance: bool = False,
) -> Array:
    """A symbol's channel carries log₂(1 + SNR) bits."""
    tilts = _tilts(branches, constellation, True) if importance else None

    def simulate(start: np.uint64, powers: Array) -> Array:
        snrs = _draw_snrs(branches, tilts, _U(key), start, powers)
        return snrs.reshape(1, -1) < len(constellation.points) - 1

    return count_events(_paths(branches), tilts, first, count, simulate)[0]


@lru_cache(maxsize=256)
def _paths(branches: Branches) -> Paths:
    """The direct one comes last, with a first hop that is steady and free of noise."""
    first, second, direct = branches.fades or Fades.rayleigh(len(branches.hops))
    snr = [(1 / a, (a + 1) / (a * b)) for a, b in branches.hops]
    if branches.direct:
        return make_paths([*first, Fade(steady=1)], [*second, direct], [*snr, (0, 1 / branches.direct)])
    return make_paths(first, second, snr)


@lru_cache(maxsize=256)
def _tilts(branches: Branches, constellation: Constellation, outage: bool) -> Tilts | None:
    """The branches add up as the relays of a repetition code do."""
    paths = _paths(branches)
    if outage:
        strengths, frequency = outage_events(
            np.ones((1, len(paths.laws))), constellation.bits, paths.laws, branches.antennas
        )
    else:
        strengths, frequency = error_events(make_design("repetition", 1), constellation)
    # The best of several is at least their mean.
    shares = np.ones(len(paths.laws))
    shares[: len(branches.hops)] /= len(branches.hops) if branches.select else 1
    return make_tilts(paths.laws, paths.snr, branches.antennas, strengths * shares, frequency)


def _draw_snrs(
    branches: Branches, tilts: Tilts | None, key: np.uint64, start: np.uint64, powers: Array
) -> Array:
    """(tiles, TILE)."""
    snrs, fades = (
        np.empty((len(powers), TILE), np.float32),
        new_fade_tiles(powers.shape[1], branches.antennas),
    )
    _combine(_paths(branches), tilts, len(branches.hops) * branches.select, key, start, fades, powers, snrs)
    return snrs


@lean_kernel
def _combine(
    paths: Paths,
    tilts: Tilts | None,
    rivals: int,
    key: Any,
    start: Any,
    fades: FadeTiles,
    powers: Array,
    snrs: Array,
) -> None:
    """Of the first `rivals` paths only the best counts."""
    for tile in range(len(powers)):
        draw_paths(paths, tilts, key, start + _U(tile * TILE), fades, powers[tile])
        for lane in range(0, TILE, LANES):
            total = broadcast(0)
            for path in range(powers.shape[1]):
                own = snr_of(paths, powers[tile], path, lane)
                total = maximum(own, total) if path < rivals else own + total
            store(snrs, (tile, lane), total)


@lean_kernel
def _simulate_at(
    snrs: Array,
    grid: Grid,
    points: Array,
    key: Any,
    start: Any,
    tiles: tuple[Array, ...],
    labels: Array,
    bits: Array,
) -> None:
    """Fill in each symbol's wrong `bits`."""
    for tile in range(len(snrs)):
        decided, wrong = snrs[tile], bits[tile]
        _send_through(np.float32(0), grid, points, key, start + _U(tile * TILE), tiles, decided, labels)
        for lane in range(TILE):
            wrong[lane] = set_bits(labels[lane] ^ _I(decided[lane]))


@ordered_kernel
def _draw_uniforms(key: Any, first: Any, out: Array) -> None:
    for lane in range(TILE):
        word = random_word(key, first + _U(lane))
        out[0, lane], out[1, lane] = uniform(word >> _U(32)), uniform(word)


@lean_kernel
def _to_exponentials(values: Array) -> None:
    for lane in range(TILE):
        values[lane] = abs(logarithm(values[lane]))


@lean_kernel
def _draw_relayed(relays: Array, select: bool, key: Any, first: Any, fades: Array, snr: Array) -> None:
    for lane in range(0, TILE, LANES):
        store(snr, (lane,), 0)
    for relay in range(len(relays)):
        _draw_uniforms(random_word(key, _U(_RELAYS + relay)), first, fades)
        _to_exponentials(fades[0])
        _to_exponentials(fades[1])
        mean, knee = relays[relay, 0], relays[relay, 1]
        for lane in range(0, TILE, LANES):
            g, others = load(fades, (1, lane)), load(snr, (lane,))
            own = mean * load(fades, (0, lane)) * g / (g + knee)
            store(snr, (lane,), maximum(own, others) if select else own + others)


@ordered_kernel
def _draw_labels(key: Any, first: Any, mask: int, labels: Array, spare: Array) -> None:
    """A label leaves half of its word over, which becomes a uniform draw."""
    for lane in range(TILE):
        word = random_word(key, first + _U(lane))
        labels[lane], spare[lane] = _I(word & _U(mask)), uniform(word >> _U(32))


@ordered_kernel
def _draw_noise(key: Any, first: Any, energy: Array, phasor: Array) -> None:
    for lane in range(TILE):
        word = random_word(key, first + _U(lane))
        energy[lane], phasor[0, lane] = uniform(word >> _U(32)), np.uint32(word).view(np.float32)
    _to_exponentials(energy)
    for lane in range(TILE):
        phasor[0, lane], phasor[1, lane] = unit_phasor(np.float32(phasor[0, lane]).view(np.uint32))


@lean_kernel
def _level(gray: Any, bits: Any) -> Any:
    """Of a Gray label of up to four bits, among levels that are 2 apart around 0."""
    index = _I(gray ^ (gray >> 1))
    return np.float32(_I(2 * _I(index ^ (index >> 2)) + 1 - (1 << bits)))


@lean_kernel
def _modulate(grid: Grid, points: Array, labels: Array, point: Array) -> None:
    """A grid's points are computed, since looking them up does not vectorise."""
    if grid.bits_i:
        c, s, bits_i, bits_q = grid.step.real, grid.step.imag, grid.bits_i, _I(grid.bits_q & 7)
        for lane in range(TILE):
            i, q = (
                _level(_I(labels[lane] >> bits_q), bits_i),
                _level(_I(labels[lane] & ((1 << bits_q) - 1)), bits_q),
            )
            point[0, lane], point[1, lane] = c * i - s * q, s * i + c * q
    else:
        for lane in range(TILE):
            sent = points[np.uint32(labels[lane])]
            point[0, lane], point[1, lane] = sent.real, sent.imag


@lean_kernel
def _tally(labels: Array, decided: Array, count: int) -> tuple[Any, Any, Any]:
    symbols = bits = squares = _I(0)
    for lane in range(count):
        wrong = _I(labels[lane] ^ _I(decided[lane]))
        ones = set_bits(wrong)
        symbols, bits, squares = _I(symbols + (wrong != 0)), _I(bits + ones), _I(squares + ones * ones)
    return symbols, bits, squares


@lean_kernel
def _send_through(
    direct: Any,
    grid: Grid,
    points: Array,
    key: Any,
    first: Any,
    tiles: tuple[Array, ...],
    snr: Array,
    labels: Array,
) -> None:
    """Draw `labels` and a Rayleigh `direct` path, and replace the other branches' `snr` by the decisions."""
    matched, energy, point, llrs, metrics = tiles
    _draw_labels(random_word(key, _U(_LABELS)), first, len(points) - 1, labels, energy[0])
    if direct:
        _to_exponentials(energy[0])
    _draw_noise(random_word(key, _U(_NOISE)), first, energy[1], matched)
    _modulate(grid, points, labels, point)
    for lane in range(0, TILE, LANES):
        total = load(snr, (lane,)) + direct * load(energy, (0, lane))
        radius = sqrt(total * load(energy, (1, lane)))
        for part in range(2):
            heard = total * load(point, (part, lane)) + radius * load(matched, (part, lane))
            store(matched, (part, lane), heard)
            store(energy, (part, lane), total)
    if grid.bits_i:
        slice_grid_tile(grid, matched, energy, snr, point, llrs, metrics)
    else:
        slice_points_tile(points, matched, energy, snr, point, llrs, metrics)


@lean_kernel
def _simulate(
    relays: Array,
    direct: Any,
    select: bool,
    grid: Grid,
    points: Array,
    key: Any,
    start: Any,
    count: int,
    tiles: tuple[Array, ...],
    snr: Array,
    labels: Array,
) -> tuple[int, int, int]:
    """Wrong symbols, wrong bits, and the sum of the squares of each symbol's wrong bits."""
    symbols = bits = squares = 0
    for done in range(0, count, TILE):
        first = start + _U(done)
        _draw_relayed(relays, select, key, first, tiles[1], snr)
        _send_through(direct, grid, points, key, first, tiles, snr, labels)
        more = _tally(labels, snr, min(TILE, count - done))
        symbols, bits, squares = symbols + more[0], bits + more[1], squares + more[2]
    return symbols, bits, squares
