"""Live data over a one-way link that loses packets: a stream of bytes, or datagrams. docs/streams.md has the format.

Bytes leave at once, in *source* packets. RaptorQ *repair* packets cover a *window* of those: all since the last
window was closed. They fill idle bursts, and a window is closed once it has had, or is owed, its full repair.
"""

import enum
import hashlib
import struct
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from teflow._support.udp import LARGEST_DATAGRAM
from teflow.errors import RunError
from teflow.phy.fec.raptorq import BlockDecoder, repair_symbols
from teflow.traffic.fountain import IncompleteFileError, checksum_error, repair_packets, symbol_bytes

VERSION = 0x81
"""The top bit tells a stream's packet from a file's."""
MIN_STREAM_PACKET_BYTES = 40
WINDOW_PACKETS = 512

_HEADER = struct.Struct(">BBIIHH2x")
_FRAGMENT = struct.Struct(">IHHH")
_END = 0xFFFF
_DIGEST_BYTES = 16
_OPEN_CODES = 4


class Kind(enum.IntEnum):
    SOURCE, REPAIR, IDLE, DATAGRAMS = range(4)


class Packet(NamedTuple):
    kind: int
    number: int
    oldest: int
    """No repair is still to come for source packets before this one."""
    size: int = 0
    position: int = 0
    body: bytes = b""

    def pack(self, packet_bytes: int) -> bytes:
        return (_HEADER.pack(VERSION, *self[:5]) + self.body).ljust(packet_bytes, b"\0")


def unpack(packet: bytes) -> Packet | None:
    head, body = packet[: _HEADER.size], packet[_HEADER.size :]
    if len(packet) < MIN_STREAM_PACKET_BYTES or head[0] != VERSION or head[1] >= len(Kind) or any(head[-2:]):
        return None
    return Packet._make((*_HEADER.unpack(head)[1:], body))


class ByteEncoder:
    """`next` makes one burst's packet, from up to `room` bytes."""

    def __init__(self, packet_bytes: int, redundancy: float) -> None:
        self._symbol_bytes, self._redundancy = symbol_bytes(packet_bytes), redundancy
        self.room = self._symbol_bytes - 2
        self.size = 0
        self._checksum = hashlib.sha256()
        self._first, self._window = 0, list[bytes]()
        self._repair: deque[Packet] = deque()
        """What is still to be sent for the open window, as it stands."""
        self._owed: deque[Packet] = deque()
        """And for closed ones."""
        self._credit, self._ended = 0.0, False
        self._share = repair_packets(WINDOW_PACKETS, redundancy) / WINDOW_PACKETS

    @property
    def takes_data(self) -> bool:
        """Not while it is the turn of a closed window's repair."""
        return not self._ended and not (self._owed and self._credit >= 1)

    @property
    def done(self) -> bool:
        return self._ended and not (self._window or self._owed)

    def next(self, data: bytes | None) -> Packet:
        """`data` is None if there is none now, and empty at the end."""
        oldest = self._owed[0].number if self._owed else self._first
        if data is not None:
            packet = self._source(data)
        elif self._owed:
            packet, self._credit = self._owed.popleft(), max(self._credit - 1, 0)
        elif self._window:
            self._repair = self._repair or self._encode()
            packet = self._repair.popleft()
            if not self._repair:
                self._close()
        else:
            packet = Packet(Kind.IDLE, self._first, 0)
        return packet._replace(oldest=oldest)

    def _source(self, data: bytes) -> Packet:
        self._checksum.update(data)
        self.size, self._ended = self.size + len(data), not data
        body = (len(data) or _END).to_bytes(2) + (data or self._checksum.digest()[:_DIGEST_BYTES])
        packet = Packet(Kind.SOURCE, self._first + len(self._window), 0, body=body)
        self._window.append(body.ljust(self._symbol_bytes, b"\0"))
        self._repair.clear()
        self._credit += self._share * bool(self._owed)
        if len(self._window) == WINDOW_PACKETS or not self._redundancy:
            self._owed += self._encode()
            self._close()
        return packet

    def _encode(self) -> deque[Packet]:
        size = len(self._window)
        symbols = repair_symbols(
            b"".join(self._window), self._symbol_bytes, repair_packets(size, self._redundancy)
        )
        return deque(Packet(Kind.REPAIR, self._first, 0, size, *each) for each in enumerate(symbols, size))

    def _close(self) -> None:
        self._first, self._window = self._first + len(self._window), []


