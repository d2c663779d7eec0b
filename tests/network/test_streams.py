"""Pipes and UDP through a network."""

import io
import os
import socket
import subprocess
import sys
import tarfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lab import free_ports

from teflow import Flowgraph, InputError, RunError, blocks, decode, launch, load, run_block
from teflow.traffic import streams

SIZE = 64
TEFLOW = [sys.executable, "-m", "teflow"]
DOCS = Path(__file__).parents[2] / "docs"


def packets_of(pieces, redundancy=0.3):
    """None among the pieces is an idle burst."""
    encoder, pieces = streams.ByteEncoder(SIZE, redundancy), iter(pieces)
    while not encoder.done:
        yield encoder.next(next(pieces, b"") if encoder.takes_data else None).pack(SIZE)


def bytes_of(packets):
    decoder = streams.ByteDecoder(SIZE)
    for packet in packets:
        yield from decoder.accept(streams.unpack(packet))
    decoder.finish()


def pieces(count, idle, seed=0):
    rng = np.random.default_rng(seed)
    return [None if rng.random() < idle else rng.bytes(rng.integers(1, 47)) for _ in range(count)]


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]


@pytest.mark.parametrize(
    ("count", "idle"), [(0, 0), (1, 0), (511, 0), (512, 0), (3000, 0), (1500, 0.6), (400, 0.98)]
)
def test_bytes_survive_the_loss_that_the_redundancy_covers(count, idle):
    sent, rng = pieces(count, idle), np.random.default_rng(1)
    heard = (packet for packet in packets_of(sent) if rng.random() > 0.2)
    assert b"".join(bytes_of(heard)) == b"".join(filter(None, sent))


def test_a_full_window_of_very_long_packets_is_repaired():
    """At this size the `raptorq` package would cut sub-blocks, whose symbols are not the packets."""
    encoder, decoder = streams.ByteEncoder(24_000, 0.01), streams.ByteDecoder(24_000)
    sent = [np.random.default_rng(n).bytes(encoder.room) for n in range(streams.WINDOW_PACKETS)]
    packets = [encoder.next(each) for each in [*sent, None, None]]
    assert [piece for packet in packets[1:] for piece in decoder.accept(packet)] == sent


def test_each_piece_arrives_with_its_own_packet_and_a_lost_one_with_the_next_idle_bursts():
    encoder, decoder = streams.ByteEncoder(SIZE, 0.3), streams.ByteDecoder(SIZE)
    assert list(decoder.accept(encoder.next(b"a"))) == [b"a"]
    encoder.next(b"b")
    assert [data for _ in range(3) for data in decoder.accept(encoder.next(None))] == [b"b"]


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 1500), st.integers(0, 400), st.sampled_from([0, 0.1]), st.sampled_from([0, 0.9]))
def test_an_outage_leaves_all_or_the_good_start_and_says_where(start, length, redundancy, idle):
    sent, got = pieces(700, idle), b""
    whole, packets = b"".join(filter(None, sent)), list(packets_of(sent, redundancy))
    del packets[start : start + length]
    try:
        for data in bytes_of(packets):
            got += data
    except RunError as error:
        where = str(error)
    else:
        where = None
    assert whole.startswith(got)
    assert got == whole if where is None else f"after byte {len(got):,}:" in where


@settings(max_examples=60, deadline=None)
@given(st.lists(st.binary(max_size=200), max_size=20), st.sets(st.integers(0, 60), max_size=8))
def test_datagrams_arrive_whole_or_are_counted(sent, lost):
    encoder, decoder = streams.DatagramEncoder(SIZE, 2000), streams.DatagramDecoder()
    sent = [bytes([number]) * bool(each) + each for number, each in enumerate(sent)]
    for each in sent:
        encoder.add(each)
    packets = [streams.unpack(encoder.next().pack(SIZE)) for _ in range(130)]
    got = [each for at, packet in enumerate(packets) if at not in lost for each in decoder.accept(packet)]
    rest = iter(sent)
    assert all(each in rest for each in got)
    assert len(got) + decoder.lost == len(sent)
    assert lost or decoder.lost == encoder.dropped


