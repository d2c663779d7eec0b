"""Direct, repeated and selected links in one kernel: a Rayleigh fade per symbol, ideal CSI, unit noise.

Given the fades, maximal-ratio combining leaves the symbol in Gaussian noise at the sum of the branches' SNRs.
So one draw of noise stands for that of every relay and slot. Each random quantity has a stream of its own,
in which the symbol's number is the position.
"""

from typing import Any

import numpy as np

from teflow._jit import Array, contiguous, lean_kernel, ordered_kernel
from teflow._jit.simd import LANES, load, maximum, sqrt, store
from teflow.channel.random import logarithm, position, random_word, uniform, unit_phasor
from teflow.codes import Constellation
from teflow.codes.slicer import Grid, grid_of, metric_rows, slice_grid_tile, slice_points_tile
from teflow.codes.tiles import TILE, new_tiles
from teflow.protocols.branches import Branches

__all__ = ["count_errors"]

_U = np.uint64
_I = np.int32
_LABELS, _NOISE, _RELAYS = range(3)


def count_errors(
    branches: Branches, constellation: Constellation, key: np.uint64, first: int, count: int
) -> Array:
    """Simulate symbols `first` to `first` + `count` - 1. The result depends on the arguments alone."""
    # A relay's SNR is a·h · b·g / (b·g + a + 1), which is a·h·g / (g + knee).
    relays = contiguous([(a, (a + 1) / b) for a, b in branches.hops], np.float32).reshape(-1, 2)
    tiles = tuple(new_tiles((2,), (2,), (2,), (0,), (metric_rows(constellation),)))
    grid = grid_of(constellation) or Grid(0, 0, np.complex64(0))
    points = contiguous(constellation.points, np.complex64)
    (snr,), labels = new_tiles(()), np.zeros(TILE, _I)
    link = relays, np.float32(branches.direct), branches.select
    symbols, bits, squares = _simulate(
        *link, grid, points, _U(key), position(first), count, tiles, snr, labels
    )
    return np.array([[symbols] * 3, [bits, squares, bits], [symbols] * 3], float)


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
        ones = _I(wrong - ((wrong >> 1) & 0x55))
        ones = _I((ones & 0x33) + ((ones >> 2) & 0x33))
        ones = _I((ones + (ones >> 4)) & 0x0F)
        symbols, bits, squares = _I(symbols + (wrong != 0)), _I(bits + ones), _I(squares + ones * ones)
    return symbols, bits, squares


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
    matched, energy, point, llrs, metrics = tiles
    symbols = bits = squares = 0
    for done in range(0, count, TILE):
        first = start + _U(done)
        _draw_relayed(relays, select, key, first, energy, snr)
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
        more = _tally(labels, snr, min(TILE, count - done))
        symbols, bits, squares = symbols + more[0], bits + more[1], squares + more[2]
    return symbols, bits, squares
