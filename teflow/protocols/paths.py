"""Draws the fades of two-hop paths, by any law and to any number of antennas, for a tile of codewords."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from teflow._jit import Array, aligned_zeros, contiguous, kernel, lean_ordered_kernel
from teflow._jit.simd import LANES, load, sqrt, store
from teflow.channel.fading import to_nakagami
from teflow.channel.random import position, random_word, unit_phasor
from teflow.codes.tiles import TILE, new_tiles
from teflow.protocols.draws import COMPONENT, RUNG, TURN, G, H, draw_normals, stream_of
from teflow.protocols.fades import Fade
from teflow.protocols.importance import choose_tile
from teflow.protocols.tilts import RUNG_TICKET_BITS, Tilts, log_transform

_F = np.float32
_U = np.uint64
_CHUNK = 64 * TILE
"""Codewords between two returns to Python."""
_FINE_BITS = 19
"""Of a float32 power. The others number a knot of a table, of which each octave so has 16."""
_KNOTS = int(_F(32).view(np.int32)) >> _FINE_BITS
_LEAST_POWER = 2.0**-30
"""A Rayleigh draw's power is below 32, and either 0 or above this."""

Simulate = Callable[[np.uint64, Array], Array]
"""From the first codeword's position, and `powers` (tiles, K, 2, TILE) to fill, to the events (kinds, codewords).
A codeword without an event of the first kind has none."""


class Paths(NamedTuple):
    """K paths. Each has a first hop h, and a second hop g to each antenna."""

    laws: Array
    """(K, 2, 3): each hop's m, steady power and scattered power."""
    lines: Array
    """(K, 2, knots): what turns a Rayleigh fade of power x into that hop's, as a + jb for the factor a + b·x."""
    snr: Array
    """(K, 2): p and q, where the path's SNR is H·G / (p·G + q)."""


class FadeTiles(NamedTuple):
    h: Array
    """(K, 2, TILE)."""
    g: Array
    """(K, antennas, 2, TILE)."""
    component: Array
    tilt: Array
    scratch: Array


def make_paths(first: Sequence[Fade], second: Sequence[Fade], snr: ArrayLike) -> Paths:
    hops = list(zip(first, second, strict=True))
    laws = np.array([[(m, steady, 1 - steady) for m, steady in pair] for pair in hops], float)
    lines = np.array([[_nakagami_lines(fade.m) for fade in pair] for pair in hops])
    return Paths(laws, lines, contiguous(snr, float))


@lru_cache(maxsize=64)
def _nakagami_lines(m: float) -> Array:
    powers = (np.arange(_KNOTS + 1, dtype=np.int32) << _FINE_BITS).view(_F).astype(float)
    sizes = np.sqrt(np.maximum(powers, _LEAST_POWER))
    factors = to_nakagami(sizes, m) / sizes
    slopes = np.diff(factors) / np.diff(powers) * (powers[1:] > _LEAST_POWER)
    return (factors[:-1] - slopes * powers[:-1] + 1j * slopes).astype(np.complex64)


def new_fade_tiles(paths: int, antennas: int) -> FadeTiles:
    return FadeTiles(*new_tiles((paths, 2), (paths, antennas, 2), (), (), ()))


