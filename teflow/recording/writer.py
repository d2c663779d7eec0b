"""Writes a SigMF pair that is valid at every moment."""

import contextlib
import json
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from teflow._version import __version__
from teflow.errors import InputError, RunError, trying_to, warn
from teflow.recording.sigmf import DATA, EXTENSION, MAX_CAPTURES, META

SIGMF_VERSION = "1.2.0"
EXTENSION_VERSION = "1.0.0"
MAX_ANNOTATIONS = 500_000  # with MAX_CAPTURES, this keeps the metadata within what the reader takes


def sigmf_pair(path: Path) -> tuple[Path, Path]:
    bare = str(path).removesuffix(META).removesuffix(DATA)
    return Path(bare + META), Path(bare + DATA)


def check_vacant(path: Path) -> None:
    """Raise InputError if a recording is there already."""
    with trying_to(f"write {path}"):
        taken = [each for each in sigmf_pair(path) if each.exists()]
    if taken:
        raise InputError(f"{taken[0]} exists already; remove it, or record somewhere else")


class SigmfWriter:
    """Samples go straight to the data file, as cf32_le, with the `channels` interleaved.

    The metadata is replaced whenever its entries have doubled, so that all versions together cost
    twice the last. `extension` holds the keys of the `teflow` extension.
    """

    def __init__(
        self,
        path: Path,
        sample_rate: float | None = None,
        frequency: float | None = None,
        description: str | None = None,
        extension: dict[str, Any] | None = None,
        channels: int = 1,
    ) -> None:
        check_vacant(path)
        self._meta, self._data = sigmf_pair(path)
        self._tuning = {} if frequency is None else {"core:frequency": frequency}
        fields = {
            "core:datatype": "cf32_le",
            "core:version": SIGMF_VERSION,
            "core:sample_rate": sample_rate,
            "core:num_channels": channels if channels > 1 else None,
            "core:recorder": f"teflow {__version__}",
            "core:description": description,
        }
        self._global: dict[str, Any] = {key: value for key, value in fields.items() if value is not None}
        if extension:
            self._global["core:extensions"] = [
                {"name": EXTENSION, "version": EXTENSION_VERSION, "optional": True}
            ]
            self._global |= {f"{EXTENSION}:{key}": value for key, value in extension.items()}
        self._capture_ticks, self._capture_starts = array("q"), array("q")
        self._burst_ticks, self._burst_lengths = array("q"), array("i")
        self._next_tick: int | None = None
        self._saved_entries = self.samples = self.gaps = self.bursts = 0
        with trying_to(f"write {self._data}"):
            self._data.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._data.open("xb")
        try:
            self._save()
        except BaseException:
            self.close()
            raise

    def write(self, tick: int, samples: NDArray[np.complex64]) -> None:
        if not len(samples):
            return
        try:
            self._file.write(np.ascontiguousarray(samples, "<c8").data)
            self._file.flush()
        except OSError as error:
            raise RunError(f"cannot write {self._data}: {error.strerror}") from None
        if tick != self._next_tick:
            self.gaps += self._next_tick is not None
            if self._has_room(self.gaps + 1, MAX_CAPTURES, "gaps"):
                self._capture_ticks.append(tick)
                self._capture_starts.append(self.samples)
        self._next_tick = tick + len(samples)
        self.samples += len(samples)
        if len(self._capture_ticks) + len(self._burst_ticks) > 2 * self._saved_entries:
            self._save()

    def annotate(self, tick: int, length: int) -> None:
        """Mark a burst, before or after its samples are written. Bursts come in order."""
        self.bursts += 1
        if self._has_room(self.bursts, MAX_ANNOTATIONS, "bursts") and self.gaps < MAX_CAPTURES:
            self._burst_ticks.append(tick)
            self._burst_lengths.append(length)

    def close(self) -> None:
        """A recording of nothing is removed, so that it does not stand in the way of the next try."""
        with trying_to(f"write {self._data}", RunError):
            self._file.close()
        if self.samples:
            self._save()
        else:
            self._data.unlink(missing_ok=True)
            self._meta.unlink(missing_ok=True)

    def _has_room(self, count: int, limit: int, what: str) -> bool:
        if count == limit + 1:
            warn(f"{self._meta} marks only the first {limit:,} {what}; all samples are still recorded")
        return count <= limit

    def _save(self) -> None:
        # Not an AtomicFile: a relay that waited for the disk to sync would send late.
        draft = self._meta.with_name(f".{self._meta.name}.part")
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(f'{{\n"global": {json.dumps(self._global, indent=2, default=str)},\n"captures": ')
                _write_list(file, self._captures())
                file.write(',\n"annotations": ')
                _write_list(file, self._annotations())
                file.write("\n}\n")
            draft.replace(self._meta)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise RunError(f"cannot write {self._meta}: {error.strerror}") from None
        self._saved_entries = len(self._capture_ticks) + len(self._burst_ticks)

    def _captures(self) -> Iterator[dict[str, Any]]:
        if not self._capture_ticks:
            yield {"core:sample_start": 0, **self._tuning}
        for tick, start in zip(self._capture_ticks, self._capture_starts, strict=True):
            index = tick - min(0, self._capture_ticks[0])  # SigMF has no negative indices
            yield {"core:sample_start": start, "core:global_index": index, **self._tuning}

    def _annotations(self) -> Iterator[dict[str, Any]]:
        for tick, length in zip(self._burst_ticks, self._burst_lengths, strict=True):
            start, stop = self._position(tick), self._position(tick + length)
            if start < stop:
                yield {"core:sample_start": start, "core:sample_count": stop - start, "core:label": "burst"}

    def _position(self, tick: int) -> int:
        """How many of the written samples come before a tick."""
        ticks, starts = self._capture_ticks, self._capture_starts
        if not (after := bisect_right(ticks, tick)):
            return 0
        end = starts[after] if after < len(starts) else self.samples
        return min(starts[after - 1] + tick - ticks[after - 1], end)


def _write_list(file: TextIO, entries: Iterable[dict[str, Any]]) -> None:
    file.write("[")
    for number, entry in enumerate(entries):
        file.write(f"{',' * bool(number)}\n  {json.dumps(entry)}")
    file.write("\n]")
