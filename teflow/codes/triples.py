"""Arithmetic on three SIMD vectors side by side, from lane `at` of a tile on. LLVM inlines it.

In a search, the three share each look-up and hide the latency of a running minimum.
"""

from typing import Any

from teflow._jit import Array, lean_kernel
from teflow._jit.simd import LANES, broadcast, if_less, load, minimum, store


@lean_kernel
def same(value: float) -> Any:
    return broadcast(value), broadcast(value), broadcast(value)


@lean_kernel
def get(tile: Array, row: Any, at: Any) -> Any:
    return load(tile, (row, at)), load(tile, (row, at + LANES)), load(tile, (row, at + 2 * LANES))


@lean_kernel
def put(tile: Array, row: Any, at: Any, x: Any) -> None:
    store(tile, (row, at), x[0])
    store(tile, (row, at + LANES), x[1])
    store(tile, (row, at + 2 * LANES), x[2])


@lean_kernel
def plus(x: Any, y: Any) -> Any:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2]


@lean_kernel
def lesser(x: Any, y: Any) -> Any:
    return minimum(x[0], y[0]), minimum(x[1], y[1]), minimum(x[2], y[2])


@lean_kernel
def where_less(x: Any, y: Any, a: Any, b: Any) -> Any:
    return if_less(x[0], y[0], a[0], b[0]), if_less(x[1], y[1], a[1], b[1]), if_less(x[2], y[2], a[2], b[2])


@lean_kernel
def add_row(x: Any, factor: Any, tile: Array, row: Any, at: Any) -> Any:
    y = get(tile, row, at)
    return x[0] + factor * y[0], x[1] + factor * y[1], x[2] + factor * y[2]
