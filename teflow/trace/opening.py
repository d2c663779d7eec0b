"""Opens either kind of room, once for each process."""

import functools
from pathlib import Path

from teflow.errors import trying_to
from teflow.trace.room import Room


def open_room(path: Path) -> Room:
    with trying_to(f"read {path}"):
        status = path.stat()
    return _open(path, status.st_ino, status.st_size, status.st_mtime_ns)


@functools.lru_cache(maxsize=4)
def _open(path: Path, *stamp: int) -> Room:
    """h5py is imported only when a trace is used."""
    if path.suffix.lower() == ".npz":
        from teflow.trace.rays import RayTracedRoom

        return RayTracedRoom(path)
    from teflow.trace.measured import MeasuredRoom

    return MeasuredRoom(path)
