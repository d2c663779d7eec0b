"""Files over a one-way link that loses packets, with RaptorQ (RFC 6330).

The stream is the file's SHA-256, then the file, then zeros. It is cut into equal segments, each coded
on its own and sent as its source symbols followed by its repair symbols. A packet is, big-endian:

    version (1 byte) | first bytes of the SHA-256 (3) | file size (5) | repair packets per segment (2)
    | packet number (5) | one symbol | zeros
"""

import hashlib
import math
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from teflow._jit import Array
from teflow._support.files import AtomicFile, check_writable
from teflow.errors import CutShortError, InputError, RunError, trying_to
from teflow.phy.fec.raptorq import BlockDecoder, repair_symbols
from teflow.traffic import fountain
from teflow.traffic.fountain import HEADER_BYTES, MAX_REDUNDANCY

_VERSION = 1
_MAX_SIZE = 2**40 - 1
_NAME_BYTES = 11  # the part of the header that all packets of a transfer share
_DIGEST_BYTES = 32
_BATCH_BYTES = 1 << 18
_SEGMENT_BYTES = 2 << 20
_FEWEST_SYMBOLS, _MOST_SYMBOLS = 128, 2048  # in a full segment
_OPEN_SEGMENTS = 4  # how far out of order packets may arrive
_OPEN_TRANSFERS = 3


