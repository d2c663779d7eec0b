"""The Numba settings that every kernel shares."""

import functools
import hashlib
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from teflow._jit.compiling import say_uncached
from teflow.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Array = NDArray[Any]

_CACHE_LINE = 64
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy"}
_TRIED_NUMBAS = ("0.68",)
IS_PLAIN = os.environ.get("TEFLOW_PLAIN_NUMBA", "0") not in ("", "0") or (
    ".".join(numba.__version__.split(".")[:2]) not in _TRIED_NUMBAS
)
"""Whether kernels go through Numba's documented interface alone, and so without linking.py and cache.py."""
# Without "nnan" and "ninf", so that a kernel can still test for NaN.
_REORDER = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile a hot loop. Sums may be reordered, which lets reductions use SIMD."""
    return _compiled(function, _REORDER, makes_arrays=True)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that makes no array, and so need not count references to those that it passes around."""
    return _compiled(function, _REORDER, makes_arrays=False)


def lean_ordered_kernel(function: Function) -> Function:
    """A `lean_kernel` whose sums keep their order. Only a product and a sum may be fused."""
    return _compiled(function, {"contract"}, makes_arrays=False)


def ordered_kernel(function: Function) -> Function:
    """Compile a hot loop whose result must not depend on where a stream was cut into chunks."""
    return _compiled(function, False, makes_arrays=True)


def _compiled(function: Function, fastmath: set[str] | bool, makes_arrays: bool) -> Function:
    """An option that is left out would be inherited from the caller."""
    options = _OPTIONS | {"fastmath": fastmath}
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    if not IS_PLAIN:
        from teflow._jit.linking import Kernel

        return cast(Function, Kernel(function, options | {"_nrt": makes_arrays, "no_cfunc_wrapper": True}))
    # Numba notices a change only in a kernel's own file, but it files the kernel under this name.
    function.__qualname__ += f"_{_package_digest()}"
    try:
        return cast(Function, numba.jit(function, cache=True, **options))
    except RuntimeError:  # it found no folder to write to
        say_uncached()
        return cast(Function, numba.jit(function, **options))


def _refuse(*_: Any) -> NoReturn:
    raise InputError("teflow's kernels use SIMD and run only when compiled; unset NUMBA_DISABLE_JIT")


@functools.cache
def _package_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    content = b"".join(source.read_bytes() for source in sources)
    return hashlib.sha256(content).hexdigest()[:12]


def contiguous(array: ArrayLike, dtype: DTypeLike) -> Array:
    """The one array layout that kernels take; each other layout would be compiled again."""
    result = np.asarray(array, dtype)
    return result if result.flags.carray else result.copy()


def aligned_zeros(*shape: int) -> Array:
    """A float32 array that begins on a cache line, so that no SIMD load spans two."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE, np.float32)
    start = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[start : start + size].reshape(shape)
