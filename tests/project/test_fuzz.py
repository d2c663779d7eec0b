"""Seeded mutations of good input: each parser returns or raises its own error, and allocates little."""

import contextlib
import gzip
import lzma
import re
import shutil
import struct
import tracemalloc
import warnings

import numpy as np
import pytest
from air import FRAME, arrivals, forward, lay_out, random_packets, receive, relay_bursts
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, random_file
from turns import Turns

from teflow import InputError, RunError, load
from teflow.companion.export import as_grc
from teflow.launching import control
from teflow.phy.frame.header import GOOD
from teflow.recording import open_recording
from teflow.runtime import Tag
from teflow.traffic.arq import packet as arq_packet
from teflow.traffic.endpoints import open_endpoint
from teflow.traffic.files import FileDecoder, FileEncoder
from teflow.transport import WireError, wire
from teflow.transport.values import MAX_VALUE_BYTES, pack, pack_dtype, unpack, unpack_dtype

pytestmark = pytest.mark.timeout(300)

RECORD = np.dtype([("a", "u1"), ("b", [("c", "f4", 3)], 2), ("t", "M8[ns]")])
VALUE = {"a": (np.arange(3), 1j, np.float32(2)), "b": [None, b"x", {1: 2.5}], "c": np.zeros(1, RECORD)}
EXTREMES = [
    b"\0" * 8,
    b"\xff" * 8,
    b"\xdd\x7f\xff\xff\xff",
    b"\xdf\0\xff\xff\xff",
    b"\xce\x7f\xff\xff\xff",
    b"\x91" * 40,
]
ODD_FLOATS = [np.nan, np.inf, -np.inf, 3e38, -3e38, 1e19, 1e-44, 0]


def mutants(good, count):
    rng = np.random.default_rng(len(good))
    for _ in range(count):
        data = bytearray(good)
        for _ in range(rng.integers(1, 4)):
            at, other, length = rng.integers(0, [len(data) + 1, len(good), 9])
            piece = [rng.bytes(1), good[other : other + length], EXTREMES[other % len(EXTREMES)], b""][
                rng.integers(4)
            ]
            data[at : at + rng.choice([len(piece), len(piece), length])] = piece
        yield bytes(data)


@contextlib.contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()


def read_packet(frame):
    header = wire.decode(frame)
    wire.view_items(bytes(32), unpack_dtype(header.dtype), header.length)


def read_report(data):
    if failure := control.Report.decode(data).failure:
        control.rebuild_failure(failure)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parse", "good"),
    [
        (unpack, pack(VALUE)),
        (unpack_dtype, pack_dtype(RECORD)),
        (read_packet, wire.encode(wire.ITEMS, 1, 0, 0, 4, 1e6, pack_dtype(np.dtype("c8")))),
        (
            read_packet,
            wire.encode(wire.ITEMS, 1, 0, 0, 4, 0, pack_dtype(np.dtype("2f4")), [Tag(1, "k", VALUE)]),
        ),
        (
            read_report,
            control.Report("a", {"b": {"calls": 1}}, failure=control.describe_failure(OSError())).encode(),
        ),
        (control.decode_command, control.encode_command("set", block="gain", parameters={"db": 3.0})),
    ],
    ids=["value", "item type", "header", "tags", "report", "command"],
)
def test_links_raise_only_wire_errors(parse, good):
    parse(good)
    refused = 0
    with little_memory():
        for data in mutants(good, 2000):
            try:
                parse(data)
            except WireError:
                refused += 1
    assert 0 < refused < 2000


@pytest.mark.parametrize("parse", [unpack, unpack_dtype, control.Report.decode, control.decode_command])
def test_oversized_and_deep_values_are_refused(parse):
    for data in (bytes(MAX_VALUE_BYTES + 1), b"\x91" * 10**6, b"\x81\0" * 10**5 + b"\0"):
        with little_memory(), pytest.raises(WireError):
            parse(data)


