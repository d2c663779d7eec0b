"""Files, streams, datagrams and test data between two endpoints, over a link that loses packets."""

import hashlib
import os
import socket
import sys
from contextlib import ExitStack, closing, suppress

import pytest
from support import random_file
from turns import PERIOD, Turns

from teflow._support.pipes import place_of
from teflow._support.tun import ip_flow
from teflow.errors import CutShortError, InputError, RunError
from teflow.traffic.arq import Arq
from teflow.traffic.endpoints import check_endpoint, open_endpoint

with_fifos = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs FIFOs")


class Pair:
    def __init__(self, cleanup, origin, target, is_stream=False, **options):
        self._cleanup, self._is_stream = cleanup, is_stream
        self.ends = [self._open(origin, True), self._open(target, False, **options)]
        self.link = Turns(size=1000, loss=0.1, lossless=self.ends[0].lossless)

    def _open(self, place, at_source, **options):
        end = open_endpoint(place and str(place), at_source, self._is_stream, **options)
        return self._cleanup.enter_context(closing(end))

    def restart(self, side, place):
        self.ends[side].close()
        self.ends[side] = self._open(place, not side)
        self.link.ends[side] = Arq(self.link.ends[side].session + 2, PERIOD, 5, True)

    def run(self, steps):
        for _ in range(steps):
            for end, arq in zip(self.ends, self.link.ends, strict=True):
                arq.paused = not end.pump()
                end.feed(arq, self.link.now)
            for end, messages in zip(self.ends, self.link.step(), strict=True):
                end.deliver(messages)
        return self.ends


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def sent(tmp_path):
    return random_file(tmp_path / "sent", 100_000)


@pytest.fixture
def got(tmp_path):
    return tmp_path / "got"


@pytest.mark.parametrize("is_stream", [False, True])
@pytest.mark.parametrize("size", [0, 1, 30_000])
def test_bytes_arrive_whole(cleanup, tmp_path, got, size, is_stream):
    data = random_file(tmp_path / "sent", size).read_bytes()
    source, destination = Pair(cleanup, tmp_path / "sent", got, is_stream).run(100)
    source.finish()
    destination.finish()
    assert source.is_done and destination.is_done and got.read_bytes() == data
    sha256 = hashlib.sha256(data).hexdigest()
    assert destination.report() == {"size": size, "bytes_rebuilt": size, "sha256": sha256}
    assert source.report() == {"size": size, "bytes_read": size, "sha256": sha256}


def test_without_an_output_bytes_are_only_checked(cleanup, sent):
    _, destination = Pair(cleanup, sent, None, carries="bytes").run(200)
    assert destination.report()["sha256"] == hashlib.sha256(sent.read_bytes()).hexdigest()


@pytest.mark.parametrize(
    ("winds_down", "why"), [(False, "the rest never came"), (True, "source was stopped")]
)
def test_a_part_of_a_file_never_appears(cleanup, sent, got, winds_down, why):
    got.write_text("as it was")
    source, destination = (pair := Pair(cleanup, sent, got)).run(30)
    if winds_down:
        source.wind_down()
    pair.run(40)
    assert source.is_done == destination.is_done == winds_down
    with pytest.raises(CutShortError, match=r"ended after [\d,]+ of 100,000 bytes of .*sent"):
        source.finish()
    with pytest.raises(CutShortError, match=rf"file broke off after [\d,]+ of 100,000 bytes: .*{why}"):
        destination.finish()
    destination.close()
    assert got.read_text() == "as it was" and len(list(got.parent.iterdir())) == 2


def test_a_stream_that_is_wound_down_ends_well(cleanup, sent, got):
    source, destination = (pair := Pair(cleanup, sent, got, is_stream=True)).run(30)
    source.wind_down()
    pair.run(40)
    source.finish()
    destination.finish()
    assert 0 < got.stat().st_size == source.report()["size"] < 100_000
    assert sent.read_bytes().startswith(got.read_bytes())


@with_fifos
def test_a_pipe_is_passed_on_as_it_comes(cleanup, tmp_path, got):
    os.mkfifo(origin := tmp_path / "fifo")
    pair = Pair(cleanup, origin, got, is_stream=True)
    with origin.open("wb", buffering=0) as writer:
        writer.write(b"hello")
        assert not pair.run(30)[1].is_done and got.read_bytes() == b"hello"
    assert pair.run(30)[1].is_done


@with_fifos
def test_a_slow_reader_holds_the_source_back(cleanup, tmp_path, got):
    sent = random_file(tmp_path / "sent", 300_000)
    os.mkfifo(got)
    source, destination = (pair := Pair(cleanup, sent, got)).run(400)
    assert not destination.pump() and source.report()["bytes_read"] < 30_000
    reader, data = os.open(got, os.O_RDONLY | os.O_NONBLOCK), b""
    cleanup.callback(os.close, reader)
    for _ in range(20):
        pair.run(100)
        with suppress(BlockingIOError):
            data += os.read(reader, 30_000)
    assert destination.is_done and data == sent.read_bytes()


@with_fifos
def test_a_reader_that_never_comes_is_named(cleanup, tmp_path, got):
    os.mkfifo(got)
    _, destination = Pair(cleanup, random_file(tmp_path / "sent", 10), got).run(30)
    assert not destination.is_done
    with pytest.raises(CutShortError, match="got took only 0 of 10 bytes"):
        destination.finish()


