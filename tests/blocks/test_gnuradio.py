import contextlib
import json
import struct
import subprocess
import tempfile
import threading

import numpy as np
import pytest
import zmq
from support import HELPERS, ROOT, SYSTEM_PYTHON, noise, random_file

from teflow import Chunk, Flowgraph, InputError, RunError, Tag, TeflowWarning, load, run_block
from teflow.blocks import (
    GnuRadioMessageSink,
    GnuRadioMessageSource,
    GnuRadioSink,
    GnuRadioSource,
    NullSource,
    VectorSink,
    VectorSource,
)
from teflow.network.result import Result
from teflow.runtime import Scheduler
from teflow.transport.gnuradio import TagKey

PEER = HELPERS / "gnuradio_peer.py"
EXAMPLE = ROOT / "flowgraphs/examples/gnuradio_channel.toml"
PATTERNS = pytest.mark.parametrize(("out", "back"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])


@pytest.fixture
def addresses():
    with tempfile.TemporaryDirectory() as folder:  # tmp_path may be too long for ipc
        yield f"ipc://{folder}/a", f"ipc://{folder}/b"


@contextlib.contextmanager
def gnu_radio(script, *arguments):
    with subprocess.Popen([SYSTEM_PYTHON, script, *map(str, arguments)], stdout=subprocess.PIPE) as process:
        try:
            yield lambda: json.loads(next(line for line in process.stdout if line.startswith(b"[")))
        finally:
            process.kill()


def across(items, sink, source, tags=()):
    graph = Flowgraph()
    graph.connect(VectorSource(items, tags=tags), sink)
    graph.connect(source, store := VectorSink())
    graph.run()
    return store


