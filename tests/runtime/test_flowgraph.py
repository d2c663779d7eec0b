import numpy as np
import pytest

from teflow import blocks, run_block
from teflow.blocks.dsp.basic import NullSink, NullSource, VectorSink, VectorSource
from teflow.errors import InputError
from teflow.runtime import Block, Composite, Flowgraph, In, MessageIn, Out, Tag


class Halve(Block):
    input = In(np.complex64)
    output = Out()
    ratio = (1, 2)

    def work(self, items):
        return items[::2]


class Join(Block):
    input = In(many=True)
    output = Out()


class Listener(Block):
    notes = MessageIn()


class Decimate(Composite):
    input = In()
    output = Out()
    stages: int

    def build(self, graph):
        rest = [Decimate(self.stages - 1)] if self.stages != 1 else []
        graph.connect(self, Halve(), *rest, self)


@pytest.mark.parametrize(
    ("chains", "message"),
    [
        (
            lambda: [(NullSource("float64"), Halve(), NullSink())],
            "null_source.output sends float64, but halve.input takes complex64",
        ),
        (
            lambda: [(NullSource("int8"), Decimate(1), NullSink())],
            "null_source.output sends int8, but decimate/halve.input takes",
        ),
        (lambda: [(NullSource(), Listener())], "null_source.output to listener.notes: one carries a stream"),
        (lambda: [(NullSink(), Halve())], "null_sink gives no output"),
        (lambda: [(NullSource(), Halve())], "halve.output is not connected"),
        (lambda: [(Halve(), NullSink())], "halve.input is not connected"),
        (lambda: [(Decimate(1), NullSink())], "decimate.input is not connected"),
        (
            lambda: [(NullSource(), sink := NullSink()), (NullSource(), sink)],
            "null_sink.input is fed by both null_source.output and null_source2.output",
        ),
        (
            lambda: [(NullSource(sample_rate=1), join := Join()), (NullSource(sample_rate=2), join)],
            "null_source2.output runs at 2 S/s, but join.input also gets 1",
        ),
        (lambda: [(NullSource(), join := Join(), Halve(), join)], "circle"),
        (lambda: [(NullSource(), Halve()), ("nul_source", NullSink())], "did you mean 'null_source'"),
        (lambda: [(NullSource(), Halve()), ("halve.ouput", NullSink())], "did you mean 'output'"),
        (lambda: [(NullSource(), Halve)], "neither a block nor a port"),
        (lambda: [(NullSource(), Decimate(0))], "nests more than 32"),
        (lambda: [], "no blocks"),
    ],
)
def test_a_wrong_graph_fails_before_the_start(chains, message):
    graph = Flowgraph()
    with pytest.raises(InputError, match=message):
        for chain in chains():
            graph.connect(*chain)
        graph.plan()


def test_nested_composites_dissolve_and_carry_rates_and_tags():
    graph, sink = Flowgraph(), VectorSink()
    graph.add(Decimate(2), "slow", node="far")
    graph.connect(VectorSource(list(range(16)), tags=[(9, "t", 1)], sample_rate=8), "slow", sink)
    assert set(graph.run()) == {"vector_source", "slow/halve", "slow/decimate/halve", "vector_sink"}
    assert (sink.items.tolist(), sink.tags, sink.sample_rate_in) == ([0, 4, 8, 12], [Tag(2, "t", 1)], 2)
    assert graph.nodes[graph.blocks["slow/decimate/halve"]] == "far"


def test_a_graph_runs_again_and_can_be_rewired():
    graph, source, sink = Flowgraph(), VectorSource([1, 2], tags=[Tag(1, "t")]), VectorSink()
    graph.connect(source, sink)
    for _ in range(2):
        assert graph.run()["vector_sink"]["items_in"] == 2
        assert (sink.items.tolist(), sink.tags) == ([1, 2], [Tag(1, "t")])
    graph.disconnect(source, sink)
    graph.connect(source, Halve(), sink)
    graph.run()
    assert sink.items.tolist() == [1]


def test_a_group_beyond_the_memory_limit_is_refused():
    graph, block = Flowgraph(), Halve()
    block.ratio = (1, 1 << 30)
    graph.connect(NullSource(), block, NullSink())
    with pytest.raises(InputError, match="input needs 1073741824 items"):
        graph.plan()


class Twice(Composite):
    input = In(np.complex64)
    output = Out()
    halved = Out()

    def build(self, graph):
        graph.connect(self, blocks.Gain(db=20), total := blocks.Superpose(), self)
        graph.connect(self, total)
        graph.connect(self, Decimate(2), self.halved)


@pytest.mark.parametrize("chunk", [None, 3])
def test_run_block_takes_a_composite(chunk):
    sent = run_block(Twice(), np.arange(8), chunk=chunk)
    assert sent.items == pytest.approx(11 * np.arange(8))
    assert sent.outputs["halved"].items.tolist() == [0, 4]
