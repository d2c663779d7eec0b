"""The header frame that starts every packet on a link, and the payload frame of a packet of items."""

import struct
from collections.abc import Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from teflow.runtime.stream import MAX_QUEUE_BYTES, Samples, Tag
from teflow.transport.values import WireError, pack, unpack

MAGIC: Final = b"TEFL"
VERSION: Final = 1
MAX_FRAME_BYTES: Final = MAX_QUEUE_BYTES

# Plain integers, since an enum's members are slow to look up.
ITEMS: Final = 1
MESSAGE: Final = 2
LOSS: Final = 3
END: Final = 4
PROBE: Final = 5
REFUSE: Final = 6
CREDIT: Final = 7
CLOSE: Final = 8
ABSENT: Final = 9

_FIXED = struct.Struct("<4sBBHQQqQd")


class Header(NamedTuple):
    kind: int
    session: int
    sequence: int
    tick: int
    length: int
    """How many items follow, or were lost."""
    rate: float
    """Zero where the stream has none."""
    dtype: bytes
    """As `pack_dtype` gives it. Empty on a link for messages."""
    tags: Sequence[Tag]


def encode(
    kind: int,
    session: int,
    sequence: int = 0,
    tick: int = 0,
    length: int = 0,
    rate: float = 0.0,
    dtype: bytes = b"",
    tags: Sequence[Tag] = (),
) -> bytes:
    try:
        frame = _FIXED.pack(MAGIC, VERSION, kind, len(dtype), session, sequence, tick, length, rate) + dtype
    except struct.error:
        raise WireError(f"tick {tick} or the stream's item type is too large for a link") from None
    return frame + pack([[int(at), key, value] for at, key, value in tags]) if tags else frame


def decode(frame: bytes) -> Header:
    if frame[:4] != MAGIC:
        raise WireError("the data is not in teflow's link format")
    if len(frame) > 4 and frame[4] != VERSION:
        raise WireError(f"the peer uses version {frame[4]} of the link format, and this teflow {VERSION}")
    try:
        _, _, kind, dtype_bytes, session, sequence, tick, length, rate = _FIXED.unpack_from(frame)
    except struct.error:
        raise WireError("the header is cut short") from None
    end = _FIXED.size + dtype_bytes
    if len(frame) < end:
        raise WireError("the header is cut short")
    if not ITEMS <= kind <= ABSENT:
        raise WireError(f"unknown kind of packet {kind}")
    tags = _decode_tags(frame[end:], tick, tick + length) if len(frame) > end else ()
    return Header(kind, session, sequence, tick, length, rate, frame[_FIXED.size : end], tags)


def view_items(payload: Any, dtype: np.dtype[Any], length: int) -> Samples:
    """A payload as an array. Only a small frame, which shares ZeroMQ's read buffer, may need a copy."""
    if len(payload) != length * dtype.itemsize:
        raise WireError(f"{len(payload)} bytes came for {length} items of {dtype.itemsize} bytes")
    if not length:
        return np.empty(0, dtype)
    items = np.frombuffer(payload, dtype)
    # NumPy calls a packed record aligned at any address, but Numba does not read it so.
    if dtype.names or not items.flags.aligned:
        return items if items.ctypes.data % 8 == 0 and items.flags.aligned else items.copy()
    return items


def _decode_tags(data: bytes, start: int, stop: int) -> list[Tag]:
    try:
        tags = [tuple.__new__(Tag, (tick, key, value)) for tick, key, value in unpack(data)]
    except (TypeError, ValueError):
        raise WireError("malformed tags") from None
    for tick, key, _ in tags:
        if type(tick) is not int or type(key) is not str or not start <= tick < stop:
            raise WireError("a tag is malformed, or lies outside its items")
    return tags