def received_from(messages, **parameters):
    """What a source makes of these messages from a plain PUSH socket."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        port = sender.bind_to_random_port("tcp://127.0.0.1")
        thread = threading.Thread(target=lambda: [sender.send(each) for each in messages])
        thread.start()
        try:
            source = GnuRadioSource(port, dtype="uint8", **parameters)
            return run_block(source), source.report()
        finally:
            thread.join()
            sender.linger = 0


def header(index):
    return struct.pack("=HBQQ", 0x5FF0, 1, index, 0)


@pytest.mark.needs("gnuradio")
@PATTERNS
def test_samples_and_tags_pass_both_ways(addresses, out, back):
    ours, theirs = addresses
    key = "iq" if out == "pub" else ""
    items = noise(np.random.default_rng(0), 20_000, 2)
    items[5000:6000] = 0
    chunks = [
        Chunk(100, items[:5000], [Tag(100, "tx_time", (5, 0.25))]),
        Chunk(6100, items[6000:], [Tag(20_099, TagKey("tx_eob", "relay"), True)]),
    ]
    with gnu_radio(PEER, "stream", out, back, theirs, ours, len(items)) as answer:
        source = GnuRadioSource(theirs, back, count=20_000, vlen=2, pass_tags=True, key=key)
        got = run_block(source)
        run_block(GnuRadioSink(ours, out, pass_tags=True, key=key), chunks)
        pairs, tags = answer()
    assert np.array(pairs, np.float32).tobytes() == items.tobytes()
    assert tags == [
        [0, "tx_time", "0c000000020b0000000000000005043fd0000000000000", "#f"],
        [19_999, "tx_eob", "00", "relay"],
    ]
    first = got.ticks[0] if out == "pub" else 0  # a PUB does not wait for its subscriber
    ticks = first + np.arange(20_000)
    assert np.array_equal(got.ticks, ticks)
    assert np.array_equal(got.items, (2 * (ticks[:, None] % 1000) + [0, 1]) * (1 - 1j))
    assert got.tags == [Tag(tick, "rx_time", (5, 0.25)) for tick in ticks[ticks % 1000 == 3]]
    assert {(tag.key.srcid, type(tag.value[0])) for tag in got.tags} == {("usrp", np.uint64)}


@pytest.mark.needs("gnuradio")
@PATTERNS
def test_pdus_pass_both_ways(addresses, out, back):
    ours, theirs = addresses
    pdus = [({"n": n}, np.arange(n, dtype=np.uint8)) for n in range(5)]
    with gnu_radio(PEER, "messages", out, back, theirs, ours, len(pdus)) as answer:
        got = run_block(GnuRadioMessageSource(theirs, back, count=3)).messages["output"]
        run_block(GnuRadioMessageSink(ours, out), messages={"input": pdus})
        assert answer() == [[True, {"n": n}, list(range(n))] for n in range(5)]
    assert [(meta, data.dtype, data.tolist()) for meta, data in got] == [({}, np.complex64, [1j, 2])] * 3


@pytest.mark.needs("gnuradio")
def test_a_file_crosses_a_relay_network_through_a_gnu_radio_channel(addresses, tmp_path):
    ours, theirs = addresses
    sent, copy = random_file(tmp_path / "in", 2000), tmp_path / "out"
    # A count ends the stream, so no timeout can. The channel model keeps its last few samples.
    direct = load(EXAMPLE).network.model_dump(include={"relays", "constellation", "power_db"})
    length = load("te_ciod_4", {"network": direct, "channel": {}}).build(sent).run()["h1"]["items_out"]
    scenario = load(
        EXAMPLE,
        {
            "blocks.to_gnuradio.address": ours,
            "blocks.from_gnuradio.address": theirs,
            "blocks.from_gnuradio.count": length - 100,
            "blocks.from_gnuradio.idle_timeout": 600,
        },
    )

    def run(*options):
        with gnu_radio(EXAMPLE.with_suffix(".py"), "--source", ours, "--sink", theirs, *options):
            return Result(scenario.network, 0, scenario.build(sent, copy).run(), 0.0)

    with pytest.raises(RunError, match=r"packets|arrived"):  # there is no other way for the file
        run("--noise", 1)
    assert not copy.exists()
    (relay,) = run().relays
    assert copy.read_bytes() == sent.read_bytes()
    assert relay["frequency_offset_hz"] == pytest.approx(1000, abs=50)  # only GNU Radio shifts it


@PATTERNS
@pytest.mark.parametrize("bind", [True, False])
@pytest.mark.parametrize("count", [0, 1, 3_000_001])
def test_the_tail_arrives_whichever_end_binds(addresses, out, back, bind, count):
    items = np.arange(count, dtype=np.int32)
    tags = [Tag(count - 1, "last", {"a": [1, 2]})] if count else []
    sink = GnuRadioSink(addresses[0], out, bind, pass_tags=True)
    source = GnuRadioSource(addresses[0], back, not bind, count, dtype="int32", pass_tags=True)
    store = across(items, sink, source, tags)
    assert np.array_equal(store.items, items)
    assert store.tags == tags


@pytest.mark.parametrize("dtype", ["complex64", "uint8"])
@pytest.mark.parametrize("sender_tags", [True, False])
def test_a_mismatch_of_pass_tags_is_named_and_delivers_nothing(addresses, dtype, sender_tags):
    sink = GnuRadioSink(addresses[0], pass_tags=sender_tags)
    source = GnuRadioSource(addresses[0], dtype=dtype, pass_tags=not sender_tags)
    with pytest.raises(InputError, match=f"set pass_tags = {str(sender_tags).lower()}"):
        across(np.ones(100, dtype), sink, source)
    assert source.output.sent == 0


def test_a_wrong_item_size_is_named():
    with pytest.raises(InputError, match="dtype and vlen"):
        received_from([bytes(7)], vlen=2)


def test_jumps_of_the_index_are_gaps_and_a_restart_is_counted():
    messages = [header(50) + b"ab", header(60) + b"c", header(0) + b"d", header(3) + b"ef"]
    with pytest.warns(TeflowWarning, match=r"misses 8 items at tick 52|started again"):
        got, report = received_from(messages, pass_tags=True, count=5)
    assert (got.items.tobytes(), got.ticks.tolist()) == (b"abcde", [50, 51, 60, 61, 64])
    assert report == {"lost": 10, "losses": [[52, 8], [62, 2]], "restarts": 1}


def test_silence_ends_a_source_only_after_data():
    assert received_from([b"abc"], idle_timeout=1e-6)[0].items.tobytes() == b"abc"


def test_a_tag_without_a_pmt_is_dropped_with_a_warning(addresses):
    sink = GnuRadioSink(addresses[0], pass_tags=True)
    source = GnuRadioSource(addresses[0], count=2, dtype="float64", pass_tags=True)
    with pytest.warns(TeflowWarning, match="drops the tag 'odd'"):
        store = across(np.ones(2), sink, source, [Tag(0, "odd", object()), Tag(1, "fine", 1)])
    assert (store.tags, sink.report()) == ([Tag(1, "fine", 1)], {"tags_dropped": 1})


def test_a_sink_can_give_up_on_a_peer_that_has_left(addresses):
    graph = Flowgraph()
    graph.connect(NullSource(), GnuRadioSink(addresses[0], idle_timeout=0.2))
    graph.connect(GnuRadioSource(addresses[0], count=10), VectorSink())
    with pytest.raises(RunError, match="has taken nothing"):
        graph.run()


@pytest.mark.parametrize("pattern", ["push", "pub", "rep"])
@pytest.mark.parametrize("bind", [True, False])
def test_an_absent_peer_costs_little_memory_and_does_not_hold_up_a_stop(addresses, pattern, bind):
    graph = Flowgraph()
    graph.connect(NullSource(), graph.add(GnuRadioSink(addresses[0], pattern, bind), "sink"))
    for _ in range(9):
        scheduler = Scheduler(graph.plan())
        threading.Timer(0.01, scheduler.cancel).start()
        assert scheduler.run()["sink"]["items_in"] * 8 < 8 << 20


def test_a_key_needs_pub_or_sub():
    with pytest.raises(InputError, match="key needs"):
        GnuRadioSink(5555, key="iq")
