"""Raw streams from and to files."""

from pathlib import Path

import numpy as np
from pydantic import Field

from teflow._support.files import check_writable
from teflow.blocks.types import ItemType, Rate
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples


class FileSource(Block):
    """Read raw items in this machine's byte order."""

    output = Out(lambda self: self.dtype)
    path: Path = Field(description="The file to read.")
    dtype: ItemType = Field(default="complex64", description="The type of the items.")
    repeat: bool = Field(default=False, description="Start again at the end, for ever.")
    sample_rate: Rate | None = Field(default=None, description="In samples per second.")

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.sample_rate

    def start(self) -> None:
        try:
            self._file = self.path.open("rb")
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        self._check_whole(self.path.stat().st_size)

    def work(self) -> Samples:
        items = np.empty(self.output.chunk_items, self.dtype)
        size = self._file.readinto(items.reshape(-1).view(np.uint8).data)
        if not size and self.repeat and self.output.sent:
            self._file.seek(0)
            return self.work()
        self._check_whole(size)
        if not size:
            self.finish()
        return items[: size // self.output.dtype.itemsize]

    def stop(self) -> None:
        self._file.close()

    def _check_whole(self, size: int) -> None:
        if extra := size % self.output.dtype.itemsize:
            self._file.close()
            raise InputError(
                f"{self.path} ends {extra} bytes into an item of {self.output.dtype}; check the dtype"
            )


class FileSink(Block):
    """Write raw items. Whatever it has accepted is in the file, however the run ends. Gaps leave no mark."""

    input = In()
    path: Path = Field(description="The file to write.")

    def start(self) -> None:
        check_writable(self.path)
        # Not emptied yet: if another block fails to start, the old content stays.
        self._file = self.path.open("ab")
        self._emptied = not self.path.is_file()

    def work(self, items: Samples) -> None:
        self.flush()
        self._file.write(np.ascontiguousarray(items).reshape(-1).view(np.uint8).data)
        self._file.flush()

    def flush(self) -> None:
        if not self._emptied:
            self._file.truncate(0)
            self._emptied = True

    def stop(self) -> None:
        self._file.close()
