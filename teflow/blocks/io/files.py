"""Raw streams from and to files."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from teflow._support.pipes import RETRY_SECONDS, Inlet, Outlet, is_pipe
from teflow.blocks.types import ItemType, Rate
from teflow.errors import InputError, warn
from teflow.runtime import Block, In, Out, Samples

_WAV_MARKS = (b"RIFF", b"RF64")
_OTHER_FORMATS = (".flac", ".mp3", ".ogg", ".npy", ".npz", ".mat", ".h5", ".csv", ".sigmf")


def _is_called(path: Path, dtype: np.dtype[Any], *suffixes: str) -> bool:
    """Bytes may be any file's, and a pipe's name promises nothing."""
    return path.suffix.lower() in suffixes and dtype.base != np.uint8 and not is_pipe(path)


class FileSource(Block):
    """Read raw items in this machine's byte order. A FIFO's arrive as they are written."""

    output = Out(lambda self: self.dtype)
    path: Path = Field(description="The file to read.")
    dtype: ItemType = Field(default="complex64", description="The type of the items.")
    repeat: bool = Field(default=False, description="Start again at the end, for ever.")
    sample_rate: Rate | None = Field(default=None, description="In samples per second.")

    def configure(self) -> None:
        if _is_called(self.path, self.dtype, ".wav", *_OTHER_FORMATS):
            warn(
                f"{self.path} is read as raw items, header and all; a recording_source reads IQ, and a wav_source audio"
            )

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.sample_rate

    def start(self) -> None:
        self._inlet, self._part = Inlet(self.path), b""
        if not is_pipe(self.path):
            self._check_whole(self.path.stat().st_size)
        elif self.repeat:
            self._inlet.close()
            raise InputError(f"{self.path} is no regular file, so it cannot repeat")

    def work(self) -> Samples | None:
        item = self.output.dtype.itemsize
        buffer, held = np.empty(self.output.chunk_items * item, np.uint8), len(self._part)
        buffer[:held] = np.frombuffer(self._part, np.uint8)
        if (size := self._inlet.read_into(buffer[held:].data)) is None:
            self.wait_for(*self._inlet.watched)
            return None
        if not size and self.repeat and self.output.sent:
            os.lseek(self._inlet.descriptor, 0, os.SEEK_SET)
            return self.work()
        if not size:
            self._check_whole(held, closes=False)
            self.finish()
        whole = (held + size) // item * item
        self._part = buffer[whole : held + size].tobytes()
        if not whole:
            self.wait_for(timeout=0)
        return np.frombuffer(buffer[:whole].data, self.output.dtype)

    def stop(self) -> None:
        self._inlet.close()

    def _check_whole(self, size: int, closes: bool = True) -> None:
        if extra := size % self.output.dtype.itemsize:
            if closes:
                self._inlet.close()
            raise InputError(
                f"{self.path} ends {extra} bytes into an item of {self.output.dtype}; check the dtype"
            )


class FileSink(Block):
    """Write raw items. Whatever it has accepted is in the file, however the run ends. Gaps leave no mark."""

    input = In()
    path: Path = Field(description="The file to write.")

    def files_written(self) -> list[Path]:
        return [self.path]

    def start(self) -> None:
        # Not emptied yet: if another block fails to start, the old content stays.
        self._outlet = Outlet(self.path)
        self._lacks_header = _is_called(self.path, self.input.dtype, ".wav")
        if _is_called(self.path, self.input.dtype, *_OTHER_FORMATS):
            warn(f"{self.path} will hold raw items, which is not the format that its name says")

    def ready(self) -> bool:
        if not (written := self._outlet.pump()):
            self.wait_for(timeout=RETRY_SECONDS)
        return written

    def work(self, items: Samples) -> None:
        data = np.ascontiguousarray(items).reshape(-1).view(np.uint8).data
        # A whole file may be passing through, with its header.
        if self._lacks_header and not any(mark.startswith(data[:4]) for mark in _WAV_MARKS):
            raise InputError(
                f"{self.path} would be raw {items.dtype} with no WAV header;"
                " use a wav_sink, or a recording_sink for SigMF, or end the name in .raw"
            )
        self._lacks_header = False
        self._outlet.write(data)

    def flush(self) -> None:
        self._outlet.write(b"")

    def stop(self) -> None:
        self._outlet.close()