@settings(max_examples=200, deadline=None)
@given(
    st.lists(
        st.tuples(
            *[st.integers(0, 3)] * 2,
            st.just(0),
            *[st.integers(0, 5) | st.integers(0, 65535)] * 2,
            st.binary(max_size=48),
        )
    )
)
def test_garbage_is_never_taken_for_a_whole_stream(fields):
    packets = [streams.Packet(*each).pack(SIZE) for each in fields]
    with pytest.raises(RunError):
        list(bytes_of(packets))
    decoder = streams.DatagramDecoder()
    assert all(len(data) < 1 << 16 for each in packets for data in decoder.accept(streams.unpack(each)))


@pytest.mark.slow
def test_an_archive_crosses_a_pipe_and_its_recording_decodes(tmp_path):
    with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w") as tar:
        tar.add(DOCS / "streams.md")
    command = [*TEFLOW, "run", "te_ciod_4", "--input", "-", "--output", "-", "--record", tmp_path]
    done = subprocess.run(command, input=archive.getvalue(), capture_output=True, check=True)
    assert done.stdout == archive.getvalue()
    assert b"SHA-256 verified, written to standard output" in done.stderr
    decode(tmp_path / "destination", tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == archive.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flowgraph", "keys"),
    [
        ("te_ciod_4", {}),
        ("paper", {"network.power_db": 40, "network.burst_codewords": 200}),
        pytest.param("virtual_radios", {}, marks=pytest.mark.needs("soapy")),
    ],
)
def test_a_line_comes_out_while_its_fifo_stays_open(tmp_path, flowgraph, keys):
    for name in ("in", "out"):
        os.mkfifo(tmp_path / name)

    def talk():
        with (tmp_path / "in").open("wb", 0) as writer:
            writer.write(b"one\n")
            with (tmp_path / "out").open("rb") as reader:
                lines = [reader.readline()]
                writer.write(b"two\n")
                lines.append(reader.readline())
                writer.close()
                return [*lines, reader.read()]

    with ThreadPoolExecutor() as pool:
        heard = pool.submit(talk)
        result = load(flowgraph, keys).run(tmp_path / "in", tmp_path / "out", placement="threads")
    assert (heard.result(), result.file["size"]) == ([b"one\n", b"two\n", b""], 8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flowgraph", "keys"),
    [
        ("te_ciod_4", {}),
        pytest.param(
            "virtual_radios", {"radios.all.virtual": {"clock": "wall"}}, marks=pytest.mark.needs("soapy")
        ),
    ],
)
def test_datagrams_cross(flowgraph, keys):
    port, sent, got = free_port(), [b"", b"short", bytes(range(256)) * 12], []
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.bind(("127.0.0.1", 0))
        own.setblocking(False)

        def watch(session):
            if session.statistics.get("data", {}).get("items_out"):
                for datagram in sent:
                    own.sendto(datagram, ("127.0.0.1", port))
            while len(got) < 30:
                try:
                    got.append(own.recv(1 << 16))
                except BlockingIOError:
                    return None
            return session.cancel()

        scenario = load(flowgraph, keys | {"channel.fading": "none"})
        result = scenario.run(f"udp://{port}", f"udp://127.0.0.1:{own.getsockname()[1]}", watch=watch)
    assert set(got) == set(sent)
    assert result.datagrams["delivered"] >= 30


@pytest.mark.slow
def test_a_pipe_crosses_between_hosts():
    keys = ["--set", "network.protocol=direct", "--set", f"links.port={free_ports(4)}"]
    command = [*TEFLOW, "run", "te_ciod_4", *keys, "--node"]
    with subprocess.Popen([*command, "destination", "--output", "-"], stdout=subprocess.PIPE) as destination:
        subprocess.run([*command, "source", "--input", "-"], input=b"line\n" * 500, check=True)
        assert destination.stdout.read() == b"line\n" * 500
    assert destination.returncode == 0


