"""Faults that users of other streaming frameworks have met, each staged here."""

import contextlib
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from support import COMMAND, ROOT, power, random_file

from teflow import (
    Block,
    Chunk,
    Flowgraph,
    In,
    InputError,
    Out,
    Scenario,
    TeflowWarning,
    blocks,
    launch,
    load,
    sweep,
)
from teflow.runtime import Tag
from teflow.runtime.harness import run_block
from teflow.runtime.scheduler import Scheduler
from teflow.transport import link, pmt
from teflow.transport.keys import create_key, read_key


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


@pytest.mark.parametrize("period", [3, 1 << 18])
def test_a_repeating_vector_source_tags_every_pass(period):
    """gnuradio#5497"""
    count = max(5000, 3 * period)
    source = blocks.VectorSource(np.zeros(period), repeat=True, tags=[Tag(2, "b", 1), Tag(0, "a", 0)])
    chain(source, blocks.Head(count), sink := blocks.VectorSink()).run()
    assert [tag.tick for tag in sink.tags] == [n for n in range(count) if n % period in (0, 2)]
    assert [tag.key for tag in sink.tags[-4:]] in (list("abab"), list("baba"))


def test_a_resampler_reduces_the_rates_that_it_is_given():
    """FutureSDR#55"""
    samples = np.cos(np.arange(32_000, dtype=np.float32) / 500)
    given, reduced = (
        run_block(blocks.RationalResampler(*each), samples) for each in ((220_500, 8_000_000), (441, 16_000))
    )
    assert len(given.items) == 882 and np.array_equal(given.items, reduced.items)
    with pytest.raises(InputError, match="220501/8000000"):
        blocks.RationalResampler(220_501, 8_000_000)


def test_numpys_numbers_are_numbers():
    keys = {"relays": np.int64(8), "power_db": np.float32(20), "fft_size": np.int32(128)}
    keys |= {"combine_direct": np.False_, "code": np.str_("te-cod"), "silent_relays": np.arange(1, 3)}
    plain = Scenario(network={key: value.tolist() for key, value in keys.items()}, seed=3).tables()
    assert Scenario(network=keys, seed=np.uint64(3)).tables() == plain
    dotted = {f"network.{key}": value for key, value in keys.items()}
    assert Scenario().changed(dotted | {"seed": np.int8(3)}).tables() == plain


@pytest.mark.filterwarnings("error")
def test_a_misspelt_node_gets_a_warning_and_a_new_one_none():
    def build(node):
        entry = {"type": "gain", "db": 0, "before": "destination", "node": node}
        return load("te_ciod_4", {"blocks.mine": entry}).build()

    with pytest.warns(TeflowWarning, match="did you mean 'destination'"):
        build("destinaton")
    assert "monitor" in build("monitor").nodes.values()


@pytest.mark.filterwarnings("error")
def test_a_key_that_others_can_read_gets_a_warning(tmp_path):
    create_key(path := tmp_path / "lab.key")
    key = read_key(path)
    path.chmod(0o644)
    with pytest.warns(TeflowWarning, match="chmod 600"):
        assert read_key(path) == key


@pytest.mark.parametrize("waveform", ["symbol", "ofdm"])
def test_alpha_is_paid_for(waveform):
    def powers(alpha):
        keys = {"relays": 8, "alpha": alpha, "waveform": waveform, "burst_codewords": 8, "backoff_db": 20}
        scenario = Scenario(network=keys, channel={"fading": "none"})
        graph, sinks = scenario.build(bursts=4), [blocks.VectorSink(), blocks.VectorSink()]
        for end, sink in zip(("h1", "g1"), sinks, strict=True):
            graph.connect(end, sink)
        graph.run()
        return np.array([power(sink.items) for sink in sinks])

    # Unpaid, they are 2.8 and over 4. Pilots go down with the data, so a burst stays a little below.
    np.testing.assert_allclose(powers(4) / powers(1), 0.9, atol=0.15)


@pytest.mark.parametrize("engine", ["kernel", "blocks"])
def test_a_sweep_shows_what_alpha_costs(engine):
    scenario = load("paper", {"network.relays": 8, "network.power_db": 20})
    cheap, dear = sweep(scenario, {"network.alpha": [1, 4]}, engine=engine, workers=1).points
    assert dear["ser_low"] > 3 * cheap["ser_high"]


def test_complex_pmt_vectors_have_i_first_and_the_manual_says_since_when():
    """gnuradio#6307"""
    assert pmt.dumps(np.array([1 + 2j], np.complex64)).endswith(np.array([1, 2], ">f4").tobytes())
    assert "3.10.5 or later" in (ROOT / "docs/gnuradio.md").read_text(encoding="utf-8")


WITNESS = """
import pathlib, teflow

class Witness(teflow.Block):
    input = teflow.In()

    def work(self, items):
        print("running", flush=True)

    def stop(self):
        pathlib.Path("stopped").touch()
"""


def test_a_hang_up_stops_the_blocks_of_a_lone_node(tmp_path):
    (tmp_path / "witness.py").write_text(WITNESS)
    (tmp_path / "graph.toml").write_text(
        f'connections = ["a -> b"]\nlinks.port = {free_port()}\n'
        'blocks = {a = {type = "null_source"}, b = {type = "witness:Witness"}}'
    )
    with subprocess.Popen(
        [*COMMAND, "run", "graph.toml", "--node", "main"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as run:
        assert run.stdout.readline() == b"running\n"
        run.send_signal(signal.SIGHUP)
        run.communicate()
    assert run.returncode == 130 and (tmp_path / "stopped").exists()
