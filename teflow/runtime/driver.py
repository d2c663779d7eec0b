"""Drives one block: cuts its inputs to size, calls it, and places its outputs and their tags."""

from collections.abc import Sequence
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from teflow._support.buffers import is_unshared, prepend
from teflow.errors import RunError
from teflow.runtime.block import Block, is_driven_by_messages
from teflow.runtime.ports import In, MessageIn, MessageOut, Out
from teflow.runtime.stream import CHUNK_BYTES, NEVER, TICK, Bell, Chunk, Queue, Samples, Tag, longest_uncut
from teflow.runtime.taps import Tap, TapQueue

_POLL_SECONDS = 0.001
_MAX_EMPTY_CALLS = 1000
_MAX_STEPS_IN_A_TURN = 16


class Driver:
    """Made once the block's ports are connected. `step` hands it the messages that wait, and then one chunk."""

    def __init__(self, block: Block, chunk_bytes: int = CHUNK_BYTES) -> None:
        self.block, self._chunk_bytes = block, chunk_bytes
        self.calls = self.items_in = 0
        self.seconds = 0.0
        self.started = self.flushed = self.done = False
        self.verdict: RunError | None = None
        """Raised by a sink's `flush`. It fails the run, but lets the other blocks complete their work."""
        self.refused = False
        """Whether the block was not ready when last asked."""
        self.empty_calls = 0
        """How often a source gave nothing, at once and without `wait_for`, since the graph last moved."""
        self.bell = Bell()
        self.due = inf
        """When a source that called `wait_for` must be called again, by perf_counter, even if nothing comes."""
        self.driven_by_messages = is_driven_by_messages(block)
        self._inputs = block.ports(In)
        self._outputs = block.ports(Out)
        self._needed = max(
            (i for i, port in enumerate(self._outputs, 1) if not port.optional), default=len(self._outputs)
        )
        """How many arrays `work` must return. Optional outputs after those may be left out."""
        self._only_output = self._outputs[0] if len(self._outputs) == 1 else None
        self._connected = [port for port in self._outputs if port.queues]
        self.in_queues = [queue for port in self._inputs for queue in port.queues]
        self.out_queues = [queue for port in self._outputs for queue in port.queues]
        self._message_inputs = block.ports(MessageIn)
        self._message_outputs = block.ports(MessageOut)
        self._receivers = [receiver for port in self._message_outputs for receiver in port.receivers]
        if any(port.takers for port in self._outputs) or (self._receivers and not self.in_queues):
            for queue in self.out_queues:
                queue.passive = isinstance(queue, TapQueue)
        inlets: list[Queue | MessageIn] = [*self.in_queues, *self._message_inputs]
        for inlet in inlets:
            inlet.bell = self.bell
        self.has_ready = type(block).ready is not Block.ready
        self._gathers = type(block).awaited_tick is not Block.awaited_tick
        self._is_passive = bool(self.in_queues) or self.driven_by_messages
        """Whether only what arrives at its inputs can give it work."""
        self.catches_up = bool(self.in_queues) or not (self._outputs or self._message_inputs)
        """Whether it reads streams, or is a source of nothing but messages."""
        self._rests = not (self._message_inputs or self.has_ready)
        """Whether it has nothing to do once its input is used up. `ready` may have to pass work on."""
        self._takes_out = "out" in (getattr(block.work, "__kwdefaults__", None) or ())
        self._position = NEVER
        self._tail_end = NEVER  # where the history runs empty if the input falls silent now

    def start(self) -> None:
        block = self.block
        block._finished, block._wait = False, None
        block.start()
        self.started = True
        self._up, self._group = block.ratio or (1, 1)
        self._fixed = block.ratio is not None and bool(self.in_queues) and block.inputs_are != "separate"
        self._pasts = [np.zeros(block.history, queue.dtype) for queue in self.in_queues]
        sizes = [queue.dtype.itemsize * self._group for queue in self.in_queues]
        sizes += [port.dtype.itemsize * self._up for port in self._connected if block.ratio]
        self._most = self._group * max(1, self._chunk_bytes // max(sizes, default=1))
        for port in self._inputs:
            if port.most_items and block.inputs_are != "separate":
                self._most = min(self._most, self._group * max(1, port.most_items // self._group))
            for queue in port.queues:
                items = min(queue.capacity * self._chunk_bytes // CHUNK_BYTES, port.most_items or CHUNK_BYTES)
                queue.capacity = max(items, 2 * self._group)
        self._longest = longest_uncut(self._most)
        # Streams that are cut in different places would otherwise cut each other ever finer.
        self._least = max(self._group, self._most * 3 // 4) if len(self.in_queues) > 1 else self._group
        simple = len(self.in_queues) == self._group == 1 and bool(self._inputs[0].queues)
        self._unconnected = [None for port in self._inputs if not port.queues and not port.many]
        simple = simple and not block.history and not block.fills_gaps
        if not self.in_queues:
            self._advance = self._await_messages if self.driven_by_messages else self._produce
        elif block.inputs_are == "separate":
            self._advance = self._feed_separate
        else:
            self._advance = self._feed_single if simple else self._feed_aligned

    def stop(self) -> None:
        self.done = True
        if self.started:
            self.started = False
            self.block.stop()

    def catch_up(self) -> None:
        """Go on through what waits, since a source may block before this one's next turn.

        That is chunks, or whatever a source of messages gave to `wait_for`.
        """
        for _ in range(_MAX_STEPS_IN_A_TURN):
            waits = any(queue.chunks for queue in self.in_queues) if self.in_queues else self.block._wait
            if not waits or self.flushed or not self.step():
                return

    def step(self) -> bool:
        """Returns whether anything moved."""
        block = self.block
        block._wait = None
        if self.flushed:
            return self._stop_when_ready()
        wanted = False
        for queue in self.out_queues:
            if queue.size >= queue.capacity:
                return False
            wanted = wanted or not (queue.closed or queue.passive)
        for receiver in self._receivers:
            if len(receiver.mailbox) >= receiver.capacity:
                return False
            wanted = wanted or not receiver.closed
        if not wanted and (self.out_queues or (self._receivers and not self.in_queues)):
            return self.end()
        if self.has_ready:
            self.refused = not block.ready()
            if self.refused:
                return False
        moved = self._deliver_and_advance() if self._message_inputs else self._advance()
        if block._finished and not self.flushed:
            return self.end()
        if self._is_passive and not moved and block._wait is None:
            self.bell.rung = False
        return moved

    def end(self) -> bool:
        """Flush the block, and end its streams in both directions."""
        self.flushed = True
        try:
            self._emit(self.block.flush())
        except RunError as error:
            if self._outputs or self._receivers:
                raise
            self.verdict = error
        for queue in self.in_queues:
            queue.close()
        for queue in self.out_queues:
            queue.ended = True
        for port in self._message_inputs:
            port.closed = True
            port.mailbox.clear()
        for receiver in self._receivers:
            receiver.senders -= 1
        self._stop_when_ready()
        return True

    def counters(self) -> dict[str, Any]:
        sent = sum(port.sent for port in self._outputs)
        counted = {"calls": self.calls, "items_in": self.items_in, "items_out": sent, "seconds": self.seconds}
        return (
            counted | {"role": role}
            if isinstance(role := getattr(type(self.block), "role", None), str)
            else counted
        )

    def _stop_when_ready(self) -> bool:
        self.refused = not self.block.ready()
        if not self.refused:
            self.stop()
        return self.done

    # One of the next five methods is the block's `_advance`.

    def _await_messages(self) -> bool:
        return not any(port.senders for port in self._message_inputs) and self.end()

    def _produce(self) -> bool:
        block = self.block
        block._wait = None
        before, seconds = self._progress(), self.seconds
        self._call(self._unconnected)
        if self._progress() != before:
            self.empty_calls = 0
            return True
        if block._wait is not None:
            self.bell.rung, self.due = block._finished, perf_counter() + block._wait[1]
        elif self.seconds - seconds >= _POLL_SECONDS:  # it does its own waiting, as a blocking read does
            block.wait_for(timeout=0)
        elif self.empty_calls < _MAX_EMPTY_CALLS:
            self.empty_calls += 1
            block.wait_for(timeout=_POLL_SECONDS)
        return False

    def _feed_single(self) -> bool:
        queue = self.in_queues[0]
        began = self._position == NEVER and self._skip(queue.origin)
        if not (chunks := queue.chunks):
            return self._skip(queue.horizon) or began or (queue.ended and self.end())
        if self._gathers:
            if (
                queue.size < min(self._most, queue.capacity)
                and not queue.ended
                and queue.horizon < self.block.awaited_tick()
            ):
                return began
            queue.join(self._most)
        if (count := len(chunks[0][1])) <= self._longest:
            chunk = chunks.popleft()
            queue.size -= count
        else:
            chunk = queue.pop(count := self._most)
        spare = self._takes_out and is_unshared(chunk, 1)
        tick, items, tags = chunk
        if tick != self._position:
            self._skip(tick)
        port = self._inputs[0]
        port.tick, port.tags = tick, tags
        self._position = tick + count
        self.items_in += count
        if not chunks and self._rests and queue.horizon == self._position and not queue.ended:
            self.bell.rung = False  # it saves a step that would find nothing
        self._work((items, *self._unconnected), tags, items if spare else None)
        return True

    def _feed_separate(self) -> bool:
        if not any(queue.chunks for queue in self.in_queues):
            ended = all(queue.ended for queue in self.in_queues)
            return self.end() if ended else self._skip(self.in_queues[0].horizon)
        chunks = [
            queue.pop(self._most) if queue.chunks else Chunk(queue.horizon, np.empty(0, queue.dtype))
            for queue in self.in_queues
        ]
        self._call(self._arguments(chunks))
        return True

    def _feed_aligned(self) -> bool:
        group, queues = self._group, self.in_queues
        horizon, last = self._horizon()
        if horizon == NEVER:
            return last and self.end()
        horizon -= horizon % group
        if self._position == NEVER:
            origin = min(queue.origin for queue in queues if queue.origin != NEVER)
            return self._skip(origin - origin % group)
        start = self._position
        late = [queue for queue in queues if queue.chunks and queue.chunks[0].tick < start]
        for queue in late:  # it was absent
            queue.discard_before(start)
        if horizon <= start:
            return self.end() if last else bool(late)
        ends = [
            queue.run_end(start + self._least)
            for queue in queues
            if queue.chunks and queue.chunks[0].tick < start + group
        ]
        if self.block.fills_gaps:
            ends = [horizon]
        if not ends and start >= self._tail_end:
            resume = min([queue.chunks[0].tick for queue in queues if queue.chunks] + [horizon])
            return self._skip(resume - resume % group)
        stop = min(min(ends, default=self._tail_end), horizon)
        if stop > start + self._longest:
            stop = start + self._most
        stop = max(stop - stop % group, start + group)
        if self.block.history:
            self._note_tail(stop)
        chunks = [queue.take(start, stop) for queue in queues]
        self._position = stop
        self._work(self._arguments(chunks), [tag for chunk in chunks for tag in chunk.tags])
        return True

    def _progress(self) -> list[int]:
        return [port._promised for port in self._outputs] + [port.posted for port in self._message_outputs]

    def _horizon(self) -> tuple[int, bool]:
        """The tick up to which every input is known, and whether it can rise no further."""
        queues = self.in_queues
        if self.block.inputs_are == "paired":
            horizon = min([queue.horizon for queue in queues])
            return horizon, any(queue.ended and queue.horizon == horizon for queue in queues)
        awaited = [queue.horizon for queue in queues if not (queue.ended or queue.absent)]
        if awaited:
            return min(awaited), False
        return max(queue.horizon for queue in queues), all(queue.ended for queue in queues)

    def _note_tail(self, stop: int) -> None:
        for queue in self.in_queues:
            for tick, items, _ in queue.chunks:
                if tick >= stop:
                    break
                self._tail_end = max(self._tail_end, min(stop, tick + len(items)) + self.block.history)

    def _arguments(self, chunks: list[Chunk]) -> list[Samples | None]:
        arguments: list[Samples | None] = []
        index = 0
        for port in self._inputs:
            if not port.queues and not port.many:
                arguments.append(None)
            port.tags = ()
            for _ in port.queues:
                unshared = bool(self.block.history) and is_unshared(chunks[index], 1)
                port.tick, items, tags = chunks[index]
                self.items_in += len(items)
                if tags:
                    port.tags = sorted([*port.tags, *tags], key=TICK)
                if self.block.history:
                    items = prepend(self._pasts[index], items, unshared)
                    self._pasts[index] = items[-self.block.history :].copy()
                arguments.append(items)
                index += 1
        return arguments

    def _skip(self, tick: int) -> bool:
        if tick <= self._position:
            return False
        self._position = tick
        began = perf_counter()
        self.block.skip(tick)
        self.seconds += perf_counter() - began
        if self._fixed:
            for port in self._outputs:
                port.skip_to(tick // self._group * self._up)
        return True

    def _work(
        self, arguments: Sequence[Samples | None], tags: Sequence[Tag], out: Samples | None = None
    ) -> None:
        """Process the items that end at `_position`. The block may overwrite `out`."""
        block = self.block
        if tags and self._fixed and block.forwards_tags:
            if self._up != self._group:
                tags = [tag._replace(tick=tag.tick * self._up // self._group) for tag in tags]
            for port in self._connected:
                port._tags += tags
        self._call(arguments, out)
        if self._fixed and not block._finished:
            due = self._position // self._group * self._up
            for port in self._connected:
                if port.tick != due:
                    raise ValueError(
                        f"{port} got {port.tick - due:+} items against its ratio of {self._up}:{self._group};"
                        " set ratio = None on a block whose rate varies"
                    )

    def _call(self, arguments: Sequence[Samples | None], out: Samples | None = None) -> None:
        began = perf_counter()
        result = self.block.work(*arguments) if out is None else self.block.work(*arguments, out=out)
        self.seconds += perf_counter() - began
        self.calls += 1
        if self._only_output and result is not None:
            self._only_output.send(result)
        else:
            self._emit(result)

    def _emit(self, result: Any) -> None:
        outputs = self._outputs
        if result is None or not outputs:
            return
        if len(outputs) == 1 or (not isinstance(result, tuple) and self._needed == 1):
            outputs[0].send(result)
        elif isinstance(result, tuple) and self._needed <= len(result) <= len(outputs):
            for port, items in zip(outputs, result, strict=False):
                if items is not None:
                    port.send(items)
        else:
            raise TypeError(f"work must return a tuple of {len(outputs)} arrays, one for each output")

    def _deliver_and_advance(self) -> bool:
        """Messages go before items. If the block must pause among them, its next port is served first."""
        ports, calls = self._message_inputs, self.calls
        for port in ports:
            for _ in range(len(port.mailbox)):
                began = perf_counter()
                getattr(self.block, f"on_{port.name}")(port.mailbox.popleft())
                self.seconds += perf_counter() - began
                self.calls += 1
                if self._must_pause():
                    served = ports.index(port) + 1
                    self._message_inputs = ports[served:] + ports[:served]
                    return True
        if self.calls == calls:
            return self._advance()
        if not any(port.mailbox for port in ports):  # it may post to itself
            self._advance()
        return True

    def _must_pause(self) -> bool:
        return (
            self.block._finished
            or any(queue.size >= queue.capacity for queue in self.out_queues)
            or any(len(receiver.mailbox) >= receiver.capacity for receiver in self._receivers)
            or (self.has_ready and (not self.block.ready() or self.block._finished))
        )


def connect_stream(source: Out, target: In) -> Queue:
    queue = TapQueue(source.dtype, target) if isinstance(target, Tap) else Queue(source.dtype)
    source.takers += not isinstance(target, Tap)
    source.queues.append(queue)
    source.readers.append(target.block)
    target.queues.append(queue)
    return queue


def connect_messages(source: MessageOut, target: MessageIn) -> None:
    source.receivers.append(target)
    target.senders += 1
