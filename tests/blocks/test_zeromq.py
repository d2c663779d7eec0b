import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from teflow.blocks.dsp.basic import Head, NullSink, NullSource, VectorSink, VectorSource
from teflow.blocks.io.zeromq import ZmqSink, ZmqSource
from teflow.errors import InputError, TeflowWarning
from teflow.runtime import Block, Chunk, Flowgraph, In, Out, Tag, run_block
from teflow.transport import Sender


def graph_of(*blocks):
    graph = Flowgraph()
    graph.connect(*blocks)
    return graph


def run_together(*graphs):
    with ThreadPoolExecutor(len(graphs)) as pool:
        runs = []
        for graph in graphs:
            runs.append(pool.submit(graph.run))
            time.sleep(0.02)
        return [run.result() for run in runs]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_any_start_order(order):
    items, tags = np.arange(37_075, dtype=np.complex64), [Tag(0, "a", 1j), Tag(37_074, "b", (1, "x"))]
    graphs = [
        graph_of(VectorSource(items, tags=tags, sample_rate=1e6), ZmqSink("inproc://one")),
        graph_of(ZmqSource("inproc://one", sample_rate=1e6), ZmqSink("inproc://two")),
        graph_of(ZmqSource("inproc://two"), sink := VectorSink()),
    ]
    run_together(*(graphs[index] for index in order))
    np.testing.assert_array_equal(sink.items, items)
    assert sink.tags == tags


@pytest.mark.parametrize("length", [0, 1, 37_075])
@pytest.mark.parametrize("dtype", ["u1", ("f4", (2, 3)), "u1,c16"])
def test_item_types_and_lengths(dtype, length, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    items = np.frombuffer(np.random.default_rng(0).bytes(length * np.dtype(dtype).itemsize), dtype)
    run_together(
        graph_of(VectorSource(items), ZmqSink("ipc://link")),
        graph_of(ZmqSource("ipc://link", dtype), sink := VectorSink()),
    )
    assert (sink.items.shape, sink.items.tobytes()) == (items.shape, items.tobytes())
    assert not list(tmp_path.iterdir())


class Bursts(Block):
    output = Out(np.int8)

    def work(self):
        self.output.skip_to(-7)
        self.output.send(np.ones(2, np.int8), 5)
        self.output.send(np.ones(1, np.int8), 1 << 60)
        self.output.skip_to((1 << 60) + 9)
        self.finish()


def test_the_first_tick_gaps_and_promises_cross():
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(graph_of(Bursts(), ZmqSink("inproc://gaps")).run)
        graph_of(ZmqSource("inproc://gaps", "int8"), log := Log()).run()
        sending.result()
    assert log.spans == [(5, 2), (1 << 60, 1)]
    assert (log.skips[0], log.skips[-1]) == (-7, (1 << 60) + 9)


class Log(Block):
    input = In()

    def start(self):
        self.skips, self.spans = [], []

    def skip(self, tick):
        self.skips.append(tick)

    def work(self, items):
        self.spans.append((self.input.tick, len(items)))


def test_a_receiver_that_ends_early_ends_the_sender():
    _, statistics = run_together(
        graph_of(NullSource(), ZmqSink("inproc://head")),
        graph_of(ZmqSource("inproc://head"), Head(10), NullSink()),
    )
    assert statistics["null_sink"]["items_in"] == 10


def test_a_loss_is_a_gap_and_is_reported():
    sender = Sender("inproc://lossy", np.dtype("int8"), lossless=False)
    sender.send_items(100, np.ones(30, np.int8))  # nobody listens yet
    graph = graph_of(ZmqSource("inproc://lossy", "int8"), log := Log())
    with pytest.warns(TeflowWarning, match="misses data"), ThreadPoolExecutor(1) as pool:
        receiving = pool.submit(graph.run)
        while not (sender.ready() and sender.has_room()):
            time.sleep(0.001)
        sender.send_items(130, np.ones(5, np.int8))
        sender.end()
        report = receiving.result()["zmq_source"]
    sender.close()
    assert (report["lost"], report["losses"], log.spans) == (30, [[100, 30]], [(130, 5)])


def test_a_lossy_sink_needs_no_receiver():
    run_block(sink := ZmqSink("inproc://nobody", lossless=False), Chunk(0, np.arange(50)), chunk=7)
    assert sink.report() == {"dropped": 50}


def test_a_bad_address_fails_at_once():
    with pytest.raises(InputError, match="is no address"):
        ZmqSink("localhost")
