"""One search for radios at a time on this host.

A driver's discovery briefly claims every board of its kind, so it makes another process's opening fail.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from teflow.errors import RunError

# A folder, since every user can lock one that they can read, and no umask or leftover file gets in the way.
_FOLDERS = (Path("/dev/bus/usb"), Path("/dev"))
_PATIENCE_SECONDS = 300.0  # a USRP loads its FPGA image as it opens, and several may be waiting to
_RETRY_SECONDS = 0.01
_THREADS = threading.Lock()


@contextmanager
def host_lock() -> Iterator[None]:
    """Exclude every other thread, and on Linux process and user. The kernel frees the lock if its holder dies."""
    if sys.platform != "linux":  # only there is /dev known to take a lock, so keep just this process in order
        with _THREADS:
            yield
        return
    import fcntl

    folder = next(each for each in _FOLDERS if os.access(each, os.R_OK))
    descriptor, deadline = os.open(folder, os.O_RDONLY), time.monotonic() + _PATIENCE_SECONDS
    try:
        while not _take(descriptor):
            if time.monotonic() > deadline:
                raise RunError(
                    f"another process has been opening a radio for {_PATIENCE_SECONDS:g} s;"
                    f" `lslocks` shows which one holds {folder}"
                )
            time.sleep(_RETRY_SECONDS)
        yield
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # closing is not enough if a fork has copied the descriptor
        os.close(descriptor)


def _take(descriptor: int) -> bool:
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
