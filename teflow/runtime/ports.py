"""Ports: declared on a block's class, and copied to each of its instances."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import DTypeLike

from teflow.runtime.stream import CHUNK_BYTES, NEVER, TICK, Bell, Chunk, Queue, Samples, Tag, describe

if TYPE_CHECKING:
    from teflow.runtime.block import Block

MAILBOX_MESSAGES = 1024
MAX_MAILBOX_MESSAGES = 1 << 20


class Port:
    name: str
    block: Block

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __str__(self) -> str:
        return f"{self.block.name}.{self.name}"

    def bound_to(self, block: Block) -> Self:
        port = copy.copy(self)
        port.block = block
        port.reset()
        return port

    def reset(self) -> None:
        """Forget the last run."""


class StreamPort(Port):
    def __init__(
        self,
        dtype: DTypeLike | Callable[[Any], DTypeLike] | None = None,
        *,
        optional: bool = False,
        axes: Sequence[str] = (),
    ) -> None:
        self.axes = tuple(axes)
        self.declared = dtype
        self.optional = optional
        self.dtype: np.dtype[Any] = np.dtype(np.void)
        self.rate: float | None = None
        """Items per second, where the stream has a rate."""
        self.most_items: int | None = None
        """In a chunk and in a queue, if a block downstream keeps to a clock."""
        self.is_urgent = False
        """Whether something may be waiting for each item, so that a block must hold none back just to be faster."""

    def declared_dtype(self) -> np.dtype[Any] | None:
        declared: Any = self.declared
        if callable(declared) and not isinstance(declared, type):
            declared = declared(self.block)
        return None if declared is None else np.dtype(declared)


class In(StreamPort):
    """A stream input.

    `dtype` is a NumPy type, a function from the block to one, or None to accept any. An `optional`
    input may stay unconnected, and `work` then gets None for it. With `many`, the port takes any
    number of connections, and `work` gets an argument for each.
    """

    def __init__(
        self,
        dtype: DTypeLike | Callable[[Any], DTypeLike] | None = None,
        *,
        optional: bool = False,
        many: bool = False,
    ) -> None:
        super().__init__(dtype, optional=optional)
        self.many = many

    def reset(self) -> None:
        self.queues: list[Queue] = []
        self.tick = 0
        """The tick of the first new item that `work` was given."""
        self.tags: Sequence[Tag] = ()
        """The tags on the new items."""


class Out(StreamPort):
    """A stream output.

    Args:
        dtype: A NumPy type, a function from the block to one, or None for that of the block's first input.
        optional: Whether it may stay unconnected.
        axes: What runs along each axis of its arrays, such as ("burst", "carrier").
    """

    def reset(self) -> None:
        self.queues: list[Queue] = []
        self.readers: list[Block] = []
        self.takers = 0
        """How many of its readers are not taps."""
        self.tick = 0
        """The tick that the next item will get."""
        self.sent = 0
        self._promised = NEVER
        self._tags: list[Tag] = []
        self._base, self._shape = self.dtype.base, self.dtype.shape

    @property
    def chunk_items(self) -> int:
        """How many items a source should produce at a time."""
        return max(1, min(CHUNK_BYTES // self.dtype.itemsize, self.most_items or CHUNK_BYTES))

    @property
    def connected(self) -> bool:
        """Whether anything reads it."""
        return bool(self.queues)

    def tag(self, tick: int, key: str, value: Any = True) -> None:
        """Put a `key` and a `value` on the item at `tick`, which is yet to be sent."""
        if tick < self._promised:
            raise ValueError(f"{self} cannot tag tick {tick}: it has sent everything up to {self._promised}")
        if self.queues:
            self._tags.append(tuple.__new__(Tag, (tick, key, value)))

    def send(self, items: Samples, tick: int | None = None) -> None:
        """Send `items`, at `tick` or after the last ones. The array must not be changed afterwards."""
        if type(items) is not np.ndarray or items.dtype != self._base or items.shape[1:] != self._shape:
            items = self._convert(items)
        if tick is None:
            tick = self.tick
        if tick < self._promised:
            raise ValueError(f"{self} cannot go back to tick {tick} from {self._promised}")
        count = len(items)
        self.tick = self._promised = tick + count
        self.sent += count
        tags = self._due_tags(tick, tick + count) if self._tags and count else ()
        chunk = tuple.__new__(Chunk, (tick, items, tags))  # a third of the cost of Chunk(...)
        if self.takers > 1:
            items.flags.writeable = False
        for queue in self.queues:
            if not queue.closed:
                queue.put(chunk)

    def skip_to(self, tick: int) -> None:
        """Promise that nothing more comes before `tick`, which lets the blocks downstream move on."""
        if tick > self._promised:
            self.tick = self._promised = tick
            for queue in self.queues:
                if not queue.closed:
                    queue.promise(tick)

    def awaited_tick(self) -> int:
        """How far the stream must reach before a reader can send anything on. A source may gather that much."""
        return min([each.awaited_tick() for each in self.readers if each.ports(Out)], default=NEVER)

    def set_absent(self, absent: bool) -> None:
        """While `absent`, blocks downstream that sum their inputs do not wait for this stream."""
        for queue, reader in zip(self.queues, self.readers, strict=True):
            if queue.absent != absent:
                queue.absent, queue.bell.rung = absent, True
                inputs = [each.absent for port in reader.ports(In) for each in port.queues]
                for output in reader.ports(Out):
                    output.set_absent(any(inputs) if reader.inputs_are == "paired" else all(inputs))

    def _due_tags(self, start: int, end: int) -> list[Tag]:
        due = sorted(self._tags, key=TICK)
        if due[0].tick >= start and due[-1].tick < end:
            self._tags = []
            return due
        due = [tag if tag.tick >= start else tag._replace(tick=start) for tag in self._tags if tag.tick < end]
        self._tags = [tag for tag in self._tags if tag.tick >= end]
        return sorted(due, key=TICK)

    def _convert(self, items: Any) -> Samples:
        array = np.asarray(items)
        if array.shape == (0,):
            return np.empty(0, self.dtype)
        fits = array.ndim > 0 and array.shape[1:] == self._shape
        if not fits or not np.can_cast(array.dtype, self._base, "same_kind"):
            raise TypeError(
                f"{self} sends {describe(self.dtype)}, but was given {array.dtype} of shape {array.shape}"
            )
        return array.astype(self._base, copy=False)


class MessageIn(Port):
    """A message input. The block's method `on_<port name>` gets each message."""

    def reset(self) -> None:
        self.mailbox: deque[Any] = deque()
        self.bell = Bell()
        self.capacity = MAILBOX_MESSAGES
        self.senders = 0
        self.closed = False


class MessageOut(Port):
    """A message output. It may stay unconnected."""

    def reset(self) -> None:
        self.receivers: list[MessageIn] = []
        self.posted = 0

    def post(self, message: Any) -> None:
        """Send a `message`, which may be any plain value, to every input that is connected."""
        self.posted += 1
        for receiver in self.receivers:
            if not receiver.closed:
                receiver.mailbox.append(message)
                receiver.bell.rung = True
