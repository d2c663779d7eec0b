"""The format and the socket patterns of GNU Radio's ZeroMQ blocks (gr-zeromq 3.10)."""

import struct
from collections import deque
from typing import Any, Literal, Self

import numpy as np
import zmq

from teflow.errors import InputError
from teflow.runtime import Chunk, Tag
from teflow.transport import pmt
from teflow.transport.sockets import DONTWAIT, MORE, open_socket
from teflow.transport.values import WireError

SinkPattern = Literal["push", "pub", "rep"]
SourcePattern = Literal["pull", "sub", "req"]

# GNU Radio's indices are unsigned. Read as signed, they can carry a negative tick too.
_HEADER, _INDEX, _REQUEST = "=HBqQ", "=q", "=I"
_MAGIC, _VERSION = 0x5FF0, 1
_HEADER_BYTES = struct.calcsize(_HEADER)
_SMALLEST_TAG_BYTES = 11
_WINDOW_MESSAGES, _WINDOW_BYTES = 256, 1 << 22
_LINGER_SECONDS = 0.5


class TagKey(str):
    """A tag's key, with what a `Tag` has no place for: the source id, and a key that is no symbol."""

    original: Any
    srcid: Any

    def __new__(cls, key: Any, srcid: Any = False) -> Self:
        self = super().__new__(cls, key)
        self.original, self.srcid = key, srcid
        return self


def pack_tag(tag: Tag) -> bytes:
    tick, key, value = tag
    if key in ("rx_time", "tx_time") and type(value) is tuple and len(value) == 2:
        seconds, fraction = value
        if type(seconds) is int and 0 <= seconds < 1 << 63 and isinstance(fraction, int | float):
            value = np.uint64(seconds), float(fraction)  # the types that gr-uhd reads
    parts = (key.original, value, key.srcid) if isinstance(key, TagKey) else (key, value, False)
    return struct.pack(_INDEX, tick) + b"".join(map(pmt.dumps, parts))


def pack_header(index: int, packed_tags: list[bytes]) -> bytes:
    return struct.pack(_HEADER, _MAGIC, _VERSION, index, len(packed_tags)) + b"".join(packed_tags)


def unpack_items(message: bytes, dtype: np.dtype[Any], pass_tags: bool) -> Chunk:
    """A message of a stream. Without `pass_tags` it has no index, and its tick is 0."""
    reader = pmt.Reader(message)
    index, tags = _read_header(reader) if pass_tags else (0, [])
    if not pass_tags and _starts_with_header(message):
        raise InputError("the sender passes tags; set pass_tags = true here, or turn it off there")
    if reader.left % dtype.itemsize:
        raise InputError(
            f"{reader.left} bytes are no whole number of {dtype.itemsize}-byte items; "
            "check dtype and vlen against the sender"
        )
    items = np.frombuffer(reader.take(reader.left), dtype).copy()  # a header leaves them unaligned
    return Chunk(index, items, [tag for tag in tags if index <= tag.tick < index + len(items)])


def _starts_with_header(message: bytes) -> bool:
    """Some 70 bits must fit, so random samples do not pass for a header."""
    if len(message) < _HEADER_BYTES:
        return False
    magic, version, _, count = struct.unpack_from(_HEADER, message)
    room = (len(message) - _HEADER_BYTES) // _SMALLEST_TAG_BYTES
    return bool(magic == _MAGIC and version == _VERSION and count <= room)


def _read_header(reader: pmt.Reader) -> tuple[int, list[Tag]]:
    magic, version, index, count = reader.fields(_HEADER) if reader.left >= _HEADER_BYTES else (0, 0, 0, 0)
    if magic != _MAGIC:
        raise InputError("the sender passes no tags; set pass_tags = false here, or turn it on there")
    if version != _VERSION or count * _SMALLEST_TAG_BYTES > reader.left:
        raise WireError(f"malformed tag header (version {version}, {count} tags); check pass_tags")
    if 3 * count > pmt.MAX_VALUES:
        raise WireError(f"a message holds more than {pmt.MAX_VALUES // 3} tags")
    tags = []
    for _ in range(count):
        (tick,) = reader.fields(_INDEX)
        key, value, srcid = reader.value(), reader.value(), reader.value()
        tags.append(Tag(tick, key if type(key) is str and srcid is False else TagKey(key, srcid), value))
    return index, tags


