"""A file for HDF5 to write to, which is a valid HDF5 file at every moment.

HDF5 writes its tables before the data and the file's length that they refer to, so a kill can leave it unreadable.
Its own remedy, SWMR, leaves a mark after a kill, and MATLAB and plain h5py then refuse the file.
"""

import io
import os

_TREE, _TREE_LEVEL = b"TREE", 5
"""How a node of the chunks' B-tree begins, and which byte holds its height. HDF5 File Format Specification, III.A.1."""


class OrderedFile(io.RawIOBase):
    """Holds all writes back until `commit`, which makes them in an order that may be cut short anywhere."""

    def __init__(self, disk: io.RawIOBase) -> None:
        self._disk = disk
        self._held: list[tuple[int, bytes]] = []
        self._place = self._size = self._committed = 0

    def commit(self) -> None:
        for place, data in sorted(self._held, key=self._urgency):
            if not place:
                self._disk.truncate(self._size)  # the superblock holds the length, which must be true by then
            self._disk.seek(place)
            rest = memoryview(data)
            while rest:
                rest = rest[self._disk.write(rest) :]
        self._held.clear()
        self._committed = self._size

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._held.append((self._place, bytes(data)))
        self._place += len(data)
        self._size = max(self._size, self._place)
        return len(data)

    def readinto(self, buffer: bytearray) -> int:  # type: ignore[override]
        start, count = self._place, len(buffer)
        self._disk.seek(start)
        content = bytearray((self._disk.read(count) or b"").ljust(count, b"\0"))
        for place, data in self._held:
            first, last = max(place, start), min(place + len(data), start + count)
            if first < last:
                content[first - start : last - start] = data[first - place : last - place]
        memoryview(buffer)[:] = content
        self._place += count
        return count

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._place, os.SEEK_END: self._size}[whence]
        return self._place

    def truncate(self, size: int | None = None) -> int:
        """It never shrinks. HDF5 does not mind a file that is longer than it says."""
        self._size = max(self._size, size or 0)
        return self._size

    def _urgency(self, write: tuple[int, bytes]) -> tuple[int, int]:
        """What nothing refers to yet; the superblock; trees from the root down, in case a node splits; the rest."""
        place, data = write
        if place >= self._committed:
            return 0, 0
        if not place:
            return 1, 0
        return (2, -data[_TREE_LEVEL]) if data.startswith(_TREE) else (3, 0)
