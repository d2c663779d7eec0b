"""A command does its work even if its standard streams are closed, or their readers leave."""

import errno
import io
import os
import sys
from typing import Any, TextIO

from teflow.errors import RunError

_READER_LEFT = (errno.EPIPE, errno.ECONNRESET, errno.EIO)
"""From a pipe, a socket and a terminal."""


class _ForgivingFile(io.FileIO):
    """Drops all that follows a failed write."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if not self.failure:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
        return len(data)


def guard_standard_streams() -> None:
    """Call it before any file is opened, which would otherwise take the number of a closed stream."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:
            _occupy(descriptor)
    sys.stdout, sys.stderr = _forgiving(sys.stdout), _forgiving(sys.stderr)


def check_output() -> None:
    """A reader that has left wanted no more. But a full disk has lost what was printed."""
    sys.stdout.flush()
    file = _file_of(sys.stdout)
    if isinstance(file, _ForgivingFile) and file.failure and file.failure.errno not in _READER_LEFT:
        raise RunError(f"cannot write standard output: {file.failure.strerror}")


def _occupy(descriptor: int) -> None:
    """With an ended pipe, which unlike the null device has no other name than /dev/stdin and its like."""
    reader, writer = os.pipe()
    os.close(writer)
    if reader != descriptor:
        os.dup2(reader, descriptor)
        os.close(reader)
    os.set_inheritable(descriptor, True)


def _forgiving(stream: TextIO | None) -> TextIO:
    if stream is None:
        return open(os.devnull, "w", encoding="utf-8")  # noqa: PTH123
    if not (isinstance(stream, io.TextIOWrapper) and type(_file_of(stream)) is io.FileIO):
        return stream  # Windows' console, or an application's own
    file = io.BufferedWriter(_ForgivingFile(stream.fileno(), "w", closefd=False))
    prompt = stream.line_buffering or stream.write_through
    return io.TextIOWrapper(file, stream.encoding, stream.errors, line_buffering=prompt)


def _file_of(stream: TextIO) -> object:
    buffer = getattr(stream, "buffer", None)
    return getattr(buffer, "raw", buffer)