class ByteDecoder:
    """Gives the bytes in order, as soon as it has them."""

    def __init__(self, packet_bytes: int) -> None:
        self._symbol_bytes = symbol_bytes(packet_bytes)
        self.size = self.repaired = 0
        self.sha256: str | None = None
        """Once the end has come, and agrees."""
        self._checksum = hashlib.sha256()
        self._next = 0
        self._symbols: dict[int, bytes] = {}
        self._codes: dict[range, BlockDecoder] = {}

    def accept(self, packet: Packet) -> Iterator[bytes]:
        if self.sha256:
            return
        if packet.oldest > self._next:
            raise self._broken("too many packets were lost there")
        symbol = packet.body[: self._symbol_bytes].ljust(self._symbol_bytes, b"\0")
        if packet.kind == Kind.SOURCE and 0 <= packet.number - self._next < 3 * WINDOW_PACKETS:
            self._symbols[packet.number] = symbol
        elif packet.kind == Kind.REPAIR and packet.size <= min(WINDOW_PACKETS, packet.position):
            self._mend(range(packet.number, packet.number + packet.size), packet.position, symbol)
        while not self.sha256 and (found := self._symbols.get(self._next)):
            self._symbols.pop(self._next - WINDOW_PACKETS, None)
            self._next += 1
            if (length := int.from_bytes(found[:2])) != _END:
                self._checksum.update(data := found[2 : 2 + length])
                self.size += len(data)
                yield data
            elif found[2:].startswith(self._checksum.digest()[:_DIGEST_BYTES]):
                self.sha256 = self._checksum.hexdigest()
            else:
                raise checksum_error(self.size)

    def finish(self) -> None:
        if not self.sha256:
            raise self._broken("the rest never came")

    def progress(self) -> dict[str, Any]:
        size = self.size if self.sha256 else None
        return {"size": size, "bytes_rebuilt": self.size, "sha256": self.sha256, "repaired": self.repaired}

    def _mend(self, window: range, position: int, symbol: bytes) -> None:
        if self._next not in window and not 0 < window.start - self._next < 2 * WINDOW_PACKETS:
            return
        if not (missing := [number for number in window if number not in self._symbols]):
            return
        size, known = self._symbol_bytes, {position: symbol}
        if window not in self._codes:
            self._codes = dict(list(self._codes.items())[1 - _OPEN_CODES :])
            self._codes[window] = BlockDecoder(len(window), size)
            known |= {at: self._symbols[n] for at, n in enumerate(window) if n in self._symbols}
        for at, each in known.items():
            if (data := self._codes[window].add(at, each)) is not None:
                self._symbols |= {n: data[(n - window.start) * size :][:size] for n in missing}
                self.repaired += len(missing)
                del self._codes[window]
                return

    def _broken(self, why: str) -> RunError:
        return IncompleteFileError(
            f"the stream broke off after byte {self.size:,}: {why}; raise network.redundancy or network.power_db"
        )


class DatagramEncoder:
    """Cuts datagrams into fragments, and packs as many as fit into each packet."""

    def __init__(self, packet_bytes: int, most_bytes: int) -> None:
        self._room, self._most = packet_bytes - _HEADER.size, most_bytes
        self._waiting: deque[tuple[int, bytes]] = deque()
        self._bytes = self._offset = 0
        self.datagrams = self.dropped = 0

    @property
    def is_empty(self) -> bool:
        return not self._waiting

    def add(self, datagram: bytes) -> None:
        if self._bytes + len(datagram) > self._most:
            return self.drop(1)
        self._waiting.append((self.datagrams, datagram))
        self._bytes += _FRAGMENT.size + len(datagram)
        self.datagrams += 1

    def drop(self, count: int) -> None:
        """They use up numbers, so that the destination counts them as lost."""
        self.datagrams, self.dropped = self.datagrams + count, self.dropped + count

    def next(self) -> Packet:
        body, count = b"", 0
        while self._waiting and (room := self._room - len(body) - _FRAGMENT.size) > 0 and count < 0xFFFF:
            number, datagram = self._waiting[0]
            part = datagram[self._offset :][:room]
            body += _FRAGMENT.pack(number % 2**32, len(datagram), self._offset, len(part)) + part
            count, self._offset = count + 1, self._offset + len(part)
            if self._offset == len(datagram):
                self._waiting.popleft()
                self._offset, self._bytes = 0, self._bytes - _FRAGMENT.size - len(datagram)
        settled = self._waiting[0][0] if self._waiting else self.datagrams
        return Packet(Kind.DATAGRAMS, settled % 2**32, 0, count, body=body)


class DatagramDecoder:
    """Gives each datagram that is whole. There is no repair, which would hold the later ones up."""

    def __init__(self) -> None:
        self.datagrams = self.size = self._settled = self._latest = 0
        self._number, self._parts = -1, b""

    @property
    def lost(self) -> int:
        return max(self._settled - self.datagrams, 0)

    def accept(self, packet: Packet) -> Iterator[bytes]:
        if packet.kind != Kind.DATAGRAMS:
            return
        if (step := (packet.number - self._latest) % 2**32) >= 2**31:  # it went back: the source began again
            step, self._number = packet.number, -1
        self._settled, self._latest = max(self._settled, self.datagrams) + step, packet.number
        at = 0
        for _ in range(packet.size):
            if at + _FRAGMENT.size > len(packet.body):
                return
            number, total, offset, length = _FRAGMENT.unpack_from(packet.body, at)
            at += _FRAGMENT.size + length
            if not offset:
                self._number, self._parts = number, b""
            if (number, offset) == (self._number, len(self._parts)) and offset + length <= LARGEST_DATAGRAM:
                self._parts += packet.body[at - length : at]
                if len(self._parts) == total:
                    self.datagrams, self.size, self._number = self.datagrams + 1, self.size + total, -1
                    yield self._parts

    def finish(self) -> None:
        """Datagrams may end anywhere."""

    def progress(self) -> dict[str, Any]:
        return {"bytes_rebuilt": self.size, "datagrams": self.datagrams, "lost": self.lost}
