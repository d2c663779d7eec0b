"""The layout that kernels compute in.

A tile holds TILE codewords side by side, one per lane: float32 (rows, TILE), or (rows, 2, TILE) with real
and imaginary parts apart. Every step runs the same SIMD instructions over all lanes, used or not, so a
codeword's result cannot depend on its lane.
"""

import math

from numpy.typing import ArrayLike, DTypeLike

from teflow._jit import Array, aligned_zeros, contiguous, lean_kernel
from teflow._jit.simd import LANES, load, load_parts, store, store_parts
from teflow.errors import InputError

TILE = 12 * LANES
"""Small enough for the L1 cache, and no divisor of a page."""


def new_tiles(*rows: tuple[int, ...]) -> list[Array]:
    """A zeroed tile (*each, TILE) for each argument, aligned to a cache line."""
    sizes = [math.prod(each) * TILE for each in rows]
    memory, start = aligned_zeros(sum(sizes)), 0
    tiles = []
    for each, size in zip(rows, sizes, strict=True):
        tiles.append(memory[start : start + size].reshape(*each, TILE))
        start += size
    return tiles


def shaped(name: str, array: ArrayLike, dtype: DTypeLike, *shape: int | str) -> Array:
    """An argument fit for a kernel, which checks no bounds itself. A letter in `shape` allows any size."""
    result = contiguous(array, dtype)
    if result.ndim != len(shape) or any(
        isinstance(wanted, int) and wanted != size for wanted, size in zip(shape, result.shape, strict=True)
    ):
        raise InputError(f"{name} must have shape ({', '.join(map(str, shape))}), not {result.shape}")
    return result


@lean_kernel
def next_run(first: int, lane: int, count: int, width: int) -> tuple[int, int, int]:
    """Burst, offset and length of the run of codewords at `lane`, in a tile of `count` from `first` on."""
    burst, start = divmod(first + lane, width)
    return burst, start, min(width - start, count - lane)


@lean_kernel
def load_complex(array: Array, first: int, count: int, tile: Array, skip: int = 0) -> None:
    """Fill a tile from (B, rows, W), with `count` codewords from number `first`, counted across bursts.

    The first `skip` of each burst do not count.
    """
    lane = 0
    while lane < count:
        burst, start, length = next_run(first, lane, count, array.shape[2] - skip)
        start += skip
        for row in range(array.shape[1]):
            for i in range(0, length - LANES + 1, LANES):
                re, im = load_parts(array, (burst, row, start + i))
                store(tile, (row, 0, lane + i), re)
                store(tile, (row, 1, lane + i), im)
            for i in range(length - length % LANES, length):
                value = array[burst, row, start + i]
                tile[row, 0, lane + i], tile[row, 1, lane + i] = value.real, value.imag
        lane += length


@lean_kernel
def store_complex(tile: Array, first: int, count: int, array: Array) -> None:
    """The reverse of load_complex."""
    lane = 0
    while lane < count:
        burst, start, length = next_run(first, lane, count, array.shape[2])
        for row in range(array.shape[1]):
            for i in range(0, length - LANES + 1, LANES):
                re, im = load(tile, (row, 0, lane + i)), load(tile, (row, 1, lane + i))
                store_parts(array, (burst, row, start + i), re, im)
            for i in range(length - length % LANES, length):
                array[burst, row, start + i] = complex(tile[row, 0, lane + i], tile[row, 1, lane + i])
        lane += length


@lean_kernel
def load_real(array: Array, first: int, count: int, tile: Array, skip: int = 0) -> None:
    """load_complex for a float32 array."""
    lane = 0
    while lane < count:
        burst, start, length = next_run(first, lane, count, array.shape[2] - skip)
        start += skip
        for row in range(array.shape[1]):
            for i in range(0, length - LANES + 1, LANES):
                store(tile, (row, lane + i), load(array, (burst, row, start + i)))
            for i in range(length - length % LANES, length):
                tile[row, lane + i] = array[burst, row, start + i]
        lane += length


@lean_kernel
def store_real(tile: Array, first: int, count: int, array: Array) -> None:
    """The reverse of load_real, into a float32 or uint8 array."""
    lane = 0
    while lane < count:
        burst, start, length = next_run(first, lane, count, array.shape[2])
        for row in range(array.shape[1]):
            for i in range(0, length - LANES + 1, LANES):
                store(array, (burst, row, start + i), load(tile, (row, lane + i)))
            for i in range(length - length % LANES, length):
                array[burst, row, start + i] = tile[row, lane + i]
        lane += length
