"""Complex products that round alike wherever a chunk begins. NumPy's depend on the loop that it picks."""

import numpy as np

from teflow._jit import Array, lean_ordered_kernel, ordered_kernel
from teflow._jit.simd import LANES, load, store, times_complex
from teflow._support.buffers import new_items

_TILE = 2 * LANES


def product(items: Array, factors: Array) -> Array:
    """items * factors, where the factors have the shape of the items or of their last axes."""
    if items.dtype != np.complex64:
        return items * factors
    out = np.empty(items.shape, np.complex64)
    _multiply(_floats(items), _floats(np.asarray(factors, np.complex64)), _floats(out))
    return out


def scaled(items: Array, factor: complex, out: Array | None = None) -> Array:
    """`out` may be the items themselves."""
    if out is None:
        out = new_items(items.size, np.complex64).reshape(items.shape)
    _scale(items.ravel(), factor, out.ravel())
    return out


def _floats(items: Array) -> Array:
    # Not `plain`: these kernels are so small that a second, read-only version costs less than a copy.
    return items.ravel().view(np.float32)


@ordered_kernel
def _multiply(values: Array, factors: Array, out: Array) -> None:
    for first in range(0, len(out), len(factors)):
        given, row = values[first:], out[first:]
        for i in range(len(factors) // 2):
            x, y, real, imag = given[2 * i], given[2 * i + 1], factors[2 * i], factors[2 * i + 1]
            row[2 * i] = x * real - y * imag
            row[2 * i + 1] = x * imag + y * real


@ordered_kernel
def _scale(items: Array, factor: complex, out: Array) -> None:
    whole = len(out) - len(out) % _TILE
    for i in range(0, whole, _TILE):
        _scale_tile(items, factor, out, i)
    if whole < len(out):
        rest = np.zeros(_TILE, np.complex64)
        for i in range(whole, len(out)):
            rest[i - whole] = items[i]
        _scale_tile(rest, factor, rest, 0)
        for i in range(whole, len(out)):
            out[i] = rest[i - whole]


@lean_ordered_kernel
def _scale_tile(items: Array, factor: complex, out: Array, at: int) -> None:
    step, real, imag = _TILE // 4, factor.real, factor.imag
    a, b = load(items, (at,)), load(items, (at + step,))
    c, d = load(items, (at + 2 * step,)), load(items, (at + 3 * step,))
    store(out, (at,), times_complex(a, real, imag))
    store(out, (at + step,), times_complex(b, real, imag))
    store(out, (at + 2 * step,), times_complex(c, real, imag))
    store(out, (at + 3 * step,), times_complex(d, real, imag))