def test_a_file_from_another_host_reaches_a_pipe_once_it_is_whole(tmp_path, capfdbinary):
    (tmp_path / "sent").write_bytes(data := np.random.default_rng(0).bytes(3000))
    graph = Flowgraph()
    graph.connect(blocks.FilePacketizer(tmp_path / "sent", SIZE), blocks.StreamAssembler("-", SIZE))
    graph.run()
    assert capfdbinary.readouterr().out == data


def test_a_file_assembler_passes_over_the_packets_of_a_stream(tmp_path):
    (tmp_path / "sent").write_bytes(data := np.random.default_rng(0).bytes(3000))
    stray = np.frombuffer(b"".join(packets_of([b"stray"])), np.uint8).reshape(-1, SIZE)
    own = run_block(blocks.FilePacketizer(tmp_path / "sent", SIZE)).items
    run_block(blocks.FileAssembler(tmp_path / "out", SIZE), np.concatenate([stray, own]))
    assert (tmp_path / "out").read_bytes() == data


@pytest.mark.parametrize(
    ("origin", "target", "words"),
    [
        ("udp://70000", None, "port from 1 to 65535"),
        ("udp://5000", "udp://127.0.0.1:5000", "go round for ever"),
        ("-", "/no/such/folder/file", "does not exist"),
    ],
)
def test_bad_places_are_refused(origin, target, words):
    with pytest.raises(InputError, match=words):
        load("te_ciod_4").build(origin, target)


def test_a_sink_on_standard_output_gets_it_alone_and_appends(tmp_path):
    (tmp_path / "graph.toml").write_text(
        'connections = ["zeros -> head -> sink"]\n[blocks.zeros]\ntype = "null_source"\n'
        '[blocks.head]\ntype = "head"\ncount = 5\n[blocks.sink]\ntype = "file_sink"\npath = "/dev/stdout"\n'
    )
    (tmp_path / "out").write_bytes(b"old")
    with (tmp_path / "out").open("ab") as out:
        subprocess.run([*TEFLOW, "run", tmp_path / "graph.toml"], stdout=out, check=True)
    assert (tmp_path / "out").read_bytes() == b"old" + bytes(40)


def test_a_file_source_gives_a_fifos_items_as_they_are_written(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    data, arrived = np.arange(25_001, dtype=np.float32), threading.Event()
    graph = Flowgraph()
    graph.connect(
        blocks.FileSource(tmp_path / "fifo", "float32"), sink := graph.add(blocks.VectorSink(), "sink")
    )

    def write():
        with (tmp_path / "fifo").open("wb", 0) as writer:
            writer.write(data.tobytes()[:-2])
            assert arrived.wait(60)
            time.sleep(0.05)
            writer.write(data.tobytes()[-2:])

    def watch(session):
        if session.statistics.get("sink", {}).get("items_in") == 25_000:
            arrived.set()

    with ThreadPoolExecutor() as pool:
        written = pool.submit(write)
        launch(graph, watch=watch)
    written.result()
    assert np.array_equal(sink.items, data)


@pytest.mark.parametrize(("first", "second", "missed"), [(5, 3, None), (5, 5, 0), (5, 5, 3), (1, 4, 2)])
def test_a_source_that_restarts_its_numbering_loses_only_what_was_missed(first, second, missed):
    decoder = streams.DatagramDecoder()
    for count, skipped in (first, None), (second, missed):
        encoder = streams.DatagramEncoder(100, 1000)
        for number in range(count):
            encoder.add(b"datagram")
            packet = encoder.next()
            assert number == skipped or list(decoder.accept(packet)) == [b"datagram"]
    assert decoder.lost == (missed is not None)
