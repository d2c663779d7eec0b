"""Faults that users of other streaming frameworks have met, each staged here."""

import contextlib
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from support import random_file

from teflow import Block, Chunk, Flowgraph, In, Out, TeflowWarning, blocks, launch
from teflow.runtime import Tag
from teflow.runtime.harness import run_block
from teflow.runtime.scheduler import Scheduler
from teflow.transport import link


class Copy(Block):
    input = In()
    output = Out()
    pause_seconds: float = 0.0

    def work(self, items):
        if self.pause_seconds:
            time.sleep(self.pause_seconds)
        return items


def chain(*steps):
    graph = Flowgraph()
    graph.connect(*steps)
    return graph


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize("lossless", [True, False])
def test_a_slow_reader_behind_a_queue_of_one(lossless, monkeypatch):
    """gnuradio#6192"""
    monkeypatch.setattr(link, "WINDOW_PACKETS", 1)
    sender = link.Sender(address := f"inproc://slow-{lossless}", np.dtype("int64"), lossless=lossless)
    reader = chain(blocks.ZmqSource(address, "int64"), Copy(pause_seconds=0.002), sink := blocks.VectorSink())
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
    port, threads = free_port(), psutil.Process().num_threads()
    for _ in range(50):
        scheduler = Scheduler(chain(blocks.NullSource(), blocks.ZmqSink(port)).plan())
        (thread := threading.Thread(target=scheduler.run, daemon=True)).start()
        while thread.is_alive() and not scheduler.moves:
            time.sleep(0.001)
        scheduler.cancel()
        thread.join(10)
        assert not thread.is_alive()
        assert scheduler.statistics["null_source"]["items_out"] > 0
    socket.create_server(("127.0.0.1", port)).close()
    deadline = time.monotonic() + 10
    while psutil.Process().num_threads() > threads:
        assert time.monotonic() < deadline


@pytest.mark.parametrize("node", ["main", "elsewhere"])
def test_after_ctrl_c_the_file_holds_what_its_sink_accepted(node, tmp_path):
    """gnuradio#2530"""
    sent, got = random_file(tmp_path / "sent", 8 * 37_075), tmp_path / "got"
    graph, sink = Flowgraph(), blocks.FileSink(got)
    graph.connect(
        blocks.FileSource(sent, repeat=True), Copy(pause_seconds=0.02), graph.add(sink, "sink", node)
    )

    def press_ctrl_c(session):
        if session.statistics.get("sink", {}).get("items_in"):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as caught:
        launch(graph, watch=press_ctrl_c)
    accepted = 8 * caught.value.statistics["sink"]["items_in"]
    assert got.read_bytes() == np.resize(np.fromfile(sent, np.uint8), accepted).tobytes() != b""


@pytest.mark.parametrize("size", [64, 4096, 65_536])
def test_the_statistics_point_to_a_slow_block_among_ten(size):
    """gr-satellites#117"""

    class Counter(Block):
        output = Out(np.int32)

        def work(self):
            if self.output.sent == 3 * size:
                self.finish()
            return np.arange(size, dtype=np.int32)

    steps = [Copy() for _ in range(10)]
    steps.insert(6, slow := Copy(pause_seconds=0.15))
    statistics = chain(Counter(), *steps, blocks.NullSink()).run()
    assert max(statistics, key=lambda name: statistics[name]["seconds"]) == slow.name
    assert statistics[slow.name]["items_in"] == 4 * size


@pytest.mark.parametrize("chunk", [1, 5, 24])
def test_each_output_of_six_to_one_has_the_tags_of_its_own_inputs(chunk):
    """gnuradio#1111"""

    class Integrate(Block):
        input = In(np.int64)
        output = Out()
        ratio = (1, 6)

        def work(self, items):
            return items.reshape(-1, 6).sum(axis=1)

    sent = run_block(Integrate(), Chunk(0, np.arange(24), [Tag(n, "n", n) for n in range(24)]), chunk=chunk)
    owned = [[tag.value for tag in sent.tags if tag.tick == tick] for tick in range(4)]
    assert owned == np.arange(24).reshape(4, 6).tolist() and len(sent.tags) == 24
