"""The Numba settings that every kernel shares."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Array = NDArray[Any]
Index = Any
"""An int. Kernels pass a constant as np.int64(0), since a literal would make Numba compile the callee again."""

_CACHE_LINE = 64
_OPTIONS = {"nogil": True, "cache": True, "error_model": "numpy"}
# Without "nnan" and "ninf", so that a kernel can still test for NaN.
_REORDER = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile a hot loop. Sums may be reordered, which lets reductions use SIMD."""
    return numba.njit(fastmath=_REORDER, **_OPTIONS)(function)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that makes no array, and so need not count references to those that it passes around."""
    return numba.njit(fastmath=_REORDER, _nrt=False, **_OPTIONS)(function)


def ordered_kernel(function: Function) -> Function:
    """Compile a hot loop whose result must not depend on where a stream was cut into chunks."""
    return numba.njit(fastmath=False, **_OPTIONS)(function)  # said outright, or it inherits its caller's


def plain(array: ArrayLike, dtype: DTypeLike) -> Array:
    """The one array layout that kernels take; each other layout would be compiled again."""
    result = np.asarray(array, dtype)
    return result if result.flags.carray else result.copy()


def aligned_zeros(*shape: int) -> Array:
    """A float32 array that begins on a cache line, so that no SIMD load spans two."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE, np.float32)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + size].reshape(shape)
