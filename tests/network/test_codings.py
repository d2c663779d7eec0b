"""Version 2 of the frame: each burst's header says how its payload is coded."""

import numpy as np
import pytest
from air import random_packets, source_grids
from support import listings

from teflow import Chunk, Flowgraph, Frame, InputError, Scenario, Tag, blocks, run_block
from teflow.network.nodes import Destination, Relay, Source
from teflow.network.result import Result
from teflow.network.settings import NetworkSettings
from teflow.phy.frame import header
from teflow.runtime.scheduler import Scheduler

KEYS = {"id": 5, "constellation": "qam16", "fec": "3/4", "burst_codewords": 4}
MIXED = ["bpsk 1/2", "qam16 3/4", "qpsk none", "qpsk none", "qam64 1/2", "qam16 3/4", "psk8 ldpc-2/3"]


def carry(codings, sender=KEYS, hearer=KEYS):
    """Through one relay, without noise. Returns what was sent, what was delivered, and the result."""
    ours, theirs = (NetworkSettings(relays=1, **keys) for keys in (sender, hearer))
    packets, graph = random_packets(len(codings), ours.frame), Flowgraph()
    data = blocks.VectorSource(packets, tags=[Tag(i, "coding", each) for i, each in enumerate(codings)])
    source, destination = Source(ours), graph.add(Destination(theirs), "destination", "destination")
    graph.connect(data, source, Relay(theirs, 1), destination, sink := blocks.VectorSink())
    graph.connect(source.labels, (counter := blocks.ErrorCounter(ours.frame)).sent)
    graph.connect(destination.decisions, counter.decisions)
    graph.connect(destination, blocks.PacketCounter())
    (scheduler := Scheduler(graph.plan())).run()
    return packets, sink, Result(theirs, 0, scheduler.statistics, 0.0)


@pytest.mark.parametrize("more", [{}, {"protocol": "decode-forward"}, {"fec": "none"}])
def test_each_burst_is_decoded_as_its_header_says(more):
    sent, sink, result = carry(MIXED, KEYS | more, KEYS | more)
    frames = [result.network.frame.coded(each) for each in MIXED]
    tags, size = {(tick, key): value for tick, key, value in sink.tags}, sent.shape[1]
    assert [tags.get((i, "coding"), result.network.coding) for i in range(len(sink.items))] == MIXED
    lengths = [frame.packets.payload_bytes for frame in frames]
    assert [tags.get((i, "length"), size) for i in range(len(MIXED))] == lengths
    assert (sink.items == sent * (np.arange(size) < np.array(lengths)[:, None])).all()
    bits = sum(np.prod(frame.packets.shape) for frame in frames)
    assert (result.figures.of("counter")["bits"], result.ber, result.notes) == (bits, 0, [])
    assert result.goodput == pytest.approx(result.network.packet_rate * np.mean(lengths) / size)


def test_a_coding_that_the_destination_cannot_take_is_counted_and_explained(monkeypatch):
    monkeypatch.setitem(header.CODINGS, "qpsk 3/4", 0xEF)  # as a later teflow might send
    codings = ["qam16 3/4", "bpsk 1/2", "qam16 3/4", "qpsk 3/4"]
    _, sink, result = carry(codings, hearer=KEYS | {"constellation": "qpsk"})
    too_long, unknown = result.notes
    assert len(sink.items) == 1 and result.figures.of("decoder")["bad_headers"] == 0
    assert "2 bursts whose coding it cannot take: a packet of qam16 3/4 has 67 bytes" in too_long
    assert "0xef is unknown" in unknown


def test_a_file_of_points_is_the_frames_own():
    keys = KEYS | {"constellation": "flowgraphs/designs/star8_points.toml"}
    assert len(carry(["own 3/4", "own 1/2", "qpsk 1/2"], keys, keys)[1].items) == 3


def test_the_source_is_independent_of_chunking():
    frame, tags = Frame(**KEYS), [Tag(i, "coding", each) for i, each in enumerate(MIXED)]
    packets = random_packets(len(MIXED), frame)
    labels = run_block(blocks.PacketEncoder(frame), [Chunk(0, packets, tags)], chunk=3)
    grids = run_block(blocks.Precoder(frame), [Chunk(0, labels.items, labels.tags)], chunk=2).items
    first = frame.coded(MIXED[0])
    assert (grids[:1] == source_grids(packets[:1, : first.packets.payload_bytes], first)).all()


def test_neither_the_layout_nor_a_relay_depends_on_the_coding():
    frames = [
        Frame(id=5, constellation=name, fec=fec) for name, fec in (("bpsk", "ldpc-1/2"), ("qam256", "none"))
    ]
    first, second = ((each.layout.shape, each.headers.shape) for each in frames)
    assert first == second


@pytest.mark.parametrize(
    ("keys", "coding", "message"),
    [
        ({"id": 0}, "qpsk 1/2", "set network.id"),
        ({}, "qpsk 2/1", "unknown coding"),
        ({}, "own 1/2", "needs a file of points"),
        ({}, "qam64 3/4", "longest packets"),
    ],
)
def test_a_coding_that_cannot_be_sent(keys, coding, message):
    with pytest.raises(InputError, match=message):
        Frame(**KEYS | keys).coded(coding)


def test_a_file_takes_no_shorter_packet(tmp_path):
    (tmp_path / "sent").write_bytes(data := bytes(range(256)))
    packets = run_block(blocks.FilePacketizer(tmp_path / "sent", 100)).items
    spoilt = np.vstack([packets[:1] * (np.arange(100) < 50), packets])
    run_block(blocks.FileAssembler(tmp_path / "got", 100), [Chunk(0, spoilt, [Tag(0, "length", 50)])])
    assert (tmp_path / "got").read_bytes() == data


def test_the_manuals_example_works_as_written(capsys):
    exec("\n".join(listings("docs/air-interface.md", "python")), {})
    assert "qpsk 1/2" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"waveform": "symbol"}, {"protocol": "best-relay"}, {"protocol": "direct"}, {"combine_direct": True}],
)
def test_other_protocols_carry_mixed_codings(keys):
    network = KEYS | keys | {"power_db": 60}
    tags = [Tag(i, "coding", each) for i, each in enumerate(MIXED)]
    data = blocks.VectorSource(random_packets(len(MIXED), Scenario(network=network).network.frame), tags=tags)
    result = Scenario(network=network, replace={"data": data}).run(bursts=len(MIXED))
    assert (result.packets_received, result.notes) == (len(MIXED), [])
    assert len(result.figures.of("decoder")["other_codings"]) == 4
