"""A block may overwrite its input only where nobody could notice."""

import numpy as np
import pytest
from support import noise

from teflow import Block, Flowgraph, In, Out, blocks

SAMPLES = noise(np.random.default_rng(0), 50_000)


class Doubler(Block):
    input = In()
    output = Out()
    in_place = 0

    def work(self, items, *, out=None):
        self.in_place += out is items
        return np.multiply(items, 2, out=out)


class Maker(Block):
    """Sends new memory, and keeps what `keep` makes of it."""

    input = In()
    output = Out()
    keep: object
    send: object

    def start(self):
        self.kept = []

    def work(self, items):
        made = np.concatenate((items, items))
        self.kept.append(self.keep(made))
        return self.send(made[len(items) :])


def run(*chain):
    graph = Flowgraph()
    graph.connect(blocks.VectorSource(SAMPLES), *chain, sink := blocks.VectorSink())
    graph.run()
    return sink.items


def test_an_array_that_nobody_else_holds_is_offered():
    first, second = Doubler(), Doubler()
    before = SAMPLES.copy()
    assert np.array_equal(run(first, second), 4 * before) and np.array_equal(SAMPLES, before)
    assert (first.in_place, second.in_place) == (0, 1)


@pytest.mark.parametrize("keep", [lambda a: a, lambda a: a[::-1][::-1], memoryview])
@pytest.mark.parametrize("send", [lambda a: a, lambda a: np.frombuffer(a.data, a.dtype)])
@pytest.mark.parametrize("reader", [Doubler, lambda: blocks.FirFilter([2.0, 0, 0])])
def test_what_a_sender_keeps_stays_as_it_was(keep, send, reader):
    maker = Maker(keep, send)
    assert np.array_equal(run(maker, reader()), 2 * SAMPLES)
    assert np.array_equal(maker.kept, [np.tile(SAMPLES, 2)])


def test_each_reader_of_one_output_sees_it_unchanged():
    graph, sinks = Flowgraph(), [blocks.VectorSink() for _ in range(3)]
    graph.connect(blocks.VectorSource(SAMPLES), first := Doubler())
    for sink in sinks:
        graph.connect(first, Doubler(), sink)
    graph.run()
    assert all(np.array_equal(sink.items, 4 * SAMPLES) for sink in sinks)


@pytest.mark.parametrize("taps", [3, 200, 300])
def test_a_history_is_right_whether_or_not_it_fits_before_the_chunk(taps):
    graph, kernel = Flowgraph(), np.hamming(taps) / taps
    source = blocks.VectorSource(SAMPLES, repeat=True), blocks.Head(6 * len(SAMPLES))
    graph.connect(*source, blocks.MultiplyConst(1j), blocks.FirFilter(kernel), sink := blocks.VectorSink())
    graph.run()
    wanted = np.convolve(1j * np.tile(SAMPLES, 6), kernel)[: 6 * len(SAMPLES)]
    np.testing.assert_allclose(sink.items, wanted, atol=1e-5)