class Outlet:
    """The sending end. It never blocks, and follows each message until that has left the process."""

    def __init__(self, pattern: SinkPattern, address: str | int, bind: bool, key: str = "") -> None:
        # XPUB is a PUB that shows who subscribes, so nothing need be sent to nobody.
        kind = {"push": zmq.PUSH, "pub": zmq.XPUB, "rep": zmq.REP}[pattern]
        self._endpoint = open_socket(kind, address, bind)
        self._socket = self._endpoint.socket
        self._pattern, self._key = pattern, key.encode()
        self._subscriptions: set[bytes] = set()
        self._asked: int | None = None
        self._in_flight: deque[tuple[zmq.MessageTracker, int]] = deque()
        self._bytes_in_flight = 0
        self.departed = 0
        """How many messages have left."""

    @property
    def descriptor(self) -> int:
        """Readable when a peer comes, goes or asks."""
        return self._socket.fileno()

    def room(self) -> int | None:
        """The most items that a message may have, or None if none can be sent now."""
        self.drained()
        unlimited = pmt.MAX_BYTES
        if self._pattern == "push":
            room = unlimited if self._can(zmq.POLLOUT) else None
        elif self._pattern == "pub":
            room = unlimited if self._has_subscriber() else None
        else:
            if self._asked is None and self._can(zmq.POLLIN):
                request = self._socket.recv_multipart(DONTWAIT)[0]
                self._asked = struct.unpack_from(_REQUEST, request)[0] if len(request) >= 4 else unlimited
            room = self._asked
        # The window is below ZeroMQ's high-water mark, at which a PUB would drop without a word.
        full = len(self._in_flight) >= _WINDOW_MESSAGES or self._bytes_in_flight >= _WINDOW_BYTES
        return None if full else room

    def send(self, message: bytes) -> bool:
        """Call it once `room` allows. It fails only if the peer has gone since."""
        frame = zmq.Frame(message, track=True, copy=False)
        try:
            if self._key:
                self._socket.send(self._key, MORE)
            self._socket.send(frame, DONTWAIT, copy=False)
        except zmq.Again:
            return False
        assert frame.tracker is not None
        self._asked = None
        self._in_flight.append((frame.tracker, len(message)))
        self._bytes_in_flight += len(message)
        return True

    def drained(self) -> bool:
        self._can(zmq.POLLIN)  # lets the socket see to its peers, which also quiets the descriptor
        while self._in_flight and self._in_flight[0][0].done:
            self._bytes_in_flight -= self._in_flight.popleft()[1]
            self.departed += 1
        return not self._in_flight

    def close(self) -> None:
        self._endpoint.close(_LINGER_SECONDS if self.drained() else 0)

    def _can(self, event: int) -> bool:
        return bool(int(self._socket.getsockopt(zmq.EVENTS)) & int(event))

    def _has_subscriber(self) -> bool:
        while self._can(zmq.POLLIN):
            news = self._socket.recv(DONTWAIT)
            if news[:1] == b"\x00":
                self._subscriptions.discard(news[1:])
            elif news[:1] == b"\x01" and self._key.startswith(news[1:]):
                self._subscriptions.add(news[1:])
        return bool(self._subscriptions)


class Inlet:
    """The receiving end. It never blocks."""

    def __init__(self, pattern: SourcePattern, address: str | int, bind: bool, key: str = "") -> None:
        kind = {"pull": zmq.PULL, "sub": zmq.SUB, "req": zmq.REQ}[pattern]
        self._endpoint = open_socket(kind, address, bind)
        self.socket = self._endpoint.socket
        self._pattern, self._key = pattern, key
        self._must_ask = pattern == "req"
        if pattern == "sub":
            self.socket.subscribe(key.encode())

    def receive(self, most_items: int) -> bytes | None:
        """The next message, if it is there. Only a REQ can tell the sender how many items it wants."""
        try:
            if self._must_ask:
                self.socket.send(struct.pack(_REQUEST, most_items), DONTWAIT)
                self._must_ask = False
            frames = self.socket.recv_multipart(DONTWAIT)
        except zmq.Again:
            return None
        self._must_ask = self._pattern == "req"
        if len(frames) > 1 + (self._pattern == "sub"):
            raise WireError(f"a message has {len(frames)} frames, which is not GNU Radio's format")
        if self._key and len(frames) == 1:
            return None  # unkeyed data that happens to start as the key does
        return frames[-1]

    def close(self) -> None:
        self._endpoint.close()