@pytest.mark.parametrize(("side", "words"), [(0, "source began again"), (1, "began before this destination")])
def test_a_restart_ends_a_transfer(cleanup, sent, got, side, words):
    (pair := Pair(cleanup, sent, got)).run(30)
    pair.restart(side, [sent, got][side])
    with pytest.raises(RunError, match=words):
        pair.run(50)
    assert not got.exists()


@pytest.mark.parametrize("side", [0, 1])
def test_test_data_fills_both_directions_and_outlasts_a_restart(cleanup, side):
    (pair := Pair(cleanup, None, None)).run(50)
    pair.restart(side, None)
    assert all(end.report()["messages_checked"] > 140 for end in pair.run(100))
    for end in pair.ends:
        end.wind_down()
    assert all(end.is_done for end in pair.run(50)) and all(arq.is_settled for arq in pair.link.ends)


def test_test_data_is_checked():
    link = Turns(lossless=True)
    open_endpoint(None, True, False).feed(link.ends[0], 0)
    first, second, third = link.run(30)[1][:3]
    for at_source, messages, words in [
        (False, [first, second[:-1] + b"?"], "damaged"),
        (True, [first], "damaged"),
        (False, [first, third], "message 2 in place of 1"),
        (False, [first, first], "message 0 in place of 1"),
    ]:
        with pytest.raises(RunError, match=words):
            open_endpoint(None, at_source, False).deliver(messages)


def udp_socket(cleanup, port=0):
    opened = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    opened.bind(("127.0.0.1", port))
    opened.settimeout(30)
    return opened


def free_port():
    with ExitStack() as held:
        return udp_socket(held).getsockname()[1]


def test_udp_is_answered_to_the_latest_sender(cleanup):
    server, port = udp_socket(cleanup), free_port()
    pair = Pair(cleanup, f"udp://{port}", f"udp://{server.getsockname()[1]}")
    for question in b"", b"why?" * 2000:
        (client := udp_socket(cleanup)).sendto(question, ("127.0.0.1", port))
        pair.run(40)
        heard, address = server.recvfrom(9000)
        udp_socket(cleanup).sendto(b"from a stranger", address)
        server.sendto(heard.upper(), address)
        pair.run(40)
        assert client.recv(9000) == question.upper()
    counts = {"datagrams_in": 2, "datagrams": 2, "bytes_rebuilt": 8000, "refused": 0}
    assert all(end.report() == counts and end.endless and not end.lossless for end in pair.ends)


def test_a_udp_server_may_start_late(cleanup):
    client, port, target = udp_socket(cleanup), free_port(), free_port()
    pair = Pair(cleanup, f"udp://{port}", f"udp://{target}")
    client.sendto(b"too early", ("127.0.0.1", port))
    pair.run(30)
    server = udp_socket(cleanup, target)
    client.sendto(b"in time", ("127.0.0.1", port))
    pair.run(30)
    assert server.recv(99) == b"in time"


def test_without_an_output_datagrams_are_counted(cleanup):
    pair = Pair(cleanup, f"udp://{(port := free_port())}", None, carries="datagrams")
    udp_socket(cleanup).sendto(b"abc", ("127.0.0.1", port))
    assert pair.run(30)[1].report()["bytes_rebuilt"] == 3


def test_ends_that_disagree_say_so(cleanup, sent, got):
    with pytest.raises(RunError, match="sends a file or stream, but this end carries UDP datagrams"):
        Pair(cleanup, sent, f"udp://{udp_socket(cleanup).getsockname()[1]}").run(30)
    with pytest.raises(RunError, match="sends test data, but this end expects a file"):
        Pair(cleanup, None, got).run(30)
    with pytest.raises(RunError, match="messages of an unknown kind"):
        open_endpoint(None, True, False).deliver([b""])


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
@pytest.mark.parametrize(
    ("place", "at_source", "words"),
    [
        *[
            (f"tun://{name}", True, "is not tun://NAME")
            for name in ("", "a b", "a/b", "a%d", "..", "-a", "a" * 16)
        ],
        ("udp://0", False, "port from 1"),
        ("tap://a", True, "udp://.*tun://NAME"),
        ("missing", True, "cannot read missing: No such file"),
        (".", True, "it is a folder"),
        ("missing/got", False, "does not exist"),
    ],
)
def test_a_bad_place_is_refused_early(monkeypatch, tmp_path, place, at_source, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        check_endpoint(place, at_source)


def test_other_systems_are_pointed_to_udp(monkeypatch):
    assert place_of("tun://air0") == "tun://air0"
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(InputError, match=r"needs Linux.*udp://"):
        check_endpoint("tun://air0", True)


def test_a_flow_is_its_protocol_addresses_and_ports():
    four, six, ports = bytes(range(8)), bytes(range(32)), b"\1\2\3\4"
    assert (
        ip_flow(bytes.fromhex("45000020 abcd4000 4006ffff") + four + ports + b"more") == b"\6" + four + ports
    )
    assert (
        ip_flow(bytes.fromhex("46000020 abcd0000 4011ffff") + four + b"opts" + ports)
        == b"\x11" + four + ports
    )
    assert ip_flow(bytes.fromhex("60000000 00081140") + six + ports + b"more") == b"\x11" + six + ports
    for fragment in "2000", "00b9":
        assert ip_flow(bytes.fromhex(f"45000020 abcd{fragment} 4011ffff") + four + ports) == b"\x11" + four
    assert ip_flow(bytes.fromhex("45000020 abcd0000 4001ffff") + four + ports) == b"\1" + four
    assert ip_flow(b"") == b""
