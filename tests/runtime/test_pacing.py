"""Queues before a block that keeps to a clock hold little time."""

import numpy as np
import pytest

from teflow import Block, Flowgraph, In, Out, blocks, launch


class Ahead(Block):
    """Notes how much it has sent that the ear has not yet heard."""

    output = Out(np.complex64)
    rate: float

    def output_rate(self, input_rate):
        return self.rate

    def start(self):
        self.ahead = 0

    def work(self):
        self.ahead = max(self.ahead, self.output.tick - HEARD[0])
        if self.output.tick > 0.5 * self.rate:
            self.finish()
        return np.ones(self.output.chunk_items, np.complex64)


HEARD = [0]


class Ear(Block):
    input = In()

    def work(self, items):
        HEARD[0] += len(items)


@pytest.mark.parametrize("rate", [8000, 48000])
@pytest.mark.parametrize(("gains", "node"), [(0, "a"), (12, "a"), (2, "b")])
def test_a_source_is_never_far_ahead_of_a_throttle(rate, gains, node):
    HEARD[0] = 0
    graph = Flowgraph()
    source = graph.add(Ahead(rate), "source", "a")
    later = [*(blocks.Gain() for _ in range(gains)), blocks.Throttle(), Ear()]
    graph.connect(source, *(graph.add(block, f"b{at}", node) for at, block in enumerate(later)))
    launch(graph, placement="threads")
    assert HEARD[0] > 0.5 * rate
    assert 0 < source.ahead < 0.2 * rate


@pytest.mark.parametrize(("rate", "items"), [(1000, 80), (20e6, 131072)])
def test_the_bound_follows_the_rate_upstream_and_spares_fast_streams(rate, items):
    graph, source = Flowgraph(), blocks.NullSource()
    graph.connect(source, blocks.RationalResampler(1, 4), blocks.Throttle(rate), blocks.NullSink())
    graph.plan()
    assert source.output.chunk_items == items
