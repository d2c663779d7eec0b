import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from teflow.errors import InputError, TeflowWarning
from teflow.transport import LinkLostError, Receiver, Sender, link, sockets, wire
from teflow.transport.keys import create_key, read_key

INT = np.dtype(np.int64)


@pytest.fixture(params=["inproc", "ipc", "tcp"])
def address(request):
    with tempfile.TemporaryDirectory() as folder, socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1] if request.param == "tcp" else f"{request.param}://{folder}/link"
        assert not list(Path(folder).iterdir())


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield lambda end: stack.enter_context(closing(end))


def until(action):
    deadline = time.monotonic() + 60
    while not (result := action()):
        assert time.monotonic() < deadline
        time.sleep(0.001)
    return result


def meet(sender, receiver):
    """A receiver greets its sender only while it is being called."""
    until(lambda: not receiver.receive() and sender.ready() and sender.has_room())


def send_one(sender, receiver, items):
    meet(sender, receiver)
    sender.send_items(0, items)
    return until(receiver.receive)[1]


@pytest.mark.parametrize("length", [1, 1 << 15])
def test_the_window_bounds_a_sender_and_loses_nothing(address, keep, length):
    receiver, sender = keep(Receiver(address, INT)), keep(Sender(address, INT))
    meet(sender, receiver)
    sent = 0
    while sender.ready():
        sender.send_items(sent, np.arange(sent, sent + length))
        sent += length
    assert sent == min(link.WINDOW_PACKETS * length, link.WINDOW_BYTES // 8)
    parts = [until(receiver.receive)[1] for _ in range(sent // length)]
    assert all(part.flags.aligned and part.flags.writeable for part in parts)
    np.testing.assert_array_equal(np.concatenate(parts), np.arange(sent))
    until(sender.ready)
    sender.end()
    assert not sender.ready()
    until(lambda: receiver.receive() or receiver.done)
    until(sender.ready)


def test_large_arrays_are_not_copied_unless_shared(keep):
    sender, receiver = keep(Sender("inproc://zero", INT)), keep(Receiver("inproc://zero", INT))
    items = np.arange(1 << 15)
    assert np.shares_memory(send_one(sender, receiver, items), items)
    items.flags.writeable = False
    assert not np.shares_memory(send_one(sender, receiver, items), items)


def test_a_lossy_link_accounts_for_every_item(address, keep):
    sender, receiver = keep(Sender(address, INT, lossless=False)), keep(Receiver(address, INT))
    meet(sender, receiver)
    packets = []
    for tick in range(0, 20_000, 10):
        assert sender.ready()
        sender.send_items(tick, np.arange(tick, tick + 10))
        if tick % 50 == 0 and (packet := receiver.receive()):
            packets.append(packet)
    sender.end()
    while (packet := until(lambda: receiver.receive() or receiver.done)) is not True:
        packets.append(packet)
    tick = 0
    for header, items in packets:
        assert header.tick == tick
        assert header.kind == wire.LOSS or items.tolist() == list(range(tick, tick + 10))
        tick += header.length
    assert tick == 20_000
    assert sum(header.length for header, items in packets if items is None) == sender.dropped > 0


def test_a_vanished_receiver_is_named(address, keep):
    sender, receiver = keep(Sender(address, INT, peer="node b")), keep(Receiver(address, INT))
    send_one(sender, receiver, np.arange(3))
    receiver.close()
    with pytest.raises(LinkLostError, match="node b"):
        until(lambda: sender.ready() and False)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_vanished_sender_is_named(address, keep, restarts):
    sender, receiver = keep(Sender(address, INT)), keep(Receiver(address, INT, peer="node a"))
    send_one(sender, receiver, np.arange(3))
    sender.close()
    successor = keep(Sender(address, INT)) if restarts else None
    with pytest.raises(LinkLostError, match="node a"):
        until(lambda: (successor and successor.ready() and False) or receiver.receive())


@pytest.mark.parametrize("address", ["tcp"], indirect=True)
def test_heartbeats_tell_a_busy_peer_from_a_frozen_one(address, keep, monkeypatch):
    monkeypatch.setattr(sockets, "HEARTBEAT_SECONDS", 0.1)
    monkeypatch.setattr(sockets, "SILENCE_SECONDS", 1.0)
    sender = keep(Sender(address, None))
    busy = f"from teflow.transport import Receiver\nlink = Receiver({address}, None)\n"
    busy += "link.socket.poll()\nwhile True: pass"
    with subprocess.Popen([sys.executable, "-c", busy]) as peer:
        try:
            until(sender.ready)
            deadline = time.monotonic() + 1.5
            until(lambda: sender.ready() and time.monotonic() > deadline)
            os.kill(peer.pid, signal.SIGSTOP)
            with pytest.raises(LinkLostError):
                until(lambda: sender.ready() and False)
        finally:
            peer.kill()


@pytest.mark.parametrize(
    ("dtype", "rate", "message"),
    [
        (np.dtype("f8"), None, "sends int64, but this end takes float64"),
        (None, None, "takes messages"),
        (INT, 2e6, "runs at 1e.06"),
    ],
)
def test_a_mismatch_names_both_sides(keep, dtype, rate, message):
    sender, receiver = keep(Sender("inproc://odd", INT, 1e6)), keep(Receiver("inproc://odd", dtype, rate))
    with pytest.raises(InputError, match=message):
        send_one(sender, receiver, np.arange(3))


def test_a_second_receiver_is_refused(address, keep):
    sender, receiver = keep(Sender(address, INT)), keep(Receiver(address, INT))
    send_one(sender, receiver, np.arange(3))
    second = keep(Receiver(address, INT))
    with pytest.raises(InputError, match="has a receiver already"):
        until(lambda: sender.ready() and second.receive())
    assert send_one(sender, receiver, np.arange(2)).tolist() == [0, 1]


def test_a_busy_address_is_bad_input(address, keep):
    sender = keep(Sender(address, INT))
    with pytest.raises(InputError, match="in use"):
        Sender(address, INT)
    assert send_one(sender, keep(Receiver(address, INT)), np.arange(2)).tolist() == [0, 1]


@pytest.mark.parametrize("address", ["ipc"], indirect=True)
def test_only_a_dead_socket_file_is_replaced(address):
    path = Path(address.removeprefix("ipc://"))
    path.write_text("precious")
    with pytest.raises(InputError, match="file exists"):
        Sender(address, INT)
    assert path.read_text() == "precious"
    path.unlink()
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))
    Sender(address, INT).close()


@pytest.mark.parametrize("text", ["", "0", "70000", "udp://:1", "tcp://host", "ipc://", "ipc://" + "x" * 200])
def test_bad_addresses(text):
    with pytest.raises(InputError):
        sockets.resolve(text)


def test_a_port_means_loopback():
    assert {sockets.resolve(each) for each in (5555, "5555", "tcp://:5555")} == {"tcp://127.0.0.1:5555"}


def test_closing_with_queued_data_leaves_no_thread_or_port(address):
    threads = psutil.Process().num_threads()
    for _ in range(50):
        with closing(Sender(address, INT)) as sender, closing(Receiver(address, INT)) as receiver:
            meet(sender, receiver)
            while sender.ready():
                sender.send_items(0, np.arange(4000))
    until(lambda: psutil.Process().num_threads() <= threads)


@pytest.mark.filterwarnings("error")
def test_a_key_that_others_can_read_gets_a_warning(tmp_path):
    create_key(path := tmp_path / "lab.key")
    key = read_key(path)
    path.chmod(0o644)
    with pytest.warns(TeflowWarning, match="chmod 600"):
        assert read_key(path) == key
