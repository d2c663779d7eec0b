"""Arrays for chunks, made so that the next block can often do without a copy."""

import sys
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE = 64
_ROOM_BYTES = 1 << 16
_WORTHWHILE_BYTES = 1 << 17  # above a burst's period, since finding an address costs microseconds


def new_items(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """As np.empty. A large one begins on a cache line, with room before it for a filter's history."""
    if (size := count * np.dtype(dtype).itemsize) < _WORTHWHILE_BYTES:
        return np.empty(count, dtype)
    memory = np.empty(_ROOM_BYTES + size, np.uint8)
    return np.ndarray(count, dtype, memory, _ROOM_BYTES - memory.ctypes.data % _CACHE_LINE)


def is_unshared(holder: tuple[Any, ...], place: int) -> bool:
    """Whether nothing but a tuple can reach the memory of the array at `place` in it, as NumPy tells temporaries."""
    if sys.getrefcount(holder[place]) != 2 or not (items := holder[place]).flags.carray:
        return False
    if items.base is None:
        return bool(items.flags.owndata)
    return type(items.base) is np.ndarray and items.base.flags.owndata and sys.getrefcount(items.base) == 2


def has_room(items: NDArray[Any], size: int) -> bool:
    """Whether a large array's memory begins so many bytes before it."""
    if (memory := items.base) is None or items.nbytes < _WORTHWHILE_BYTES:
        return False
    return bool(memory.flags.carray and items.ctypes.data - memory.ctypes.data >= size)


def prepend(past: NDArray[Any], items: NDArray[Any], unshared: bool) -> NDArray[Any]:
    """The two joined. If the items are `unshared` and have room before them, only the past is copied."""
    if unshared and has_room(items, past.nbytes) and (memory := items.base) is not None:
        start = items.ctypes.data - memory.ctypes.data - past.nbytes
        joined = np.ndarray((len(past) + len(items), *items.shape[1:]), items.dtype, memory, start)
        joined[: len(past)] = past
        return joined
    return np.concatenate((past, items))
