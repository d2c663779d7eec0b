"""Gathers what the nodes measured of each burst into the rows of a trace."""

import datetime
import secrets
from contextlib import ExitStack
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

from pydantic import Field

from teflow._support.files import check_writable
from teflow._version import __version__
from teflow.blocks.modem.trace_rows import RowBuilder
from teflow.errors import InputError, RunError, trying_to
from teflow.phy.frame import Frame
from teflow.runtime import Block, MessageIn, Samples

_WRITE_SECONDS = 0.5
"""A burst waits between one and two of these, so that what the relays say of it has come."""


class TraceSink(Block):
    """Write a trace: a row for each burst, from the messages of a network's blocks. A killed run leaves a valid file.

    A file at `path` stays as it is until there is a row to write.
    """

    first_hops = MessageIn()
    second_hops = MessageIn()
    direct = MessageIn()
    checked = MessageIn()
    errors = MessageIn()
    path: Path = Field(description="The HDF5 file.")
    frame: Frame = Field(description="The network's frame.")
    relays: Annotated[int, Field(ge=0)] = Field(description="How many take part.")
    period: float = Field(gt=0, description="From one burst to the next, in seconds.")
    on_samples: bool = Field(
        default=True, description="Whether ticks count samples. If not, they count bursts."
    )
    ideal: bool = Field(default=False, description="Whether the destination is told the second hop alone.")
    most_waiting: Annotated[int, Field(ge=1)] = Field(
        default=4096, description="How many bursts may wait for a destination that hears nothing."
    )
    attributes: dict[str, Any] = Field(default_factory=dict, description="Further attributes of the file.")

    def files_written(self) -> list[Path]:
        return [self.path]

    def check_path(self) -> None:
        check_writable(self.path)
        if self.path.exists() and not self.path.is_file():
            raise InputError(f"cannot write {self.path}: a trace needs a plain file")

    def start(self) -> None:
        from teflow.trace.writer import TraceWriter  # other runs need not wait for h5py

        self.check_path()
        self._make_writer, self._files = TraceWriter, ExitStack()
        self._writer: TraceWriter | None = None
        ticks = self.period * self.frame.sample_rate if self.on_samples else 1.0
        self._rows = RowBuilder(self.frame, self.relays, ticks, self.period, self.ideal, self.most_waiting)
        self._due = monotonic() + _WRITE_SECONDS
        self._started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")

    def ready(self) -> bool:
        if monotonic() >= self._due:
            self._write(final=False)
            self._due = monotonic() + _WRITE_SECONDS
        return True

    def on_first_hops(self, soundings: Samples) -> None:
        self._rows.add("first_hops", soundings)

    def on_second_hops(self, soundings: Samples) -> None:
        self._rows.add("second_hops", soundings)

    def on_direct(self, soundings: Samples) -> None:
        self._rows.add("direct", soundings)

    def on_checked(self, verdicts: Samples) -> None:
        self._rows.add("checked", verdicts)

    def on_errors(self, counts: Samples) -> None:
        self._rows.add("errors", counts)

    def stop(self) -> None:
        with self._files:
            self._write(final=True)

    def report(self) -> dict[str, Any]:
        return {"rows": self._writer.rows if self._writer else 0}

    def _write(self, final: bool) -> None:
        if rows := self._rows.take(final):
            with trying_to(f"write {self.path}", RunError):
                self._writer = self._writer or self._open()
                self._writer.append(rows)

    def _open(self) -> Any:
        """Under another name at first, so that no moment has half a file at the path."""
        frame, target = self.frame, self.path.resolve()
        draft = target.with_name(f".teflow-{secrets.token_hex(8)}.part")
        self._files.callback(draft.unlink, missing_ok=True)
        attributes = self.attributes | {
            "teflow": __version__,
            "started": self._started,
            "burst_period": self.period,
            **{key: getattr(frame, key) for key in ("sample_rate", "frequency", "fft_size", "prefix")},
        }
        carriers = frame.layout.carriers * frame.sample_rate / frame.fft_size
        disk = self._files.enter_context(draft.open("x+b", buffering=0))
        writer = self._make_writer(disk, self._rows.sizes, carriers, attributes)
        self._files.callback(writer.close)
        draft.replace(target)
        return writer
