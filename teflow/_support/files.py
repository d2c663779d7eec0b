"""Output files that appear whole or not at all."""

import contextlib
import os
import re
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import Self

from teflow.errors import InputError, RunError, trying_to

_DESCRIPTORS = Path("/proc/self/fd")
_URL = re.compile(r"([a-z][a-z0-9+.-]+:)/+(.*)", re.IGNORECASE)  # a Path keeps one of the slashes


def as_path(name: str | Path) -> Path:
    """Raise InputError for what is no file's name at all, such as data or a URL."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"{name!r:.40} is no file's name; save data in a file, and give its path")
    if (url := _URL.match(Path(name).as_posix())) and not os.path.lexists(url[1]):
        raise InputError(
            f"{url[1]}//{url[2]:.80} is an address, not a file;"
            " as a run's input or output, teflow opens only udp://[HOST:]PORT and, with network.duplex, tun://NAME"
        )
    return Path(name)


def write_file(path: str | Path, content: bytes) -> None:
    with AtomicFile(path) as file:
        file.write(content)


def check_writable(path: str | Path) -> None:
    """Raise InputError if `AtomicFile(path)` could not work. Creates nothing."""
    try:
        problem = _obstacle(as_path(path))
    except OSError as error:
        problem = error.strerror
    if problem:
        raise InputError(f"cannot write {path}: {problem}")


def _obstacle(path: Path) -> str | None:
    mode = _mode(path)
    if mode is not None:
        if stat.S_ISDIR(mode):
            return "it is a folder"
        if stat.S_ISSOCK(mode):
            return "it is a socket"
        if not os.access(path, os.W_OK):
            return "it is read-only"
        if not stat.S_ISREG(mode):
            return None
    folder = path.resolve().parent
    if not folder.is_dir():
        return f"the folder {folder} does not exist"
    if not os.access(folder, os.W_OK | os.X_OK):
        return f"the folder {folder} is read-only"
    return None


def _mode(path: Path) -> int | None:
    try:
        return path.stat().st_mode
    except FileNotFoundError:
        return None


class AtomicFile:
    """A binary file that takes the place of `path` on `commit()`, or when its `with` block succeeds.

    A symbolic link is followed, and a file that is replaced keeps its permissions. A device or a pipe
    is written to directly. On Linux the file has no name until it is committed, so that even a killed
    process leaves nothing behind. A failure of the disk raises RunError.
    """

    def __init__(self, path: str | Path) -> None:
        check_writable(path)
        self.path = Path(path)
        self._target = self.path.resolve()
        self._temporary = self._target.with_name(f".teflow-{secrets.token_hex(8)}.part")
        self._named = False
        mode = _mode(self.path)
        self._direct = mode is not None and not stat.S_ISREG(mode)
        with trying_to(f"write {path}", RunError):
            self._file = self.path.open("wb") if self._direct else os.fdopen(self._create(), "wb")
        if mode is not None and not self._direct and hasattr(os, "fchmod"):
            with contextlib.suppress(OSError):  # some file systems have no permissions
                os.fchmod(self._file.fileno(), mode & 0o777)

    def write(self, data: bytes | memoryview) -> int:
        with self._abort_on_failure():
            return self._file.write(data)

    def rewrite_start(self, data: bytes) -> None:
        """For a header that states what follows it. Nothing may be written afterwards."""
        with self._abort_on_failure():
            self._file.seek(0)
            self._file.write(data)

    def commit(self) -> None:
        with self._abort_on_failure():
            self._file.flush()
            if not self._direct:
                os.fsync(self._file.fileno())
                if not self._named:
                    self._link()
                self._file.close()  # Windows renames no open file
                self._temporary.replace(self._target)
                self._named = False
            self._file.close()

    def abort(self) -> None:
        """Discard what was written. Does nothing after `commit` or another `abort`."""
        with contextlib.suppress(OSError):
            self._file.close()
        if self._named:
            self._temporary.unlink(missing_ok=True)
            self._named = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        try:
            if kind is None and not self._file.closed:
                self.commit()
        finally:
            self.abort()

    def _create(self) -> int:
        if hasattr(os, "O_TMPFILE") and _DESCRIPTORS.is_dir():
            with contextlib.suppress(OSError):  # not every file system can
                return os.open(self._target.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
        descriptor = os.open(self._temporary, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666)
        self._named = True
        return descriptor

    def _link(self) -> None:
        # Python calls linkat, which can follow the link to the open file, only when given a folder.
        folder = os.open(_DESCRIPTORS, os.O_RDONLY)
        try:
            self._named = True
            os.link(str(self._file.fileno()), self._temporary, src_dir_fd=folder)
        finally:
            os.close(folder)

    @contextlib.contextmanager
    def _abort_on_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.abort()
            raise RunError(f"cannot write {self.path}: {error.strerror}") from None
