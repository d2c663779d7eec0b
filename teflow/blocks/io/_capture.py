"""Picks out of a stream the few items that a scope shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from teflow.runtime import Samples, Tag

_SHARE_BEFORE_TRIGGER = 1 / 8


class Stretch(NamedTuple):
    """Some items and their ticks, which jump over gaps. It owns its arrays, and they never change."""

    ticks: Samples
    items: Samples

    @property
    def end(self) -> int:
        return int(self.ticks[-1]) + 1

    def extended(self, tick: int, items: Samples, most: int) -> "Stretch":
        """Its last items once `items` have followed, from `tick` on."""
        end, items = tick + len(items), items[-most:]
        kept = slice(max(0, len(self.ticks) + len(items) - most), None)
        return Stretch(
            np.concatenate((self.ticks[kept], np.arange(end - len(items), end))),
            np.concatenate((self.items[kept], items)),
        )

    def since(self, tick: int) -> "Stretch":
        first = np.searchsorted(self.ticks, tick)
        return Stretch(self.ticks[first:], self.items[first:])


class Sweep(NamedTuple):
    """The ticks from `start` to `stop`, and the items that they had."""

    start: int
    stop: int
    stretch: Stretch
    trigger: int | None = None


class Capture:
    """Copies the latest items, and keeps them as they were at even steps and after a trigger.

    The steps give the rows of a waterfall. They widen whenever there would be more than `most_rows`, so the
    cost hardly depends on how fast the stream runs.
    """

    def __init__(self, like: Samples, row_items: int, least_step: int, most_rows: int) -> None:
        self._row_items, self._least_step, self._most_rows = row_items, least_step, most_rows
        self._latest = Stretch(np.empty(0, np.int64), like[:0].copy())
        self._rows: list[Stretch] = []
        self._step = least_step
        self._began = self._row_due = 0
        self._key, self._sweep_items = "", 1
        self._trigger: int | None = None
        self._sweep: Sweep | None = None

    def aim(self, key: str, sweep_items: int) -> None:
        """Sweeps are to have this length, and to begin just before a tag with this `key`, if it is not empty."""
        if (key, sweep_items) != (self._key, self._sweep_items):
            self._key, self._sweep_items, self._trigger, self._sweep = key, sweep_items, None, None

    def feed(self, tick: int, items: Samples, tags: Sequence[Tag]) -> None:
        end = tick + len(items)
        if not len(self._latest.ticks):
            self._began, self._row_due = tick, tick + self._row_items
        self.skip(tick)
        if self._key and self._trigger is None and not self._sweep:
            self._trigger = next((tag.tick for tag in tags if tag.key == self._key), None)
        if self._row_due <= tick:  # it fell into a gap
            self._row_due = tick + self._least_step
        while tick < end:
            stop = min(end, self._row_due, end if self._trigger is None else self._sweep_stop())
            most = max(self._row_items, self._sweep_items)
            self._latest = self._latest.extended(tick, items[: stop - tick], most)
            items, tick = items[stop - tick :], stop
            self.skip(tick)
            if tick == self._row_due:
                self._add_row()

    def skip(self, tick: int) -> bool:
        """Nothing more comes before `tick`. Returns whether that completes a sweep."""
        if self._trigger is None or tick < (stop := self._sweep_stop()):
            return False
        start = stop - self._sweep_items
        self._sweep, self._trigger = Sweep(start, stop, self._latest.since(start), self._trigger), None
        return True

    def take_sweep(self) -> Sweep | None:
        """The latest items. With a key, those around the first such tag since the last sweep was taken."""
        if self._key:
            sweep, self._sweep = self._sweep, None
            return sweep
        start = self._latest.end - self._sweep_items
        return Sweep(start, self._latest.end, self._latest.since(start))

    def take_rows(self, most_rows: int) -> tuple[list[Stretch], int]:
        """Those since the last call, at least one, and the ticks between them. `most_rows` is for the next."""
        end = self._latest.end
        if not self._rows:
            self._add_row()
        rows, step = self._rows, self._step
        self._step = max(self._least_step, (end - self._began) * 3 // (2 * most_rows))
        self._rows, self._most_rows, self._began = [], most_rows, end
        self._row_due = max(end + 1, rows[-1].end + min(step, self._step))
        return rows, step

    def _sweep_stop(self) -> int:
        assert self._trigger is not None
        return self._trigger + self._sweep_items - int(self._sweep_items * _SHARE_BEFORE_TRIGGER)

    def _add_row(self) -> None:
        self._rows.append(Stretch(*(each[-self._row_items :] for each in self._latest)))
        if len(self._rows) > self._most_rows:
            self._rows, self._step = self._rows[::-2][::-1], 2 * self._step
        self._row_due = self._latest.end + self._step