def count_events(paths: Paths, tilts: Tilts | None, first: int, count: int, simulate: Simulate) -> Array:
    """For each kind of event, a row as `Protocol.count_errors` has them."""
    powers, rows = aligned_zeros(-(-min(count, _CHUNK) // TILE), len(paths.laws), 2, TILE), []
    for done in range(0, max(count, 1), _CHUNK):
        size = min(_CHUNK, count - done)
        counts = simulate(position(first + done), powers[: -(-size // TILE)])
        wanted = np.flatnonzero(counts[0, :size] != 0)
        counts = counts.take(wanted, 1).astype(float)
        weighted = counts * _weigh(paths, tilts, powers, wanted) if tilts else counts
        rows.append([weighted.sum(1), np.square(weighted).sum(1), counts.sum(1)])
    return np.sum(rows, 0).T


@lean_ordered_kernel
def _to_nakagami(lines: Array, fade: Array, factor: Array) -> None:
    """The look-ups have a loop of their own, so that the others vectorise. `factor` (TILE,) is scratch."""
    for lane in range(0, TILE, LANES):
        re, im = load(fade, (0, lane)), load(fade, (1, lane))
        store(factor, (lane,), re * re + im * im)
    for lane in range(TILE):
        line = lines[np.uint32(_F(factor[lane]).view(np.uint32) >> _FINE_BITS)]
        factor[lane] = line.real + line.imag * factor[lane]
    for part in range(2):
        for lane in range(0, TILE, LANES):
            store(fade, (part, lane), load(factor, (lane,)) * load(fade, (part, lane)))


@lean_ordered_kernel
def _draw_hop(
    paths: Paths, path: int, hop: int, key: Any, first: Any, tiles: FadeTiles, fade: Array, power: Array
) -> None:
    """Fill `fade` (2, TILE) under the tiles' tilt, and add to `power`."""
    m, steady, scattered = paths.laws[path, hop, 0], paths.laws[path, hop, 1], paths.laws[path, hop, 2]
    draw_normals(key, first, fade)
    if m != 1:
        _to_nakagami(paths.lines[path, hop], fade, tiles.scratch)
    for lane in range(0, TILE, LANES):
        shrink = 1 / (1 + scattered / m * load(tiles.tilt, (lane,)))
        scale = sqrt(scattered * shrink)
        re, im = scale * load(fade, (0, lane)) + math.sqrt(steady) * shrink, scale * load(fade, (1, lane))
        store(fade, (0, lane), re)
        store(fade, (1, lane), im)
        store(power, (lane,), load(power, (lane,)) + re * re + im * im)


@lean_ordered_kernel
def _turn(key: Any, first: Any, fade: Array) -> None:
    """As in the medium, a steady path has the phase 0 at the first antenna, and a random one at the others."""
    for lane in range(TILE):
        cosine, sine = unit_phasor(random_word(key, first + _U(lane)))
        re, im = fade[0, lane], fade[1, lane]
        fade[0, lane], fade[1, lane] = cosine * re - sine * im, sine * re + cosine * im


@lean_ordered_kernel
def draw_paths(
    paths: Paths, tilts: Tilts | None, key: Any, first: Any, tiles: FadeTiles, powers: Array
) -> None:
    """Fill the tiles' h and g, and `powers` (K, 2, TILE) with H = |h|² and G, the sum of |g|² over the antennas."""
    antennas = tiles.g.shape[1]
    if tilts is not None:
        choose_tile(tilts, random_word(key, COMPONENT), first, tiles.component)
    for path in range(len(tiles.h)):
        for lane in range(0, TILE, LANES):
            store(powers, (path, 0, lane), 0)
            store(powers, (path, 1, lane), 0)
        if tilts is not None:
            stream = stream_of(key, RUNG, path)
            for lane in range(TILE):
                choice = tilts.choice[np.uint8(tiles.component[lane]), path]
                ticket = random_word(stream, first + _U(lane)) >> _U(64 - RUNG_TICKET_BITS)
                tiles.tilt[lane] = tilts.ladder[tilts.rung_tickets[choice, path, ticket]]
        for antenna in range(antennas):
            stream = stream_of(key, G, path * antennas + antenna)
            _draw_hop(paths, path, 1, stream, first, tiles, tiles.g[path, antenna], powers[path, 1])
            if antenna and paths.laws[path, 1, 1]:
                _turn(stream_of(key, TURN, path * antennas + antenna), first, tiles.g[path, antenna])
        if tilts is not None:
            for lane in range(TILE):
                strength = tilts.strength[tilts.choice[np.uint8(tiles.component[lane]), path]]
                tiles.tilt[lane] = strength * _snr_for_unit_h(paths, path, powers[path, 1, lane])
        _draw_hop(paths, path, 0, stream_of(key, H, path), first, tiles, tiles.h[path], powers[path, 0])


@lean_ordered_kernel
def _snr_for_unit_h(paths: Paths, path: int, power: Any) -> Any:
    return power / (paths.snr[path, 0] * power + paths.snr[path, 1])


@lean_ordered_kernel
def snr_of(paths: Paths, powers: Array, path: int, lane: int) -> Any:
    """A path's SNR in the lanes from `lane` on."""
    return load(powers, (path, 0, lane)) * _snr_for_unit_h(paths, path, load(powers, (path, 1, lane)))


@kernel
def _weigh(paths: Paths, tilts: Tilts, powers: Array, wanted: Array) -> Array:
    """The true density of some codewords' fades over the mixture's.

    `powers` is (tiles, K, 2, TILE), and `wanted` counts codewords across the tiles.
    """
    weights, decays, ratios = (
        np.empty(len(wanted)),
        np.empty(len(tilts.ladder)),
        np.empty(len(tilts.strength)),
    )
    exponents = np.empty(len(tilts.log_share))
    for i, codeword in enumerate(wanted):
        tile, lane = divmod(codeword, TILE)
        for component, log_share in enumerate(tilts.log_share):
            exponents[component] = log_share
        for path in range(powers.shape[1]):
            first, second = float(powers[tile, path, 0, lane]), float(powers[tile, path, 1, lane])
            for rung, tilt in enumerate(tilts.ladder):
                decays[rung] = math.exp(-np.float64(tilt) * second)
            for choice, strength in enumerate(tilts.strength):
                tilt, mixed = strength * _snr_for_unit_h(paths, path, second), 0.0
                for rung, decay in enumerate(decays):
                    mixed += tilts.odds[choice, path, rung] * decay
                ratios[choice] = math.log(mixed) - tilt * first - log_transform(paths.laws[path, 0], tilt)
            for component in range(len(exponents)):
                exponents[component] += ratios[tilts.choice[component, path]]
        density = 0.0
        for exponent in exponents:
            density += math.exp(exponent)
        weights[i] = 1 / density
    return weights
