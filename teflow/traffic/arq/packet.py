"""The ARQ's packet: a header with the acknowledgements, then segments of the lanes' byte streams."""

import binascii
import struct
from collections.abc import Sequence
from typing import NamedTuple

VERSION = 0xC1
"""Version 1. The top two bits tell it from a one-way file's or stream's packet."""
LANES = 16
NUMBERS = 1 << 16
"""Packet numbers wrap here."""
OFFSETS = 1 << 24
"""And a lane's byte offsets here."""
WINDOW_BYTES = OFFSETS // 4
"""How far a lane may run ahead of its oldest byte that is not acknowledged."""
HISTORY = 15
"""How many packets before the newest an acknowledgement covers."""
LARGEST_SEGMENT = 0xFFF
LENGTH_BYTES = 2
"""In a lane, each message follows its length."""
LARGEST_MESSAGE = 0xFFFF

_HEADER = struct.Struct(">BBIIHHH")
_CHECK_BYTES = 2
OVERHEAD_BYTES = _HEADER.size + _CHECK_BYTES
SEGMENT_HEADER_BYTES = 5
LEAST_PACKET_BYTES = OVERHEAD_BYTES + SEGMENT_HEADER_BYTES + 1


class Segment(NamedTuple):
    lane: int
    offset: int
    data: bytes


class Packet(NamedTuple):
    advice: int
    session: int
    peer: int
    """The session that the acknowledgements and segments are meant for; the sender's own if it has heard none."""
    number: int
    newest: int
    """The number of the newest packet heard."""
    history: int
    """Bit i says that packet `newest - 1 - i` was heard."""
    paused: bool
    segments: Sequence[Segment]

    def pack(self, size: int) -> bytes:
        numbers = self.number % NUMBERS, self.newest % NUMBERS, self.paused << HISTORY | self.history
        parts = [_HEADER.pack(VERSION, self.advice, self.session, self.peer, *numbers)]
        for lane, offset, data in self.segments:
            parts += (lane << 36 | len(data) << 24 | offset % OFFSETS).to_bytes(SEGMENT_HEADER_BYTES), data
        return seal(b"".join(parts).ljust(size - _CHECK_BYTES, b"\0"))


def seal(body: bytes) -> bytes:
    return body + binascii.crc_hqx(body, 0xFFFF).to_bytes(_CHECK_BYTES)


def unpack(packet: bytes) -> Packet | None:
    """None for anything but a sound packet of this version."""
    if len(packet) < LEAST_PACKET_BYTES or packet[0] != VERSION or binascii.crc_hqx(packet, 0xFFFF):
        return None
    segments, at, end = [], _HEADER.size, len(packet) - _CHECK_BYTES
    while (start := at + SEGMENT_HEADER_BYTES) < end:
        word = int.from_bytes(packet[at:start])
        if not (length := word >> 24 & LARGEST_SEGMENT):
            break
        if (at := start + length) > end:
            return None
        segments.append(Segment(word >> 36, word % OFFSETS, packet[start:at]))
    _, advice, session, peer, number, newest, bits = _HEADER.unpack_from(packet)
    paused, history = divmod(bits, 1 << HISTORY)
    return Packet(advice, session, peer, number, newest, history, bool(paused), segments)


def unwrap(wrapped: int, near: int, modulus: int) -> int:
    """The number nearest to `near` that wraps to `wrapped`."""
    return near + (wrapped - near + modulus // 2) % modulus - modulus // 2
