"""What to do when no block can move: find who waits for whom."""

import functools
from collections.abc import Callable, Iterable

from teflow.runtime.block import Block
from teflow.runtime.driver import Driver
from teflow.runtime.ports import MAX_MAILBOX_MESSAGES, In, MessageIn, MessageOut, Out
from teflow.runtime.stream import MAX_QUEUE_BYTES, Queue

_Buffer = tuple[Queue | MessageIn, Out | MessageOut, In | MessageIn]


class Wiring:
    """The queues and mailboxes of a run, with the ports at their ends."""

    def __init__(self) -> None:
        self.streams: list[tuple[Queue, Out, In]] = []
        self.messages: list[tuple[MessageOut, MessageIn]] = []

    def grow_a_buffer(self, only_deadlocked: bool) -> bool:
        """Double the smallest full buffer, by preference one whose reader in turn waits for its writer."""
        if not (full := self._full()):
            return False
        awaited = functools.cache(functools.partial(self._awaited, full))
        if _grow(each for each, out, to in full if out.block in _reach(to.block, awaited)):
            return True
        return not only_deadlocked and _grow(each for each, _, _ in full)

    def grow_at_a_fork(self) -> bool:
        """A branch may leave this scheduler and come back, and so hide a deadlock from `grow_a_buffer`."""
        dry = [
            (source, target) for queue, source, target in self.streams if not queue.size and not queue.closed
        ]
        forks, starved = {source.block for source, _ in dry}, {target.block for _, target in dry}
        return _grow(each for each, out, to in self._full() if out.block in forks and to.block in starved)

    def listener_to_end(self, active: list[Driver]) -> Driver | None:
        """Blocks that pass messages in a circle never see their senders end. Pick the most upstream."""
        if self._full() or any(not each.in_queues and not each.driven_by_messages for each in active):
            return None
        listeners = [each for each in active if each.driven_by_messages and not each.flushed]
        return max(listeners, key=lambda each: len(_reach(each.block, self._readers)), default=None)

    def describe_stall(self, active: list[Driver]) -> str:
        for driver in active:
            if driver.empty_calls:
                return f"{driver.block.name} does nothing, but has not called finish() or wait_for()"
        for driver in reversed(active):
            if driver.refused:
                return f"{driver.block.name} is never ready, but has not called wait_for()"
        if full := self._full():
            buffer, source, target = full[-1]
            queue = isinstance(buffer, Queue)
            limit = f"{MAX_QUEUE_BYTES >> 20} MiB" if queue else f"{MAX_MAILBOX_MESSAGES} messages"
            return f"{target} takes nothing more from {source}, whose queue has reached the limit of {limit}"
        return f"{active[0].block.name} waits for input that never comes"

    def _full(self) -> list[_Buffer]:
        return [
            *(each for each in self.streams if each[0].size >= each[0].capacity),
            *((box, source, box) for source, box in self.messages if len(box.mailbox) >= box.capacity),
        ]

    def _awaited(self, full: list[_Buffer], block: Block) -> list[Block]:
        """The blocks that must move before this one can."""
        if block._wait:
            return []
        if readers := [target.block for _, source, target in full if source.block is block]:
            return readers
        inputs = [
            (queue.horizon, source.block)
            for queue, source, target in self.streams
            if target.block is block and not (queue.ended or (queue.absent and block.inputs_are == "summed"))
        ]
        earliest = min((horizon for horizon, _ in inputs), default=0)
        return [writer for horizon, writer in inputs if horizon == earliest]

    def _readers(self, block: Block) -> list[Block]:
        edges = [*((source, target) for _, source, target in self.streams), *self.messages]
        return [target.block for source, target in edges if source.block is block]


def _grow(buffers: Iterable[Queue | MessageIn]) -> bool:
    smallest = min(buffers, key=_fraction_of_limit, default=None)
    if smallest is None or _fraction_of_limit(smallest) >= 1:
        return False
    smallest.capacity *= 2
    return True


def _fraction_of_limit(buffer: Queue | MessageIn) -> float:
    if isinstance(buffer, Queue):
        return buffer.capacity * buffer.dtype.itemsize / MAX_QUEUE_BYTES
    return buffer.capacity / MAX_MAILBOX_MESSAGES


def _reach(start: Block, neighbours: Callable[[Block], Iterable[Block]]) -> set[Block]:
    seen, pending = {start}, [start]
    while pending:
        found = set(neighbours(pending.pop())) - seen
        seen |= found
        pending += found
    return seen
