import numpy as np
import pytest

from teflow import Block, Composite, Flowgraph, In, InputError, Out, blocks


class Pair(Composite):
    input = In()
    output = Out()
    db: float = 0.0

    def build(self, graph):
        graph.connect(
            self.input,
            graph.add(blocks.Gain(self.db), "first"),
            graph.add(blocks.Gain(0), "second"),
            self.output,
        )


class Twice(Block):
    samples = In()
    doubled = Out()
    db: float = 0.0

    def work(self, samples):
        return 2 * samples * 10 ** (self.db / 20)


def make():
    graph = Flowgraph()
    pairs = [graph.add(Pair(20), f"pair{k}", f"node{k}") for k in (1, 2)]
    graph.connect(
        graph.add(blocks.VectorSource([1]), "source"), *pairs, graph.add(blocks.VectorSink(), "sink")
    )
    return graph


def value(graph):
    graph.run()
    return pytest.approx(graph.blocks["sink"].items[0])


@pytest.mark.parametrize(
    ("name", "block", "keys", "expected"),
    [
        ("pair1/first", Twice, {}, 200),
        ("pair*/first", Twice, {"db": 0}, 4),
        ("pair*/first", Twice(), {}, 400),
        ("pair*/first", Twice(db=0), {}, 4),
        ("pair*", Twice, {}, 400),
        ("pair2/second", Pair, {"db": 20}, 1000),
        ("pair2/second", lambda x, shift=0: x + shift, {"shift": 5}, 105),
        ("*first", None, {"db": -20}, 0.01),
        ("pair1", None, {"db": 0}, 10),
    ],
)
def test_a_replacement_keeps_the_name_the_node_the_connections_and_shared_parameters(
    name, block, keys, expected
):
    graph = make()
    before = {name: graph.nodes[each] for name, each in graph.blocks.items()}
    for new in graph.replace(name, block, **keys):
        assert (graph.blocks[new.name], graph.nodes[new]) == (new, before[new.name])
    assert value(graph) == expected


def test_a_replacement_that_does_not_fit_changes_nothing():
    graph = make()
    with pytest.raises(
        InputError, match=r"no port in the place of pair1/second.output, which feeds pair2/first.input"
    ):
        graph.replace("pair1/second", blocks.NullSink)
    with pytest.raises(InputError, match=r"no block matches 'pare\*'; did you mean 'pair1'"):
        graph.replace("pare*", Twice)
    with pytest.raises(InputError, match="neither a block"):
        graph.replace("pair1", 3)
    assert value(graph) == 100


@pytest.mark.parametrize(
    ("place", "names", "expected"),
    [
        ({"before": "pair2"}, ["one"], 110),
        ({"after": "pair2/first"}, ["one"], 101),
        ({"before": "pair1/first.input"}, ["one"], 200),
        ({"after": "pair*"}, ["pair1_one", "pair2_one"], 111),
    ],
)
def test_a_block_is_spliced_in(place, names, expected):
    graph = make()
    assert [each.name for each in graph.splice(lambda x: x + 1, "one", **place)] == names
    assert value(graph) == expected


def test_a_connection_through_composites_can_be_cut_for_one_reader():
    graph = make()
    graph.connect("pair1", other := blocks.VectorSink())
    graph.disconnect("pair1/second", "pair2/first")
    graph.connect("source", "pair2/first")
    assert (value(graph), other.items) == (10, pytest.approx(np.array([10])))


def test_a_wrong_disconnection_says_what_is_connected():
    with pytest.raises(
        InputError, match=r"pair2.input is fed by pair1.output, and source.output feeds pair1/first.input"
    ):
        make().disconnect("source", "pair2")
