"""What flows between blocks.

Every item of a stream has a tick: its position, counted in items. Ticks only rise. They may
jump, and the ticks jumped over are a *gap*: silence between bursts, or samples that were lost.
"""

from collections import deque
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from teflow._support.buffers import new_items

Samples = NDArray[Any]

CHUNK_BYTES = 1 << 20
"""What a source produces at a time: enough to hide the cost of a call, and still fit in cache."""
QUEUE_BYTES = 1 << 20
MAX_QUEUE_BYTES = 1 << 28
"""A queue grows to this size if the graph cannot move otherwise."""
NEVER = -(1 << 63)


def longest_uncut(items: int) -> int:
    """A chunk that is just over its usual length stays whole, since a crumb would cost a call of its own."""
    return items + items // 8


class Tag(NamedTuple):
    """A note on one item of a stream."""

    tick: int
    key: str
    value: Any = True


TICK = itemgetter(0)
"""Sorts tags."""


class Chunk(NamedTuple):
    """Consecutive items from `tick` on. With no items, it promises that nothing comes before `tick`."""

    tick: int
    items: Samples
    tags: Sequence[Tag] = ()


def describe(dtype: np.dtype[Any] | None) -> str:
    """An item type as error messages and drawings show it."""
    if dtype is None:
        return "any"
    if dtype.names:
        return "{" + ", ".join(dtype.names) + "}"
    return f"{dtype.base}[{'×'.join(map(str, dtype.shape))}]" if dtype.shape else str(dtype)


class Bell:
    """Rung by whatever reaches a block. The scheduler passes over a block whose bell is silent."""

    __slots__ = ("rung",)

    def __init__(self) -> None:
        self.rung = True


class Queue:
    """The chunks that wait at one input. It holds references, and copies only to join chunks."""

    __slots__ = (
        "absent",
        "bell",
        "capacity",
        "chunks",
        "closed",
        "dtype",
        "ended",
        "horizon",
        "origin",
        "passive",
        "size",
    )

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.dtype = dtype
        self.bell = Bell()  # the reader's
        self.chunks: deque[Chunk] = deque()
        self.size = 0
        self.capacity = max(1, QUEUE_BYTES // dtype.itemsize)
        self.origin = NEVER
        self.horizon = NEVER  # everything before this tick has arrived
        self.ended = False  # by the writer
        self.closed = False  # by the reader
        self.absent = False  # the writer is out of reach, and may come back
        self.passive = False  # its reader is no reason for the writer to go on

    def put(self, chunk: Chunk) -> None:
        tick, items, _ = chunk
        if self.origin == NEVER:
            self.origin = tick
        self.horizon, self.bell.rung = tick + (count := len(items)), True
        if count:
            self.chunks.append(chunk)
            self.size += count

    def promise(self, tick: int) -> None:
        if self.origin == NEVER:
            self.origin = tick
        self.horizon, self.bell.rung = tick, True

    def pop(self, limit: int) -> Chunk:
        """The first chunk, or its first `limit` items."""
        chunk = self.chunks.popleft()
        if len(chunk.items) > limit:
            tick, items, tags = chunk
            cut = tick + limit
            self.chunks.appendleft(Chunk(cut, items[limit:], [tag for tag in tags if tag.tick >= cut]))
            chunk = Chunk(tick, items[:limit], [tag for tag in tags if tag.tick < cut])
        self.size -= len(chunk.items)
        return chunk

    def discard_before(self, tick: int) -> None:
        while self.chunks and self.chunks[0].tick < tick:
            self.pop(tick - self.chunks[0].tick)

    def run_end(self, at_least: int) -> int:
        """Where the first chunk ends, or the chunks that adjoin it if it ends before `at_least`."""
        end = self.chunks[0].tick
        for chunk in self.chunks:
            if chunk.tick != end or end >= at_least:
                break
            end += len(chunk.items)
        return end

    def join(self, limit: int) -> None:
        """Make one chunk of the first ones, as far as they adjoin and hold no more than `limit` items."""
        start = end = self.chunks[0].tick
        for tick, items, _ in self.chunks:
            if tick != end or end + len(items) - start > limit:
                break
            end += len(items)
        if end - start > len(self.chunks[0].items):
            self.chunks.appendleft(self.take(start, end))
            self.size += end - start

    def take(self, start: int, stop: int) -> Chunk:
        """Exactly the ticks from `start` to `stop`, with zeros in the gaps."""
        chunks = self.chunks
        if chunks and chunks[0].tick == start and len(chunks[0].items) >= stop - start:
            return self.pop(stop - start)
        items, filled = new_items(stop - start, self.dtype), 0
        tags: list[Tag] = []
        while chunks and chunks[0].tick < stop:
            tick, part, more = self.pop(stop - chunks[0].tick)
            if (at := tick - start) > filled:
                items[filled:at].view(np.uint8).fill(0)
            filled = at + len(part)
            items[at:filled] = part
            tags += more
        items[filled:].view(np.uint8).fill(0)
        return Chunk(start, items, tags)

    def close(self) -> None:
        self.closed = True
        self.chunks.clear()
        self.size = 0
