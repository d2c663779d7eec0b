"""Sources, sinks and plumbing for streams of any type."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from teflow.blocks.types import Count, ItemType, Numbers, Rate
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples, Tag
from teflow.runtime.stream import longest_uncut

_TAGS_AT_ONCE = 1024


class VectorSource(Block):
    """Send the given items."""

    output = Out(lambda self: (self._items.dtype, self._items.shape[1:]))
    items: Numbers = Field(description="An array, or a list of numbers.")
    dtype: ItemType = Field(
        default=None, description="By default an array's own type, and complex64 for a list."
    )
    repeat: bool = Field(default=False, description="Start again at the end, for ever.")
    tags: Sequence[Tag] = Field(
        default=(), description="Each a tick, a key and a value. They repeat with the items."
    )
    sample_rate: Rate | None = Field(default=None, description="In samples per second.")

    def __init__(self, items: Any = None, *values: Any, **parameters: Any) -> None:
        if parameters.get("dtype", ...) is None:
            del parameters["dtype"]
        if isinstance(items, np.ndarray) and not values:
            parameters.setdefault("dtype", items.dtype)
        super().__init__(items, *values, **parameters)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"dtype": self._items.dtype}

    def configure(self) -> None:
        dtype = np.dtype(np.complex64 if self.dtype is None else self.dtype)
        if self.items.dtype.kind == "c" and dtype.kind != "c":
            raise InputError(f"{self.name}: complex items do not fit {dtype}")
        with np.errstate(invalid="ignore"):
            self._items = np.ascontiguousarray(self.items, dtype).view()
        if dtype.kind in "iu" and dtype != self.items.dtype and not np.array_equal(self._items, self.items):
            raise InputError(f"{self.name}: some items do not fit {dtype}")
        self._items.flags.writeable = False

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.sample_rate

    def start(self) -> None:
        self._cycle = self._items
        if self.repeat and 0 < len(self._items) < self.output.chunk_items:
            passes = self.output.chunk_items // len(self._items)
            if self.tags:
                passes = max(1, min(passes, _TAGS_AT_ONCE // len(self.tags)))
            self._cycle = np.concatenate([self._items] * passes)
            self._cycle.flags.writeable = False
        for tag in () if self.repeat else self.tags:
            self.output.tag(*tag)

    def work(self) -> Samples:
        start = self.output.tick % max(1, len(self._cycle))
        items = self._cycle[start:]
        if len(items) > longest_uncut(most := self.output.chunk_items):
            items = items[:most]
        if not len(items) or (not self.repeat and start + len(items) == len(self._cycle)):
            self.finish()
        if self.repeat and len(items):
            self._tag_passes(self.output.tick, len(items))
        return items

    def _tag_passes(self, first: int, count: int) -> None:
        """A tag beyond the first pass marks its own tick, and no other."""
        period, due = len(self._items), []
        for tick, *content in self.tags:
            ticks = range(first + (tick - first) % period, first + count, period) if tick < period else [tick]
            due += [(each, content) for each in ticks if first <= each < first + count]
        for tick, content in sorted(due, key=lambda each: each[0]):
            self.output.tag(tick, *content)


class NullSource(Block):
    """Send zeros for ever."""

    output = Out(lambda self: self.dtype)
    dtype: ItemType = Field(default="complex64", description="The type of the items.")
    sample_rate: Rate | None = Field(default=None, description="In samples per second.")

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.sample_rate

    def start(self) -> None:
        self._zeros = np.zeros(self.output.chunk_items, self.dtype)
        self._zeros.flags.writeable = False

    def work(self) -> Samples:
        return self._zeros


class VectorSink(Block):
    """Keep everything, as `items` and `tags`. Read them after a run in this process."""

    input = In()

    def start(self) -> None:
        self._parts = [np.empty(0, self.input.dtype)]
        self.tags: list[Tag] = []

    def work(self, items: Samples) -> None:
        self._parts.append(items)
        self.tags += self.input.tags

    @property
    def items(self) -> Samples:
        return np.concatenate(self._parts)


class NullSink(Block):
    """Discard a stream."""

    input = In()

    def work(self, items: Samples) -> None:
        pass


class Head(Block):
    """Pass the first items, then end the stream."""

    input = In()
    output = Out()
    count: Count = Field(description="How many items.")

    def work(self, items: Samples) -> Samples:
        left = self.count - self.output.sent
        if len(items) >= left:
            self.finish()
        return items[:left]
