"""The layout that kernels compute in.

A tile holds TILE codewords side by side, one per lane: float32 (rows, TILE), or (rows, 2, TILE) with real
and imaginary parts apart. Every step runs over all lanes, used or not. The loops then compile to SIMD with
no scalar remainder, and a codeword's result cannot depend on its lane.
"""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from teflow._jit import Array, kernel, plain
from teflow.errors import InputError

TILE = 192
"""A multiple of every SIMD width, small enough for the L1 cache, and no divisor of a page."""


def shaped(name: str, array: ArrayLike, dtype: DTypeLike, *shape: int | str) -> Array:
    """An argument fit for a kernel, which checks no bounds itself. A letter in `shape` allows any size."""
    result = plain(array, dtype)
    if result.ndim != len(shape) or any(
        isinstance(wanted, int) and wanted != size for wanted, size in zip(shape, result.shape, strict=True)
    ):
        raise InputError(f"{name} must have shape ({', '.join(map(str, shape))}), not {result.shape}")
    return result


@kernel
def next_run(first: int, lane: int, count: int, width: int) -> tuple[int, int, int]:
    """Burst, offset and length of the run of codewords at `lane`, in a tile of `count` from `first` on."""
    burst, start = divmod(first + lane, width)
    return burst, start, min(width - start, count - lane)


# Unsigned indices below: the wrap-around of negative ones would keep these loops from vectorising.


@kernel
def load_complex(array: Array, first: int, count: int, tile: Array) -> None:
    """Fill a tile from (B, rows, W), with `count` codewords from number `first`, counted across bursts."""
    lane = np.int64(0)
    while lane < count:
        burst, start, length = next_run(first, lane, count, array.shape[2])
        for row in range(array.shape[1]):
            for i in range(length):
                value = array[burst, row, np.uint64(start + i)]
                tile[row, 0, np.uint64(lane + i)] = value.real
                tile[row, 1, np.uint64(lane + i)] = value.imag
        lane += length


@kernel
def store_complex(tile: Array, first: int, count: int, array: Array) -> None:
    """The reverse of load_complex."""
    lane = np.int64(0)
    while lane < count:
        burst, start, length = next_run(first, lane, count, array.shape[2])
        for row in range(array.shape[1]):
            for i in range(length):
                at = np.uint64(lane + i)
                array[burst, row, np.uint64(start + i)] = complex(tile[row, 0, at], tile[row, 1, at])
        lane += length


@kernel
def load_real(array: Array, first: int, count: int, tile: Array) -> None:
    """load_complex for a real array."""
    lane = np.int64(0)
    while lane < count:
        burst, start, length = next_run(first, lane, count, array.shape[2])
        for row in range(array.shape[1]):
            for i in range(length):
                tile[row, np.uint64(lane + i)] = array[burst, row, np.uint64(start + i)]
        lane += length


@kernel
def store_real(tile: Array, first: int, count: int, array: Array) -> None:
    """The reverse of load_real."""
    lane = np.int64(0)
    while lane < count:
        burst, start, length = next_run(first, lane, count, array.shape[2])
        for row in range(array.shape[1]):
            for i in range(length):
                array[burst, row, np.uint64(start + i)] = tile[row, np.uint64(lane + i)]
        lane += length
