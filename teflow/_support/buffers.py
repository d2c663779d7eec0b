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


def room_before(items: NDArray[Any]) -> int:
    """The bytes of a large array's memory that lie before it, or -1 if there is no using them."""
    if (memory := items.base) is None or items.nbytes < _WORTHWHILE_BYTES or not memory.flags.carray:
        return -1
    return int(items.ctypes.data - memory.ctypes.data)


def prepend(past: NDArray[Any], items: NDArray[Any], unshared: bool) -> NDArray[Any]:
    """The two joined. If the items are `unshared` and have room before them, only the past is copied."""
    if unshared and (start := room_before(items) - past.nbytes) >= 0:
        joined = np.ndarray((len(past) + len(items), *items.shape[1:]), items.dtype, items.base, start)
        joined[: len(past)] = past
        return joined
    return np.concatenate((past, items))
