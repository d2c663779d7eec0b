"""The runtime against a model that holds each stream as one dense array."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from teflow.runtime import Block, Chunk, Flowgraph, In, Out, Tag, run_block


def kernel(inputs, up, down, history):
    """Each group's outputs depend on every item of the group and of its history, and on their order."""
    total = sum((index + 1) * items for index, items in enumerate(inputs))
    windows = np.lib.stride_tricks.sliding_window_view(total, history + down)[::down]
    return np.outer(windows @ np.arange(1, history + down + 1), np.arange(1, up + 1)).ravel()


class Mix(Block):
    input = In(np.int64, many=True)
    output = Out()
    up: int
    down: int
    memory: int
    mode: str

    def configure(self):
        self.ratio, self.history, self.inputs_are = (self.up, self.down), self.memory, self.mode

    def work(self, *inputs):
        return kernel(inputs, self.up, self.down, self.history)


class Replay(Block):
    """Sends chunks in random pieces, with random promises in the gaps."""

    output = Out(np.int64)
    chunks: list
    seed: int

    def start(self):
        self._steps = self._send(np.random.default_rng(self.seed))

    def _send(self, rng):
        for index, (tick, items, tags) in enumerate(self.chunks):
            for tag in tags:
                self.output.tag(*tag)
            if index:
                yield self.output.skip_to(int(rng.integers(self.output.tick, tick + 1)))
            for piece in np.split(items, np.sort(rng.integers(0, len(items) + 1, rng.integers(4)))):
                yield self.output.send(piece, tick)
                tick += len(piece)
        yield self.finish()

    def work(self):
        next(self._steps)
        self.wait_for(timeout=0)


class Record(Block):
    input = In()

    def start(self):
        self.items, self.ticks, self.tags, self.horizon = [], [], [], None

    def skip(self, tick):
        self.horizon = tick

    def work(self, items):
        self.items += items.tolist()
        self.horizon = self.input.tick + len(items)
        self.ticks += range(self.input.tick, self.horizon)
        self.tags += self.input.tags


def make_stream(origin, bursts, key, rng):
    chunks, tick = [Chunk(origin, np.empty(0, np.int64))], origin
    for gap, count in bursts:
        tick += gap
        tags = [Tag(tick + at, key, tick + at) for at in range(count) if rng.random() < 0.3]
        chunks.append(Chunk(tick, rng.integers(1, 100, count), tags))
        tick += count
    return chunks


def model(streams, up, down, history, mode):
    ends = [chunks[-1].tick + len(chunks[-1].items) for chunks in streams]
    first = min(chunks[0].tick for chunks in streams) // down * down
    last = (min(ends) if mode == "paired" else max(ends)) // down * down
    if last <= first:
        return [], [], []
    dense = np.zeros((len(streams), history + max(ends) - first), np.int64)
    for row, chunks in zip(dense, streams, strict=True):
        for tick, items, _ in chunks:
            row[history + tick - first :][: len(items)] = items
    items = kernel(dense[:, : history + last - first], up, down, history)
    ticks = first // down * up + np.arange(len(items))
    tags = [tag for chunks in streams for chunk in chunks for tag in chunk.tags if tag.tick < last]
    tags = sorted((tag._replace(tick=tag.tick * up // down) for tag in tags), key=lambda tag: tag.tick)
    heard = items != 0  # the inputs are positive, so only a window wholly in a gap gives zero
    return items[heard].tolist(), ticks[heard].tolist(), tags


gaps, counts = st.just(0) | st.integers(0, 40), st.integers(0, 30)
layouts = st.tuples(st.integers(-20, 20), st.lists(st.tuples(gaps, counts), max_size=5))


@pytest.mark.slow
@settings(max_examples=500, deadline=None, derandomize=True)
@given(
    layouts=st.lists(layouts, min_size=1, max_size=3),
    up=st.integers(1, 5),
    down=st.integers(1, 7),
    history=st.just(0) | st.integers(0, 12),
    mode=st.sampled_from(["paired", "summed"]),
    seed=st.integers(0, 1 << 32),
)
def test_items_ticks_and_tags_do_not_depend_on_chunking(layouts, up, down, history, mode, seed):
    rng = np.random.default_rng(seed)
    streams = [make_stream(*layout, f"input{index}", rng) for index, layout in enumerate(layouts)]
    expected = model(streams, up, down, history, mode)
    block = Mix(up, down, history, mode)
    for chunk in (None, 1, rng):
        sent = run_block(block, *streams, chunk=chunk)
        assert (sent.items.tolist(), sent.ticks.tolist(), sent.tags) == expected

    graph, sink = Flowgraph(), Record()
    for index, chunks in enumerate(streams):
        graph.connect(Replay(chunks, seed + index), block)
    graph.connect(block, sink)
    graph.run()
    assert (sink.items, sink.ticks, sink.tags) == expected
    if expected[0]:
        ends = [chunks[-1].tick + len(chunks[-1].items) for chunks in streams]
        assert sink.horizon == (min(ends) if mode == "paired" else max(ends)) // down * up
