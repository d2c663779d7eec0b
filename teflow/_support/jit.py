"""The Numba settings that every kernel shares."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from teflow._support.linking import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])
Array = NDArray[Any]

_CACHE_LINE = 64
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Without "nnan" and "ninf", so that a kernel can still test for NaN.
_REORDER = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile a hot loop. Sums may be reordered, which lets reductions use SIMD."""
    return _compiled(function, fastmath=_REORDER, _nrt=True)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that makes no array, and so need not count references to those that it passes around."""
    return _compiled(function, fastmath=_REORDER, _nrt=False)


def lean_ordered_kernel(function: Function) -> Function:
    """A `lean_kernel` whose sums keep their order. Only a product and a sum may be fused."""
    return _compiled(function, fastmath={"contract"}, _nrt=False)


def ordered_kernel(function: Function) -> Function:
    """Compile a hot loop whose result must not depend on where a stream was cut into chunks."""
    return _compiled(function, fastmath=False, _nrt=True)


def _compiled(function: Function, **options: Any) -> Function:
    """An option that is left out would be inherited from the caller."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, Kernel(function, options | _OPTIONS))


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