@settings(deadline=None, derandomize=True)
@given(st.integers(wire.ITEMS, wire.CLOSE), *[st.integers(0, 2**63 - 1)] * 4, st.floats(0, 1e12), st.binary())
def test_any_link_header_comes_back(kind, session, sequence, tick, length, rate, dtype):
    fields = (kind, session, sequence, -tick, length, rate, dtype)
    assert wire.decode(wire.encode(*fields)) == (*fields, ())


def test_flowgraph_files_raise_only_input_errors(tmp_path):
    good = (ROOT / "flowgraphs/te_ciod_4.toml").read_bytes().split(b"\n", 1)[1]
    loaded = 0
    for data in mutants(good + b'links.h1 = {loss_db = "3 dB", delay = 1e0}\ntaps_db = [0, -3]\n', 1000):
        (path := tmp_path / "mutant.toml").write_bytes(data)
        try:
            loaded += bool(load(path))
        except InputError as error:
            assert str(error).startswith(str(path)) and "\n" not in str(error)
    assert 0 < loaded < 1000


def test_companions_files_raise_only_input_errors(tmp_path):
    path = tmp_path / "mutant.grc"
    good = as_grc(load(ROOT / "flowgraphs/examples/gnuradio_channel.toml"), path).encode()
    loaded = 0
    for data in mutants(good, 200):
        path.write_bytes(data)
        try:
            loaded += bool(load(path))
        except InputError as error:
            assert str(error).startswith(str(path))
    assert 0 < loaded < 200


@pytest.mark.slow
def test_a_mutated_channel_builds_or_raises_an_input_error(tmp_path):
    good = (ROOT / "flowgraphs/crowded_band.toml").read_bytes()
    good = re.sub(rb"#.*", b"", good) + b"[channel.nodes.relay1]\nphase_noise = [[1e3, -90], [1e5, -110]]\n"
    built = 0
    for data in mutants(good, 600):
        (path := tmp_path / "mutant.toml").write_bytes(data)
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            built += bool(load(path).build().plan())
    assert 0 < built < 600


def garbage(rng, shape):
    values = rng.normal(size=shape).astype(np.float32)
    odd = rng.random(shape) < rng.choice([0, 0.01, 1], (shape[0],) + (1,) * (len(shape) - 1))
    values[odd] = rng.choice(ODD_FLOATS, odd.sum())
    return values


def test_garbage_passes_for_no_frame_header_or_packet():
    rng = np.random.default_rng(0)
    assert GOOD not in FRAME.headers.decode(garbage(rng, (1000, *FRAME.headers.shape)))[1]
    labels = rng.integers(0, 256, (100, *FRAME.label_shape), np.uint8)
    assert not FRAME.packets.decode(labels, garbage(rng, (100, *FRAME.packets.shape)))[1].any()
    uncoded = type(FRAME)(fec="none")
    assert not uncoded.packets.decode(rng.integers(0, 256, (100, *uncoded.label_shape), np.uint8))[1].any()


def test_damaged_fountain_packets_never_give_a_wrong_file(tmp_path):
    sent, got = random_file(tmp_path / "sent", 500), tmp_path / "got"
    good = np.vstack(list(FileEncoder(sent, 40, 0.3).packets()))
    rng, rebuilt = np.random.default_rng(0), 0
    with little_memory():
        for _ in range(150):
            packets = rng.permutation(good)
            rows = rng.random(len(packets)) < rng.choice([0.03, 0.5, 1])
            packets[rows, rng.integers(20)] = rng.integers(0, 256, rng.choice([1, rows.sum()]))
            decoder = FileDecoder(got, 40)
            decoder.accept(packets)
            with contextlib.suppress(RunError):
                decoder.finish()
                assert got.read_bytes() == sent.read_bytes()
                got.unlink()
                rebuilt += 1
            assert list(tmp_path.iterdir()) == [sent]
    assert 0 < rebuilt < 150


def busy_link():
    """With a packet of the first end's that the second has yet to hear."""
    link = Turns(size=100)
    link.run(10)
    for flow in range(3):
        link.ends[0].offer(bytes([flow]) * 15, link.now, flow)
    return link, link.ends[0].next_packet(100, link.now)


