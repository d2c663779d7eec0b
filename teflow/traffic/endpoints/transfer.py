"""A file or a stream of bytes, from the source to the destination."""

import hashlib
import os
import stat
from pathlib import Path
from typing import Any

from teflow._support.files import AtomicFile
from teflow._support.pipes import Inlet, Outlet
from teflow.errors import CutShortError, RunError
from teflow.traffic.arq import Arq
from teflow.traffic.endpoints.endpoint import BYTE_KINDS, Endpoint, Kind
from teflow.traffic.fountain import checksum_error

CHUNK_BYTES = 2048
"""A message is delivered only when whole, so a stream moves in steps of at most this."""
_SIZE_BYTES = 8


class ByteSource(Endpoint):
    """Winding down ends a stream where it stands. A file is then marked as cut, and so never appears."""

    def __init__(self, place: str | Path, is_stream: bool) -> None:
        self._inlet, self._is_stream, self._is_open = Inlet(place), is_stream, True
        super().__init__(f"sends {self._inlet.name}", [])
        status = os.fstat(self._inlet.descriptor)
        self._size = status.st_size if stat.S_ISREG(status.st_mode) and not is_stream else None
        self._read, self._checksum = 0, hashlib.sha256()
        self._latest: Kind | None = None

    @property
    def is_done(self) -> bool:
        return self._latest in (Kind.END, Kind.CUT)

    def feed(self, arq: Arq, now: float) -> None:
        while arq.takes_more and not self.is_done and (following := self._following()):
            self._latest, body = following
            arq.offer(self._latest.message(body), now)

    def finish(self) -> None:
        if self._latest != Kind.END:
            raise CutShortError(f"the run ended after {_share(self._read, self._size)} of {self._inlet.name}")

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._inlet.close()

    def report(self) -> dict[str, Any]:
        sha256 = self._checksum.hexdigest() if self._latest == Kind.END else None
        return {"size": self._read if sha256 else self._size, "bytes_read": self._read, "sha256": sha256}

    def _following(self) -> tuple[Kind, bytes] | None:
        if self._latest is None:
            return Kind.BEGIN, b"" if self._size is None else self._size.to_bytes(_SIZE_BYTES)
        data = b"" if self._winding_down and self._is_stream else self._inlet.read(CHUNK_BYTES)
        if data == b"":
            return Kind.END, self._checksum.digest()
        if self._winding_down:
            return Kind.CUT, b""
        if data is None:
            return None
        self._read += len(data)
        self._checksum.update(data)
        return Kind.BYTES, data


class ByteDestination(Endpoint):
    """Writes a stream as it comes, and a file once its checksum agrees. With no place, it only checks."""

    def __init__(self, place: str | Path | None, is_stream: bool) -> None:
        super().__init__("expects a file or stream", BYTE_KINDS)
        self._what = "stream" if is_stream else "file"
        self._outlet = Outlet(place) if place is not None and is_stream else None
        self._file = AtomicFile(place) if place is not None and not is_stream else None
        self._size: int | None = None
        self._sha256: str | None = None
        self._rebuilt, self._checksum = 0, hashlib.sha256()
        self._latest: Kind | None = None
        self._is_written = True

    @property
    def is_done(self) -> bool:
        return self._latest in (Kind.END, Kind.CUT) and self._is_written

    def pump(self) -> bool:
        self._is_written = not self._outlet or self._outlet.pump()
        return self._is_written

    def finish(self) -> None:
        if self._latest is None:
            raise CutShortError(f"nothing of the {self._what} arrived")
        if self._latest != Kind.END:
            why = "the source was stopped" if self._latest == Kind.CUT else "the rest never came"
            raise CutShortError(
                f"the {self._what} broke off after {_share(self._rebuilt, self._size)}: {why}"
            )
        if self._outlet and not self.pump():
            taken = _share(self._outlet.written, self._rebuilt)
            raise CutShortError(f"the reader of {self._outlet.name} took only {taken}")

    def close(self) -> None:
        if self._outlet:
            self._outlet.close()
        if self._file:
            self._file.abort()

    def report(self) -> dict[str, Any]:
        return {"size": self._size, "bytes_rebuilt": self._rebuilt, "sha256": self._sha256}

    def _take(self, kind: Kind, body: bytes) -> None:
        if self._latest is None and kind != Kind.BEGIN:
            raise RunError(f"the {self._what} began before this destination did; start the source again")
        if self._latest in (Kind.END, Kind.CUT):
            return  # from a source that was started again; this destination's work is over
        if self._latest is not None and kind == Kind.BEGIN:
            raise RunError(f"the source began again after {self._rebuilt:,} bytes; start both ends again")
        if kind == Kind.BEGIN:
            self._size = int.from_bytes(body[:_SIZE_BYTES]) if body else None
        elif kind == Kind.BYTES:
            self._rebuilt += len(body)
            self._checksum.update(body)
            self._write(body)
        elif kind == Kind.END:
            self._end(body)
        self._latest = kind

    def _write(self, data: bytes) -> None:
        if output := self._outlet or self._file:
            output.write(data)
            self.pump()

    def _end(self, digest: bytes) -> None:
        if digest != self._checksum.digest():
            raise checksum_error(self._rebuilt)
        self._write(b"")  # makes the output even of an empty stream
        if self._file:
            self._file.commit()
        self._size, self._sha256 = self._rebuilt, digest.hex()


def _share(count: int, size: int | None) -> str:
    return f"{count:,} bytes" if size is None else f"{count:,} of {size:,} bytes"
