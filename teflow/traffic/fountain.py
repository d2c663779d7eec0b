"""What files and byte streams share. A packet is a header and one RaptorQ symbol, and a SHA-256 covers the whole."""

import math

from teflow.errors import InputError, RunError

HEADER_BYTES = 16
MIN_PACKET_BYTES = 24
MAX_REDUNDANCY = 20

_MAX_SYMBOL_BYTES = 0xFFFF
_ALIGNMENT, _ALIGNED_FROM = 8, 64  # in bytes; version 1 fixes them
_OUTAGE_PACKETS = 32


class IncompleteFileError(RunError):
    """Too few packets arrived. After its last semicolon, the message says what would help on a sound link."""


def checksum_error(size: int) -> RunError:
    return RunError(f"all {size:,} bytes arrived but their SHA-256 is wrong; send them again")


def symbol_bytes(packet_bytes: int) -> int:
    if packet_bytes < MIN_PACKET_BYTES:
        raise InputError(f"a packet holds {packet_bytes} bytes, but a file needs {MIN_PACKET_BYTES} or more")
    room = min(packet_bytes - HEADER_BYTES, _MAX_SYMBOL_BYTES)
    return room if room < _ALIGNED_FROM else room - room % _ALIGNMENT


def repair_packets(source: int, redundancy: float) -> int:
    """Enough that a source block of any length survives a loss rate of redundancy / (1 + redundancy).

    The margin is three standard deviations of the number lost, plus one short outage.
    """
    if redundancy == 0:
        return 0
    margin = 3 * math.sqrt(source * redundancy * (1 + redundancy)) + _OUTAGE_PACKETS * (1 + redundancy)
    return math.ceil(redundancy * source) + math.ceil(margin)