def _split(size: int, symbol_bytes: int) -> tuple[int, int]:
    """The number of segments and of source symbols in each. RaptorQ slows down on longer ones."""
    longest = min(max(_SEGMENT_BYTES // symbol_bytes, _FEWEST_SYMBOLS), _MOST_SYMBOLS)
    symbols = math.ceil((_DIGEST_BYTES + size) / symbol_bytes)
    segments = math.ceil(symbols / longest)
    return segments, math.ceil(symbols / segments)


class _UnfinishedFileError(fountain.IncompleteFileError, CutShortError):
    """The packets ended before the file was whole."""


class FileEncoder:
    """Turns a file of `size` bytes into `total_packets` packets, one segment in memory at a time."""

    def __init__(self, path: str | Path, packet_bytes: int, redundancy: float) -> None:
        if not 0 <= redundancy <= MAX_REDUNDANCY:
            raise InputError(f"redundancy must be from 0 to {MAX_REDUNDANCY}, not {redundancy}")
        self.path = Path(path)
        self.packet_bytes = packet_bytes
        self.size = _readable_size(self.path)
        self._symbol_bytes = fountain.symbol_bytes(packet_bytes)
        self._segments, self._source = _split(self.size, self._symbol_bytes)
        self._repair = fountain.repair_packets(self._source, redundancy)
        self.total_packets = self._segments * (self._source + self._repair)
        if max(self.size, self.total_packets) > _MAX_SIZE:
            raise InputError(f"cannot send {path}: the limit is 2^40 bytes and as many packets")

    def packets(self) -> Iterator[Array]:
        """Every packet in order, in batches uint8 (B, packet_bytes) of at most 256 KiB."""
        with trying_to(f"read {self.path}", RunError), self.path.open("rb") as file:
            yield from self._packets(file)

    def _packets(self, file: BinaryIO) -> Iterator[Array]:
        checksum = hashlib.sha256()
        for chunk in self._chunks(file):
            checksum.update(chunk)
        digest = checksum.digest()
        name = bytes([_VERSION]) + digest[:3] + self.size.to_bytes(5) + self._repair.to_bytes(2)
        batch = max(_BATCH_BYTES // self.packet_bytes, 1)
        checksum, sent = hashlib.sha256(), 0
        for segment, chunk in enumerate(self._chunks(file)):
            checksum.update(chunk)
            if segment == self._segments - 1 and checksum.digest() != digest:
                raise RunError(f"{self.path} changed while it was being sent")
            symbols = self._symbols(chunk if segment else digest + chunk)
            for start in range(0, len(symbols), batch):
                yield self._frame(name, sent + start, symbols[start : start + batch])
            sent += len(symbols)

    def _chunks(self, file: BinaryIO) -> Iterator[bytes]:
        """The part of the file in each segment."""
        file.seek(0)
        for segment in range(1, self._segments + 1):
            end = min(segment * self._source * self._symbol_bytes - _DIGEST_BYTES, self.size)
            chunk = file.read(end - file.tell())
            if file.tell() != end or (end == self.size and file.read(1)):
                raise RunError(f"{self.path} changed size while it was being sent (from {self.size} bytes)")
            yield chunk

    def _symbols(self, data: bytes) -> Array:
        data = data.ljust(self._source * self._symbol_bytes, b"\0")
        coded = b"".join([data, *repair_symbols(data, self._symbol_bytes, self._repair)])
        return np.frombuffer(coded, np.uint8).reshape(-1, self._symbol_bytes)

    def _frame(self, name: bytes, first: int, symbols: Array) -> Array:
        numbers = np.arange(first, first + len(symbols)).astype(">u8")
        packets = np.zeros((len(symbols), self.packet_bytes), np.uint8)
        packets[:, :_NAME_BYTES] = np.frombuffer(name, np.uint8)
        packets[:, _NAME_BYTES:HEADER_BYTES] = numbers.view(np.uint8).reshape(-1, 8)[:, 3:]
        packets[:, HEADER_BYTES : HEADER_BYTES + self._symbol_bytes] = symbols
        return packets


def _readable_size(path: Path) -> int:
    with trying_to(f"read {path}"):
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"cannot read {path}: it is not a regular file")
        os.close(os.open(path, os.O_RDONLY))
    return status.st_size


class _Transfer:
    """Rebuilds one file in order. Packets too far ahead of a missing segment are only counted."""

    def __init__(self, name: bytes, symbol_bytes: int, path: Path | None) -> None:
        self.size = int.from_bytes(name[4:9])
        self.segments, self.source = _split(self.size, symbol_bytes)
        self.per_segment = self.source + int.from_bytes(name[9:11])
        self.expected = self.segments * self.per_segment
        self.received = self.rebuilt_bytes = self.rebuilt_segments = 0
        self.heard: dict[int, int] = {}  # for each segment, a bit for each packet
        self.checksum, self.digest = hashlib.sha256(), b""
        self.output: AtomicFile | None = None
        self._path, self._symbol_bytes = path, symbol_bytes
        self._decoders: dict[int, BlockDecoder] = {}
        self._waiting: dict[int, bytes] = {}

    @property
    def complete(self) -> bool:
        return self.rebuilt_segments == self.segments

    def add(self, number: int, symbol: bytes) -> None:
        if number >= self.expected:
            return
        segment, position = divmod(number, self.per_segment)
        heard, bit = self.heard.get(segment, 0), 1 << position
        if not heard & bit:
            self.heard[segment] = heard | bit
            self.received += 1
        if not 0 <= segment - self.rebuilt_segments < _OPEN_SEGMENTS or segment in self._waiting:
            return
        if segment not in self._decoders:
            self._decoders[segment] = BlockDecoder(self.source, self._symbol_bytes)
        if (data := self._decoders[segment].add(position, symbol)) is not None:
            del self._decoders[segment]
            self._waiting[segment] = data
            while self.rebuilt_segments in self._waiting:
                self._append(self._waiting.pop(self.rebuilt_segments))

    def _append(self, data: bytes) -> None:
        if self.rebuilt_segments == 0:
            self.digest, data = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
            self.output = None if self._path is None else AtomicFile(self._path)
        data = data[: self.size - self.rebuilt_bytes]
        self.checksum.update(data)
        if self.output:
            self.output.write(data)
        self.rebuilt_bytes += len(data)
        self.rebuilt_segments += 1

    def abort(self) -> None:
        if self.output:
            self.output.abort()

    def shortfall(self) -> str:
        """How much arrived, and what to change."""
        counts = [heard.bit_count() for heard in self.heard.values()]
        fewest = min(counts) if len(counts) == self.segments else 0
        # RaptorQ all but surely succeeds with two symbols to spare.
        needed = self.per_segment / fewest * (1 + 2 / self.source) - 1 if fewest else math.inf
        advice = "raise network.power_db, as a whole stretch of the file was all but lost"
        if needed <= MAX_REDUNDANCY:
            advice = f"set network.redundancy = {math.ceil(needed * 20) / 20:g}, or raise network.power_db"
        enough = sum(count >= self.source for count in counts)
        return (
            f"{self.received} of {self.expected} packets arrived ({self.received / self.expected:.0%}), "
            f"enough for {enough} of its {self.segments} segments; {advice}"
        )


class FileDecoder:
    """Rebuilds a file at `path`, or only verifies it if that is None.

    Should packets of several transfers arrive, it follows the one of which it has heard most.
    """

    def __init__(self, path: str | Path | None, packet_bytes: int) -> None:
        self.path = None if path is None else Path(path)
        self.packet_bytes = packet_bytes
        self._symbol_bytes = fountain.symbol_bytes(packet_bytes)
        self._transfers: dict[bytes, _Transfer] = {}
        self._sha256: str | None = None
        if path is not None:
            check_writable(path)

    @property
    def complete(self) -> bool:
        """Whether every segment is rebuilt, so that `finish` needs no more packets."""
        leader = self._leader()
        return leader is not None and leader.complete

    def accept(self, packets: Array) -> None:
        """Take packets uint8 (B, packet_bytes) that passed their CRC."""
        if packets.dtype != np.uint8 or packets.shape[1:] != (self.packet_bytes,):
            raise ValueError(f"need uint8 (B, {self.packet_bytes}), not {packets.dtype} {packets.shape}")
        data = packets.tobytes()
        for start in range(0, len(data), self.packet_bytes):
            name = data[start : start + _NAME_BYTES]
            symbol_at = start + HEADER_BYTES
            number = int.from_bytes(data[start + _NAME_BYTES : symbol_at])
            if transfer := self._transfers.get(name) or self._admit(name, number):
                transfer.add(number, data[symbol_at : symbol_at + self._symbol_bytes])

    def progress(self) -> dict[str, Any]:
        """The counts so far. What is not yet known is None, and so is `sha256` until the file is in place."""
        leader = self._leader()
        return {
            "size": leader.size if leader else None,
            "bytes_rebuilt": leader.rebuilt_bytes if leader else 0,
            "packets_received": leader.received if leader else 0,
            "packets_expected": leader.expected if leader else None,
            "sha256": self._sha256,
        }

    def finish(self) -> None:
        """Put the verified file in place, or raise RunError and leave the path as it was."""
        try:
            leader = self._leader()
            if leader is None:
                raise _UnfinishedFileError(
                    "the file was not rebuilt: no packet of it arrived; raise network.power_db"
                )
            if not leader.complete:
                raise _UnfinishedFileError(f"the file was not rebuilt: {leader.shortfall()}")
            if leader.checksum.digest() != leader.digest:
                raise fountain.checksum_error(leader.size)
            if leader.output:
                leader.output.commit()
                leader.output = None
            self._sha256 = leader.checksum.hexdigest()
        finally:
            self.abort()

    def abort(self) -> None:
        """Discard whatever `finish` has not put in place."""
        for transfer in self._transfers.values():
            transfer.abort()

    def _leader(self) -> _Transfer | None:
        return max(self._transfers.values(), key=lambda transfer: transfer.received, default=None)

    def _admit(self, name: bytes, number: int) -> _Transfer | None:
        if name[0] != _VERSION:
            return None
        transfer = _Transfer(name, self._symbol_bytes, self.path)
        if number >= transfer.expected or self.complete:
            return None
        if len(self._transfers) == _OPEN_TRANSFERS:
            self._transfers.pop(min(self._transfers, key=lambda key: self._transfers[key].received)).abort()
        self._transfers[name] = transfer
        return transfer
