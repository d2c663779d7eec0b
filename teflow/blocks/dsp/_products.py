"""Complex products that round alike wherever a chunk begins. NumPy's depend on the loop that it picks."""

import numpy as np

from teflow._support.jit import Array, ordered_kernel


def product(items: Array, factors: Array) -> Array:
    """items * factors, where the factors have the shape of the items or of their last axes."""
    if items.dtype != np.complex64:
        return items * factors
    out = np.empty(items.shape, np.complex64)
    _multiply(_floats(items), _floats(np.asarray(factors, np.complex64)), _floats(out))
    return out


def scaled(items: Array, factor: complex) -> Array:
    out = np.empty(items.shape, np.complex64)
    _scale(_floats(items), np.float32(factor.real), np.float32(factor.imag), _floats(out))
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
def _scale(values: Array, real: np.float32, imag: np.float32, out: Array) -> None:
    for i in range(len(out) // 2):
        x, y = values[2 * i], values[2 * i + 1]
        out[2 * i] = x * real - y * imag
        out[2 * i + 1] = x * imag + y * real
