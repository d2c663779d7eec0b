"""A scope: any stream on the dashboard."""

import re
import zlib
from collections.abc import Collection
from time import monotonic_ns
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from teflow.blocks.io._capture import Capture, Stretch, Sweep
from teflow.blocks.io._presentation import Presentation
from teflow.blocks.io.probe import MAX_KEY_LENGTH, Probe, SweepLength, TagKey, Watch
from teflow.blocks.io.spectra import decibels, narrowed
from teflow.blocks.types import Hertz, Rate
from teflow.errors import InputError
from teflow.runtime import Flowgraph, Out, Samples
from teflow.runtime.scheduler import Statistics
from teflow.runtime.taps import Tap

VIEW = "view"
"""The key of a scope's report. `teflow.dashboard.scopes.View` describes what it holds."""
MAX_SCOPES = 128
MAX_BINS = 1 << 13
MAX_KEYS = 32
MAX_TITLE_LENGTH = 256
WATERFALL_BINS = 512
FIRST_ROWS = 128
"""Of the waterfall in the first look, so that a short run fills it. Look n has an n-th of them."""
_LEAST_ROWS = 6
_STEPS_PER_DB = 2
_HIGHEST_HERTZ = 1e15
_NAME_LENGTH = 64


class Scope(Probe):
    """Show a stream's spectrum, waterfall, samples and constellation on the dashboard and in the report.

    It runs in the node that feeds it, and does nothing while nobody watches.
    """

    input = Tap()
    trigger: TagKey = Field(
        default="", description="The key of a tag, at which the samples are to stand still."
    )
    samples: SweepLength = Field(
        default=1024, description="How many the time view and the constellation hold."
    )
    fft_size: int = Field(default=1024, ge=16, le=MAX_BINS, description="The bins of the spectrum.")
    frequency: Annotated[Hertz, Field(ge=0, le=_HIGHEST_HERTZ)] = Field(
        default=0.0, description='At the centre of the spectrum, until an "rx_freq" tag gives it.'
    )
    sample_rate: Rate | None = Field(default=None, description="For the axes. By default the input's.")
    title: str = Field(default="", max_length=MAX_TITLE_LENGTH, description="By default the block's name.")
    role = "scope"
    _look_seconds = 0.15  # below the time between two reports, so that each is new

    def start(self) -> None:
        super().start()
        self._shown = Presentation(self.input.dtype, self.fft_size)
        self._keys: list[str] = []
        self._centre = self.frequency
        self._first_tick: int | None = None

    def skip(self, tick: int) -> None:
        if self._first_tick is None:
            self._first_tick = tick
        if self._awake and self._capture and self._capture.skip(tick):
            self._has_news = True

    def work(self, items: Samples) -> None:  # type: ignore[override]
        """Tags are noted even unwatched, since a stream may give its frequency only once."""
        self._tuned_at = self.input.tick
        for tick, key, value in self.input.tags:
            if key not in self._keys and len(self._keys) < MAX_KEYS and _is_key(key):
                self._keys = [*self._keys, key]
            if key == "rx_freq" and _is_frequency(value) and value != self._centre:
                self._centre, self._tuned_at = float(value), tick
                self._forget()
        super().work(items)

    def flush(self) -> None:
        if self._first_tick is not None:
            self.skip(np.iinfo(np.int64).max)

    def _forget(self) -> None:
        self._capture: Capture | None = None
        self._has_news, self._epoch, self._looks, self._faults = False, monotonic_ns(), 0, 0
        self._energy: Any = 0.0
        self._weight = 0
        self._recent: list[Samples] = []
        self._last_rows: list[list[Any]] = []
        self._sweep: dict[str, Any] | None = None
        self._aim = ("", 0)

    def _keep(self, items: Samples) -> None:
        shown = self._shown
        numbers = shown.numbers(items[self._tuned_at - self.input.tick :])
        if not self._capture:
            self._capture = Capture(numbers, shown.row_items, shown.items_for(self.fft_size // 2), FIRST_ROWS)
        self._take_aim(self._capture)
        self._capture.feed(self._tuned_at, numbers, [t for t in self.input.tags if t.tick >= self._tuned_at])

    def _take_aim(self, capture: Capture) -> None:
        watch = self._watch or Watch()
        aim = self.trigger if watch.trigger is None else watch.trigger, watch.samples or self.samples
        if aim != self._aim:
            self._aim, self._sweep = aim, None
            capture.aim(aim[0], self._shown.items_for(aim[1]))

    def _look(self) -> dict[str, Any]:
        assert self._capture
        self._looks += 1
        shown = self._shown
        stretches, step = self._capture.take_rows(max(_LEAST_ROWS, FIRST_ROWS // (self._looks + 1)))
        powers, faults = zip(*map(shown.power, stretches), strict=True)
        self._energy, self._weight = self._energy + step * sum(powers), self._weight + step * len(powers)
        self._faults += sum(faults)
        # The last look of a run may hold no more than its closing silence.
        self._recent = [*self._recent, *powers][-max(len(powers), _LEAST_ROWS // 2) :]
        rows = [self._row(*each, step) for each in zip(stretches, powers, strict=True)]
        # A report can be overtaken by the next, so each row is sent twice.
        sent, self._last_rows = self._last_rows + rows, rows
        if sweep := self._capture.take_sweep():
            self._sweep = self._describe(sweep)
        view = {
            "title": (self.title or self.name)[:MAX_TITLE_LENGTH],
            "caption": shown.caption[:MAX_TITLE_LENGTH],
            "epoch": self._epoch,
            "look": self._looks,
            "rate": self.sample_rate or self.input.rate,
            "centre": self._centre,
            "vector": shown.item_size if shown.is_vector else 0,
            "is_complex": shown.is_complex,
            "band": shown.band,
            "recent": _packed(np.mean(self._recent, axis=0)),
            "mean": _packed(self._energy / self._weight),
            "rows": sent,
            "faults": self._faults,
            "keys": self._keys,
            "trigger": self._aim[0],
            "samples": self._aim[1],
            "sweep": self._sweep,
        }
        return {VIEW: view}

    def _row(self, stretch: Stretch, power: Samples, step: int) -> list[Any]:
        levels = decibels(narrowed(power, WATERFALL_BINS))
        top = float(levels.max())
        below = np.minimum(np.round((top - levels) * _STEPS_PER_DB), 255).astype(np.uint8)
        return [stretch.end - (self._first_tick or 0), step, top, below.tobytes()]

    def _describe(self, sweep: Sweep) -> dict[str, Any]:
        return {
            "tick": sweep.start - (self._first_tick or 0),
            "before_trigger": None if sweep.trigger is None else sweep.trigger - sweep.start,
            "values": self._shown.trace(sweep, self._aim[1]).view(np.float32).astype("<f4").tobytes(),
        }


class PortScope(Scope):
    """One that was asked for by the name of a port, which is its title."""


def add_scopes(graph: Flowgraph, names: list[str]) -> None:
    """Put a scope on each output that is named, unless it has one. Its name is the same on every host."""
    taken = set(scoped_ports(graph))
    for port in [port for name in names for port in graph.ports(name)]:
        if not isinstance(port, Out):
            raise InputError(f"{port} sends messages, and a scope shows only streams")
        if (title := port.block.name if port is port.block.ports(Out)[0] else str(port)) in taken:
            continue
        taken.add(title)
        if len(taken) > MAX_SCOPES:
            raise InputError(f"a run has at most {MAX_SCOPES} scopes")
        name = "scope_" + re.sub("[/.]", "-", title)
        if "-" in title or len(name) > _NAME_LENGTH or name in graph.blocks:
            name = f"{name[: _NAME_LENGTH - 9]}-{zlib.crc32(title.encode()):08x}"
        graph.connect(port, graph.add(PortScope(title=title), name, graph.nodes[port.block]))


def scoped_ports(graph: Flowgraph) -> list[str]:
    return [block.title for block in graph.blocks.values() if isinstance(block, PortScope)]


def without_views(statistics: Statistics, but: Collection[str] = ()) -> Statistics:
    """The scopes keep only their counters, `but` for those that are named."""
    return statistics | {
        name: {key: value for key, value in block.items() if key != VIEW}
        for name, block in statistics.items()
        if block.get("role") == Scope.role and name not in but
    }


def _packed(power: Samples) -> bytes:
    return decibels(narrowed(power, MAX_BINS)).astype("<f2").tobytes()


def _is_key(key: Any) -> bool:
    return isinstance(key, str) and 0 < len(key) <= MAX_KEY_LENGTH and key.isprintable()


def _is_frequency(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and bool(0 <= value <= _HIGHEST_HERTZ)
