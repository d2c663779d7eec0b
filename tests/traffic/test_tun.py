"""TUN interfaces. Each case runs this file as a program, in a user and network namespace of its own."""

import ctypes
import random
import socket
import subprocess
import sys
from contextlib import suppress

import pytest
from support import HELPERS, ROOT
from turns import Turns

from teflow.errors import InputError, RunError
from teflow.traffic.endpoints import open_endpoint

NEW_NETWORK = 0x40000000
WITHOUT_PRIVILEGE = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
IP_MESSAGE = b"\x07" + bytes.fromhex("45000014 00000000 40fd0000 c0000202 c0000201")


def ip(*commands):
    done = subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, stdout=subprocess.PIPE)
    done.check_returncode()
    return done.stdout


def attach_without_privilege():
    """Prints the refusal, if any."""
    try:
        open_endpoint("tun://air0", True, False)
    except InputError as error:
        print(error)


def a_user_needs_only_the_command_that_the_refusal_prints():
    command = [*WITHOUT_PRIVILEGE, sys.executable, __file__, "attach_without_privilege"]
    refusal = subprocess.check_output(command, text=True)
    assert refusal.endswith("make it once with: sudo ip tuntap add air0 mode tun user root\n")
    ip(refusal.partition("sudo ip ")[2])
    assert subprocess.check_output(command, text=True) == ""


def an_interface_is_left_as_it_is():
    ip("tuntap add air0 mode tun")
    end = open_endpoint("tun://air0", True, False)
    end.deliver([IP_MESSAGE])
    assert end.report()["refused"] == 1
    shown = ip("address show dev air0", "route show table all")
    assert "mtu 1500" in shown and "state DOWN" in shown and "inet" not in shown
    ip("link set dev air0 up")
    end.deliver([IP_MESSAGE, b"\x07" + bytes(20), b"\x07"])
    assert end.report()["refused"] == 3
    end.close()
    assert "air0" in ip("link show")


def trouble_is_named():
    end = open_endpoint("tun://air0", True, False)
    with pytest.raises(InputError, match="tun://air0: it is in use"):
        open_endpoint("tun://air0", False, False)
    with pytest.raises(InputError, match="lo is not a TUN interface"):
        open_endpoint("tun://lo", False, False)
    with pytest.raises(RunError, match="sends UDP datagrams, but this end carries IP packets for tun://air0"):
        end.deliver([b"\x06hello"])
    ip("link delete air0")
    with pytest.raises(RunError, match="the interface was deleted"):
        end.feed(Turns().ends[0], 0)


def tcp_crosses_in_both_families():
    ends, link = [], Turns(size=1500, loss=0.1)
    addresses = {socket.AF_INET: "192.0.2.{}", socket.AF_INET6: "2001:db8::{}"}
    for host in 1, 2:
        assert ctypes.CDLL(None).unshare(NEW_NETWORK) == 0
        ends.append(open_endpoint("tun://air0", host == 1, False))
        ip(f"address add 192.0.2.{host}/24 dev air0", f"address add 2001:db8::{host}/64 dev air0 nodad")
        ip("link set dev air0 up")
        if host == 1:
            clients = {family: socket.socket(family) for family in addresses}
    for family, address in addresses.items():
        data, got, peer = random.Random(0).randbytes(100_000), b"", None
        server, client = socket.create_server(("", 5000), family=family), clients[family]
        server.setblocking(False)
        client.setblocking(False)
        client.connect_ex((address.format(2), 5000))
        unsent = data
        while len(got) < len(data):
            for end, arq in zip(ends, link.ends, strict=True):
                end.feed(arq, link.now)
            for end, messages in zip(ends, link.step(), strict=True):
                end.deliver(messages)
            with suppress(BlockingIOError):
                unsent = unsent[client.send(unsent) :]
            with suppress(BlockingIOError):
                peer = peer or server.accept()[0]
                got += peer.recv(1 << 16, socket.MSG_DONTWAIT)
        assert got == data


@pytest.mark.needs("namespaces")
@pytest.mark.parametrize(
    "case",
    [
        a_user_needs_only_the_command_that_the_refusal_prints,
        an_interface_is_left_as_it_is,
        trouble_is_named,
        tcp_crosses_in_both_families,
    ],
)
def test_in_a_namespace(case, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", f"{ROOT}:{HELPERS}")
    subprocess.run(
        ["unshare", "--user", "--map-root-user", "--net", sys.executable, __file__, case.__name__], check=True
    )


if __name__ == "__main__":
    globals()[sys.argv[1]]()
