import contextlib
import itertools
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from lab import free_ports
from support import Slow

from teflow.blocks.dsp.basic import Head, NullSink, NullSource, VectorSink, VectorSource
from teflow.blocks.io.zeromq import ZmqSink, ZmqSource
from teflow.errors import InputError, TeflowWarning
from teflow.runtime import Block, Chunk, Flowgraph, In, Out, Scheduler, Tag, run_block
from teflow.transport import Sender, link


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


@pytest.mark.parametrize("lossless", [True, False])
def test_a_slow_reader_behind_a_queue_of_one(lossless, monkeypatch):
    """gnuradio#6192"""
    monkeypatch.setattr(link, "WINDOW_PACKETS", 1)
    sender = Sender(address := f"inproc://slow-{lossless}", np.dtype("int64"), lossless=lossless)
    reader = graph_of(ZmqSource(address, "int64"), Slow(pause_seconds=0.002), sink := VectorSink())
    warned = contextlib.nullcontext() if lossless else pytest.warns(TeflowWarning, match="misses data")
    with warned, ThreadPoolExecutor(1) as pool, contextlib.closing(sender):
        reading = pool.submit(reader.run)
        for tick in range(0, 1000, 10):
            while not (sender.ready() and (tick or sender.has_room())):
                time.sleep(0.0005)
            sender.send_items(tick, np.arange(tick, tick + 10))
        sender.end()
        while not reading.done():
            sender.ready()
        report = reading.result()["zmq_source"]
    lost = [value for tick, size in report.get("losses", []) for value in range(tick, tick + size)]
    assert bool(lost) != lossless
    assert sink.items.tolist() == sorted(set(range(1000)) - set(lost))
    assert len(sink.items) + report.get("lost", 0) == 1000


def test_fifty_stops_with_queued_data_and_no_peer():
    """gnuradio#1132"""
    port, threads = free_ports(1), psutil.Process().num_threads()
    for _ in range(50):
        scheduler = Scheduler(graph_of(NullSource(), ZmqSink(port)).plan())
        (thread := threading.Thread(target=scheduler.run, daemon=True)).start()
        while thread.is_alive() and not scheduler.moves:
            time.sleep(0.001)
        scheduler.cancel()
        thread.join(60)
        assert not thread.is_alive()
        assert scheduler.statistics["null_source"]["items_out"] > 0
    socket.create_server(("127.0.0.1", port)).close()
    deadline = time.monotonic() + 60
    while psutil.Process().num_threads() > threads:
        assert time.monotonic() < deadline
