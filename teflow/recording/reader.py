"""An opened recording, whatever its format."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from teflow.errors import InputError, warn
from teflow.recording.datatypes import Datatype
from teflow.recording.storage import Blob, read_up_to_damage, reading

MAX_CHANNELS = 1024
MAX_SEGMENTS = 100_000
MAX_TICK = 1 << 48
_READ_BYTES = 1 << 22


def whole_samples(path: Path, size: int, stride: int) -> int:
    """How many samples `size` bytes hold."""
    if extra := size % stride:
        warn(f"{path} ends {extra} bytes into a sample of {stride}: it is cut short, or has another datatype")
    return size // stride


class Segment(NamedTuple):
    """An unbroken run of samples."""

    tick: int
    """The samples before it, lost ones included."""
    offset: int
    """In bytes."""
    length: int
    frequency: float | None = None


@dataclass(frozen=True)
class Recording:
    """Holds no samples and no open file."""

    files: tuple[Path, ...]
    data: Blob
    datatype: Datatype
    segments: list[Segment]
    channels: int = 1
    sample_rate: float | None = None
    frequency: float | None = None
    """The centre, at the start."""
    extension: dict[str, Any] = field(default_factory=dict)
    """The keys of SigMF's `teflow` extension, and its "version". They are not checked."""

    @property
    def samples(self) -> int:
        return sum(segment.length for segment in self.segments)

    def check_channel(self, channel: int, antennas: int = 1) -> None:
        if not 0 <= channel <= self.channels - antennas:
            wanted = f"{channel} to {channel + antennas - 1}" if antennas > 1 else channel
            raise InputError(f"{self.files[0]} has channels 0 to {self.channels - 1}, not {wanted}")

    def chunks(
        self,
        start: int = 0,
        count: int | None = None,
        channel: int = 0,
        size: int = 1 << 15,
        antennas: int = 1,
    ) -> Generator[tuple[int, NDArray[np.complex64]], None, None]:
        """(tick, samples), for `count` stored samples from number `start` on. Damage ends them, with a warning.

        Several `antennas` are the channels from `channel` on, and each is a column of the samples.
        """
        self.check_channel(channel, antennas)
        picked = slice(channel, channel + antennas) if antennas > 1 else channel
        with closing(self.stored(start, count, size)) as pieces:
            for tick, raw in pieces:
                yield tick, self.datatype.decode(raw, self.channels, picked)

    def stored(
        self, start: int = 0, count: int | None = None, size: int = 1 << 15
    ) -> Generator[tuple[int, bytes], None, None]:
        """As `chunks`, but the bytes of all channels."""
        stride = self.datatype.size * self.channels
        size = min(size, _READ_BYTES // stride)
        stop = self.samples if count is None else start + count
        with reading(self.files[0]), self.data.open() as file:
            for tick, offset, length, _ in self.segments:
                first, last = max(start, 0), min(stop, length)
                start, stop = start - length, stop - length
                if first < last:
                    file.seek(self.data.offset + offset + first * stride)
                for at in range(first, last, size):
                    wanted = min(size, last - at) * stride
                    raw, damage = read_up_to_damage(file, wanted)
                    if whole := len(raw) // stride:
                        yield tick + at, raw[: whole * stride]
                    if len(raw) < wanted:
                        warn(
                            f"{self.files[0]} is read up to sample {tick + at + whole:,} only: {damage or 'it ends'}"
                        )
                        return

    def read(self, start: int = 0, count: int | None = None, channel: int = 0) -> NDArray[np.complex64]:
        """As one array, in which gaps leave no mark."""
        parts = [samples for _, samples in self.chunks(start, count, channel)]
        return np.concatenate([np.empty(0, np.complex64), *parts])
