"""Tests one block without a graph or a scheduler."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from teflow.errors import InputError, RunError, suggest
from teflow.runtime.block import Block
from teflow.runtime.driver import Driver, connect_messages, connect_stream
from teflow.runtime.flowgraph import Flowgraph
from teflow.runtime.ports import In, MessageIn, MessageOut, Out, Port
from teflow.runtime.scheduler import sleep
from teflow.runtime.stream import Chunk, Queue, Samples, Tag

Stream = ArrayLike | Chunk | list[Chunk]


@dataclass
class Capture:
    """What one output sent."""

    dtype: np.dtype[Any]
    chunks: list[Chunk] = field(default_factory=list)

    @property
    def items(self) -> Samples:
        return np.concatenate([np.empty(0, self.dtype)] + [chunk.items for chunk in self.chunks])

    @property
    def ticks(self) -> Samples:
        """The tick of each item."""
        spans = [np.arange(tick, tick + len(items)) for tick, items, _ in self.chunks]
        return np.concatenate([np.empty(0, np.int64), *spans])

    @property
    def tags(self) -> list[Tag]:
        return [tag for chunk in self.chunks for tag in chunk.tags]


@dataclass
class Outcome:
    """What a block sent. `items`, `ticks` and `tags` are those of its first output."""

    outputs: dict[str, Capture]
    messages: dict[str, list[Any]]

    @property
    def items(self) -> Samples:
        return next(iter(self.outputs.values())).items

    @property
    def ticks(self) -> Samples:
        return next(iter(self.outputs.values())).ticks

    @property
    def tags(self) -> list[Tag]:
        return next(iter(self.outputs.values())).tags


def run_block(
    block: Block,
    *inputs: Stream,
    chunk: int | np.random.Generator | None = None,
    sample_rate: float | None = None,
    messages: Mapping[str, Sequence[Any]] | None = None,
    limit: int | None = None,
) -> Outcome:
    """Feed a block its inputs, end them, and return what it sent.

    Args:
        block: Any, a composite too.
        inputs: For each, an array, or Chunks where ticks, gaps or tags matter.
        chunk: Cuts the inputs into pieces of that many items, or of random sizes drawn from a generator.
        sample_rate: Of the inputs, in samples per second.
        messages: For each message input, what waits there.
        limit: Stops an endless source once it has sent that many items.
    """
    graph = Flowgraph()
    graph._place(block, block.name, "main")
    feeders = _attach_feeders(graph, block, inputs, sample_rate)
    before, after = Block(), Block()
    taps = {port.name: In().bound_to(after) for port in block.ports(Out)}
    mailboxes = {port.name: MessageIn().bound_to(after) for port in block.ports(MessageOut)}
    for name, tap in (taps | mailboxes).items():
        graph.connect(getattr(block, name), tap)
    posts: dict[Port, Sequence[Any]] = {}
    for name, posted in (messages or {}).items():
        if name not in (known := [port.name for port in block.ports(MessageIn)]):
            raise InputError(f"{block.name} has no message input {name!r}; {suggest(name, known)}")
        graph.connect(sender := MessageOut().bound_to(before), getattr(block, name))
        posts[sender] = posted
    plan = graph.plan()
    inner = [each for each in plan.blocks if type(each) is not Block]
    for port in (port for each in inner for port in each.ports(Port)):
        port.reset()
    for source, target in plan.edges:
        if isinstance(source, Out) and isinstance(target, In):
            connect_stream(source, target)
        elif isinstance(target, MessageIn) and source in posts:
            target.mailbox.extend(posts[source])
        elif isinstance(source, MessageOut) and isinstance(target, MessageIn):
            connect_messages(source, target)
    queues = {name: queue for name, tap in taps.items() for queue in tap.queues}
    outcome = Outcome(
        {name: Capture(queue.dtype) for name, queue in queues.items()}, {name: [] for name in mailboxes}
    )

    senders = [source for source, target in plan.edges if target.block is after]
    drivers = [Driver(each) for each in inner]
    with ExitStack() as started:
        for driver in drivers:
            started.callback(driver.stop)
            driver.start()
        pending = {feeder: _pieces(chunks, chunk) for feeder, chunks in feeders.items()}
        while (live := [each for each in drivers if not each.done]) and (
            limit is None or _sent(senders) < limit
        ):
            moved = [driver.step() for driver in live]
            _collect(outcome, queues, mailboxes)
            if not any(moved) and not _feed(pending):
                if not (waits := [each._wait for each in inner if each._wait]):
                    raise RunError(f"{block.name} does nothing, but has not called finish()")
                sleep([each for wait in waits for each in wait[0]], min(0.1, *(wait[1] for wait in waits)))
                for each in inner:
                    each._wait = None
    for driver in drivers:
        if driver.verdict:
            raise driver.verdict
    return outcome


def _sent(senders: list[Port]) -> int:
    outputs = [port.sent for port in senders if isinstance(port, Out)]
    return outputs[0] if outputs else sum(port.posted for port in senders if isinstance(port, MessageOut))


def _attach_feeders(
    graph: Flowgraph, block: Block, inputs: Sequence[Stream], rate: float | None
) -> dict[Out, list[Chunk]]:
    feeders = {}
    remaining = list(inputs)
    many = [port.many for port in block.ports(In)]
    share = (len(inputs) - many.count(False)) // max(1, many.count(True))
    for port in block.ports(In):
        count = share if port.many else 1
        for stream in remaining[:count]:
            chunks = _as_chunks(stream, port.declared_dtype())
            source = Out().bound_to(Block())
            source.name, source.rate = "output", rate
            source.dtype = np.dtype((chunks[0].items.dtype, chunks[0].items.shape[1:]))
            graph.connect(source, port)
            feeders[source] = chunks
        del remaining[:count]
    if remaining:
        raise InputError(f"{block.name} has {len(inputs) - len(remaining)} inputs, not {len(inputs)}")
    return feeders


def _as_chunks(stream: Any, dtype: np.dtype[Any] | None) -> list[Chunk]:
    if isinstance(stream, Chunk):
        stream = [stream]
    elif not (isinstance(stream, list) and stream and isinstance(stream[0], Chunk)):
        stream = [Chunk(0, stream)]
    base = None if dtype is None else dtype.base
    return [Chunk(tick, np.array(items, base), tags) for tick, items, tags in stream]


def _pieces(chunks: list[Chunk], size: int | np.random.Generator | None) -> Iterator[Chunk]:
    def draw(most: int) -> int:
        if isinstance(size, np.random.Generator):
            return int((most + 1) ** size.random())  # as many tiny pieces as large ones
        return size or most

    end = chunks[0].tick
    for tick, items, tags in chunks:
        if tick > end + 1 and isinstance(size, np.random.Generator):
            yield Chunk(end + draw(tick - end - 1), items[:0])
        end = tick + len(items)
        yield Chunk(tick, items[:0])
        start = tick
        while start < end:
            stop = min(end, start + draw(len(items)))
            yield Chunk(
                start, items[start - tick : stop - tick], [tag for tag in tags if start <= tag.tick < stop]
            )
            start = stop


def _feed(pending: dict[Out, Iterator[Chunk]]) -> bool:
    fed = bool(pending)
    for feeder in list(pending):
        if (piece := next(pending[feeder], None)) is None:
            for queue in feeder.queues:
                queue.ended = True
            del pending[feeder]
        else:
            piece.items.flags.writeable = len(feeder.queues) == 1
            for queue in feeder.queues:
                queue.put(piece)
    return fed


def _collect(outcome: Outcome, queues: dict[str, Queue], mailboxes: dict[str, MessageIn]) -> None:
    for name, queue in queues.items():
        while queue.chunks:
            outcome.outputs[name].chunks.append(queue.pop(queue.size))
    for name, port in mailboxes.items():
        outcome.messages[name] += port.mailbox
        port.mailbox.clear()
