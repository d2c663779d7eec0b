"""Where bytes lie: in a file, or in a member of an archive. Nothing is extracted to disk."""

import gzip
import lzma
import stat
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from teflow.errors import InputError, warn

MAX_MEMBERS = 10_000
MAX_EXPANSION = 200  # noise hardly compresses, so real recordings stay far below
FREE_EXPANSION_BYTES = 1 << 28
_MAX_HEADER_BYTES = 1 << 16
_MAX_INDEX_BYTES = 1 << 24
_MAX_XZ_MEMORY = 1 << 28
_DAMAGE = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error),
    *(EOFError, ValueError, IndexError, OverflowError, RuntimeError),
)


@dataclass(frozen=True)
class Blob:
    """`size` bytes, from `offset` in the stream that `open` gives."""

    open: Callable[[], AbstractContextManager[Any]]
    offset: int
    size: int

    def read(self) -> bytes:
        with self.open() as file:
            file.seek(self.offset)
            return bytes(file.read(self.size))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file raises into one line that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or not what its name says: {error!s:.100}") from None


def file_blob(path: Path) -> Blob:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path.name} is not a regular file")
    return Blob(partial(path.absolute().open, "rb"), 0, status.st_size)


def unpacked(path: Path) -> Blob:
    """A file's bytes, through gzip or xz if it is packed. Neither states a length to trust, so it is counted."""
    whole = file_blob(path)
    if not (opener := _unpacker(path)):
        return whole
    size, damage = _measure(opener, _limit(whole))
    if damage and not size:
        raise InputError(f"it is damaged: {damage}")
    if damage:
        warn(f"{path} is damaged, so only its first {size:,} unpacked bytes are read: {damage}")
    return Blob(opener, 0, size)


def is_tar(path: Path) -> bool:
    with (_unpacker(path) or file_blob(path).open)() as file:
        return read_up_to_damage(file, 262)[0][257:] == b"ustar"


def read_up_to_damage(file: Any, size: int) -> tuple[bytes, str | None]:
    """And what was wrong, if anything. A plain `read` would drop the good bytes before it."""
    parts = []
    try:
        while size and (part := file.read1(size)):
            parts.append(part)
            size -= len(part)
    except (gzip.BadGzipFile, *_DAMAGE) as error:
        return b"".join(parts), f"{error!s:.100}"
    return b"".join(parts), None


def _measure(opener: Callable[[], Any], limit: int) -> tuple[int, str | None]:
    size = 0
    with opener() as file:
        while True:
            part, damage = read_up_to_damage(file, 1 << 20)
            _check_size(0, size := size + len(part), limit)
            if damage or not part:
                return size, damage


def _limit(packed: Blob) -> int:
    return FREE_EXPANSION_BYTES + MAX_EXPANSION * packed.size


def _unpacker(path: Path) -> Callable[[], Any] | None:
    with file_blob(path).open() as file:
        head = file.read(4096)
    if head.startswith(b"\x1f\x8b\x08"):
        return partial(gzip.open, path.absolute())
    if head.startswith(b"\xfd7zXZ"):
        lzma.LZMADecompressor(memlimit=_MAX_XZ_MEMORY).decompress(head, 1)  # lzma.open takes no limit
        return partial(lzma.open, path.absolute())
    return None


def archive_members(path: Path) -> dict[str, Blob]:
    """The regular files in a zip or tar archive, by name. Links are never followed."""
    whole = file_blob(path)
    with whole.open() as file:
        if file.read(4) == b"PK\x03\x04":
            return _zip_members(path.absolute(), _limit(whole))
    members: dict[str, Blob] = {}
    opener = _unpacker(path) or whole.open
    try:
        members.update(_tar_members(opener, _limit(whole)))
    except InputError:
        raise
    except (gzip.BadGzipFile, *_DAMAGE):
        if not members:
            raise
        size, _ = _measure(opener, _limit(whole))
        name, last = members.popitem()
        members[name] = Blob(opener, last.offset, max(0, min(last.size, size - last.offset)))
        warn(
            f"{path} is cut short or damaged after {members[name].size:,} of {last.size:,} bytes of {name:.80}"
        )
    return members


def _check_size(members: int, size: int, limit: int) -> None:
    if members > MAX_MEMBERS:
        raise InputError(f"it holds more than the limit of {MAX_MEMBERS:,} files")
    if size > limit:
        raise InputError(
            f"it would unpack to over {MAX_EXPANSION} times its size; if you trust it, unpack it"
        )


class _IndexReader:
    """Keeps tarfile, which believes every length in a header, from reading or unpacking without bound."""

    def __init__(self, file: Any, limit: int) -> None:
        self._file, self._limit, self._allowance = file, limit, _MAX_INDEX_BYTES
        self.tell = file.tell

    def read(self, size: int) -> bytes:
        self._allowance -= size
        if not 0 <= size <= _MAX_HEADER_BYTES or self._allowance < 0:
            raise InputError("its tar headers are larger than any real ones")
        return bytes(self._file.read(size))

    def seek(self, position: int) -> None:
        if position < self.tell() - 1:
            raise InputError("its tar headers run backwards")
        _check_size(0, position, self._limit)
        self._file.seek(position)


def _tar_members(opener: Callable[[], Any], limit: int) -> Iterator[tuple[str, Blob]]:
    with opener() as file, tarfile.TarFile(fileobj=_IndexReader(file, limit)) as archive:  # type: ignore[arg-type]
        for count, member in enumerate(archive, 1):
            _check_size(count, member.offset_data + member.size, limit)
            if member.issparse():
                raise InputError(f"{member.name!r:.80} is stored sparsely; unpack the archive")
            if member.isreg() and member.size >= 0:
                yield member.name, Blob(opener, member.offset_data, member.size)


def _zip_members(path: Path, limit: int) -> dict[str, Blob]:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    _check_size(len(entries), sum(entry.file_size for entry in entries), limit)
    return {entry.filename: Blob(partial(_open_zipped, path, entry), 0, entry.file_size) for entry in entries}


@contextmanager
def _open_zipped(path: Path, entry: zipfile.ZipInfo) -> Iterator[Any]:
    # zipfile unpacks the other methods without a bound on memory.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or entry.flag_bits & 1:
        raise InputError("it is encrypted, or compressed by another method than deflate; unpack it")
    with zipfile.ZipFile(path) as archive, archive.open(entry) as file:
        yield file
