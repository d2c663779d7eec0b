"""Reading and writing without waiting: standard input and output ("-"), FIFOs, devices and plain files."""

import errno
import io
import os
import select
import stat
import sys
from pathlib import Path
from typing import Literal

from teflow._support.files import as_path, check_writable
from teflow._support.tun import is_tun
from teflow._support.udp import is_udp
from teflow.errors import InputError, RunError, trying_to

STANDARD = "-"
RETRY_SECONDS = 0.001
"""How soon to pump an Outlet again whose reader had no room, or had not come."""
_BINARY = getattr(os, "O_BINARY", 0)
_NO_WAIT = getattr(os, "O_NONBLOCK", 0)
_SELECT_LIMIT = 1024
_SURE_BYTES = getattr(select, "PIPE_BUF", 512)
"""What a pipe that says it has room takes at once. Standard output is shared, so it must stay blocking."""


class ReaderLeftError(RunError):
    """Nobody reads the pipe any more."""


def place_of(name: str | Path | None) -> str | Path | None:
    """Text stays text only for "-", a UDP address and a TUN interface. All else is a path."""
    is_text = isinstance(name, str) and (name == STANDARD or is_udp(name) or is_tun(name))
    return name if name is None or is_text else as_path(name)


def text_of(place: str | Path) -> str:
    """The reverse, also for a file that is called "-"."""
    return str(place) if place_of(str(place)) == place else str(Path(place).absolute())


def is_stdout(place: str | Path | None) -> bool:
    return place is not None and _is_standard(place, 1)


def is_pipe(place: str | Path) -> bool:
    """Whether it can be read or written only as the data comes."""
    if isinstance(place_of(place), str):
        return True
    try:
        mode = Path(place).stat().st_mode
    except (OSError, ValueError):
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def check_open(place: str | Path, descriptor: Literal[0, 1]) -> None:
    """Refuse a standard stream that the process was started without. Its number may belong to anything by now."""
    if (sys.__stdin__, sys.__stdout__)[descriptor] is None and _is_standard(place, descriptor):
        raise InputError(
            f"cannot {('read standard input', 'write standard output')[descriptor]}: it is closed"
        )


def _is_standard(place: str | Path, descriptor: int) -> bool:
    try:
        if place == STANDARD:
            return True
        status = Path(place).stat()
        # Windows gives NUL, the console and every pipe the same number, 0.
        return status.st_ino != 0 and os.path.samestat(status, os.fstat(descriptor))
    except (OSError, ValueError):
        return False


def _can(descriptor: int, event: str) -> bool:
    if sys.platform == "win32":  # it can tell only of a pipe that is read, and else waits in the call
        import _winapi
        import msvcrt

        try:
            return event != "POLLIN" or _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0] != 0
        except OSError:  # no pipe, or its end
            return True
    if sys.platform == "darwin" and descriptor < _SELECT_LIMIT:  # its poll knows no terminals
        reads = event == "POLLIN"
        return any(select.select([descriptor] * reads, [descriptor] * (not reads), [], 0))
    poll = select.poll()
    poll.register(descriptor, getattr(select, event))
    return bool(poll.poll(0))


class Inlet:
    def __init__(self, place: str | Path) -> None:
        self.name = "standard input" if place == STANDARD else str(as_path(place))
        check_open(place, 0)
        with trying_to(f"read {self.name}"):
            # Opened anew, a pipe whose writer has already left would never show its end.
            shared = is_pipe(place) and _is_standard(place, 0)
            self.descriptor = os.dup(0) if shared else os.open(place, os.O_RDONLY | _NO_WAIT | _BINARY)
        if stat.S_ISDIR(os.fstat(self.descriptor).st_mode):
            self.close()
            raise InputError(f"cannot read {self.name}: it is a folder")
        self._file = io.FileIO(self.descriptor, closefd=False)
        self.watched = () if sys.platform == "win32" else (self.descriptor,)
        """What to wait for. Windows can wait only for sockets."""

    def read_into(self, buffer: memoryview) -> int | None:
        """How many bytes have come: None for none yet, and 0 at the end."""
        try:
            return self._file.readinto(buffer) if _can(self.descriptor, "POLLIN") else None
        except OSError as error:
            raise RunError(f"cannot read {self.name}: {error.strerror}") from None

    def read(self, most: int) -> bytes | None:
        count = self.read_into(buffer := memoryview(bytearray(most)))
        return None if count is None else buffer[:count].tobytes()

    def close(self) -> None:
        os.close(self.descriptor)


class Outlet:
    """Holds what its reader has no room for. A file is neither made nor emptied before the first `write`."""

    def __init__(self, place: str | Path) -> None:
        self.name = "standard output" if place == STANDARD else str(place)
        self.written = 0
        self._place, self._shared = place, is_stdout(place)
        self._descriptor: int | None = None
        self._held: memoryview | None = None
        check_open(place, 1)
        if not self._shared:
            check_writable(place)

    @property
    def is_behind(self) -> bool:
        return bool(self._held)

    def write(self, data: bytes | memoryview) -> None:
        self._held = memoryview(bytes(self._held) + data if self._held else data)
        self.pump()

    def pump(self) -> bool:
        """Write what can be written. Returns whether that was all."""
        if self._held is None:
            return True
        try:
            if self._descriptor is None:
                flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | _NO_WAIT | _BINARY
                self._descriptor = os.dup(1) if self._shared else os.open(self._place, flags, 0o666)
            careful = self._shared and not stat.S_ISREG(os.fstat(self._descriptor).st_mode)
            while self._held and _can(self._descriptor, "POLLOUT"):
                count = os.write(self._descriptor, self._held[: _SURE_BYTES if careful else None])
                self._held, self.written = self._held[count:], self.written + count
        except BrokenPipeError:
            raise ReaderLeftError(f"the reader of {self.name} left after {self.written:,} bytes") from None
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.ENXIO):  # the second: a FIFO with no reader yet
                raise RunError(f"cannot write {self.name}: {error.strerror}") from None
        return self._descriptor is not None and not self._held

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