def test_damaged_arq_packets_change_nothing():
    link, good = busy_link()
    with little_memory():
        got = [message for data in mutants(good, 2000) for message in link.ends[1].receive(data, link.now)]
    got += link.run(20)[1]
    assert got == [bytes([flow]) * 15 for flow in range(3)]
    assert link.ends[1].report()["packets_ignored"] > 1500 and not link.ends[1].restarts


def test_an_arq_outlasts_nonsense_with_a_right_checksum(monkeypatch):
    monkeypatch.setattr(arq_packet.binascii, "crc_hqx", lambda data, start: 0)
    link, good = busy_link()
    end = link.ends[1]
    with little_memory():
        for number, data in enumerate(mutants(good, 1500)):
            if number % 50 == 0:
                end = busy_link()[0].ends[1]
            end.offer(data, link.now)
            end.receive(data, link.now)
            assert len(end.next_packet(100, link.now)) == 100


def test_damaged_messages_never_give_a_wrong_file(tmp_path):
    sent, got = random_file(tmp_path / "sent", 50), tmp_path / "got"
    link = Turns(lossless=True)
    with contextlib.closing(open_endpoint(str(sent), True, False)) as source:
        source.feed(link.ends[0], 0)
    good, rebuilt = link.run(20)[1], 0
    for at, message in enumerate(good):
        for mutant in mutants(message, 50):
            with (
                contextlib.closing(open_endpoint(str(got), False, False)) as end,
                contextlib.suppress(RunError),
            ):
                end.deliver([*good[:at], mutant, *good[at + 1 :]])
                end.finish()
                assert got.read_bytes() == sent.read_bytes()
                got.unlink()
                rebuilt += 1
            assert list(tmp_path.iterdir()) == [sent]
    assert 0 < rebuilt < 150


@pytest.mark.parametrize("seed", range(4))
def test_receivers_invent_nothing_from_garbage_and_recover(seed):
    rng, packets = np.random.default_rng(seed), random_packets(24)
    samples, starts = lay_out(relay_bursts(packets), 2000, 30)
    for start in starts[:16]:
        at, length = start + rng.integers(-200, 2000), rng.choice([1, 50, 3000])
        samples[at : at + length] = rng.choice(ODD_FLOATS)
    samples = np.concatenate([np.frombuffer(rng.bytes(400_000), np.complex64), samples])
    got = {packet.tobytes() for packet in receive(samples)[0]}
    assert {packet.tobytes() for packet in packets[-4:]} <= got <= {packet.tobytes() for packet in packets}
    assert len(arrivals(samples, 1)[0]) == len(forward(samples).items) == 0


@pytest.mark.filterwarnings("ignore::teflow.TeflowWarning")
@pytest.mark.parametrize("name", ["inline.dat", "detached.dat.hdr", "a.wav", "a.cu8.gz", "a.cu8.xz"])
def test_recordings_give_rising_ticks_or_an_input_error(tmp_path, name):
    shutil.copytree(ROOT / "tests/data/file_meta_sink", tmp_path, dirs_exist_ok=True)
    data = np.random.default_rng(0).bytes(40)
    form = struct.pack("<IHHIIHH4sI", 16, 1, 2, 1000, 8000, 8, 24, b"data", len(data))
    (tmp_path / "a.wav").write_bytes(b"RIFF\0\0\0\0WAVEfmt " + form + data + b"LIST\1\0\0\0a\0")
    (tmp_path / "a.cu8.gz").write_bytes(gzip.compress(data, mtime=0))
    (tmp_path / "a.cu8.xz").write_bytes(lzma.compress(data, preset=0))
    read = 0
    with little_memory():
        for mutant in mutants((tmp_path / name).read_bytes(), 150):
            (tmp_path / name).write_bytes(mutant)
            with contextlib.suppress(InputError):
                end = 0
                for tick, samples in open_recording(tmp_path / name.removesuffix(".hdr")).chunks():
                    assert end <= tick < 1 << 62
                    end = tick + len(samples)
                read += 1
    assert 0 < read < 150
