"""The kernel's IP, ping and TCP through a duplex link, between network namespaces. Only counts are judged."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from ip_lab import IpLab
from support import HELPERS, listings, random_file

pytestmark = pytest.mark.needs("namespaces", "ping")
NODES = "source", "relay1", "relay2", "destination"


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(HELPERS), prepend=os.pathsep)
    with ExitStack() as cleanup:
        yield IpLab(tmp_path, cleanup)


def test_the_manuals_commands_get_a_ping_answered(tmp_path):
    first, *rest = listings("docs/ip.md", "sh")[0].splitlines()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        first.partition("#")[0].split(),
        input="\n".join(rest),
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert "5 received" in done.stdout and "round trip" in done.stdout, done.stdout + done.stderr


def test_pings_of_full_size_return_and_tcp_outlasts_five_silent_seconds(lab, tmp_path):
    for node in "source", "destination":
        keys = f'{{type = "lab:Attenuator", db = 200, start_at = 8, stop_at = 13, before = "{node}_noise"}}'
        with (tmp_path / "dark.toml").open("a") as file:
            file.write(f"blocks.dark_{node} = {keys}\n")
    with (tmp_path / "dark.toml").open("a") as file:
        file.write("network = {relays = 2, power_db = 28, duplex = true, adapt = true, turnaround = 0.02}\n")
    lab.start("dark.toml")
    lab.configure()
    lab.await_answer()
    assert (
        len(lab.ping(3, "-s", "1472", "-M", "do"))
        == len(lab.ping(3, "-s", "1452", "-M", "do", six=True))
        == 3
    )
    random_file(tmp_path / "sent", 600_000)  # more than eight seconds can carry
    assert lab.received(lab.send(tmp_path / "sent"), tmp_path / "sent")
    forward = lab.stop()["directions"]["forward"]
    assert forward["packets_sent"] - forward["packets_received"] > 190


def test_tcp_outlasts_a_relay_and_either_end_may_come_late_vanish_and_return(lab, tmp_path):
    keys = ["ip_link", "--set=network.relays=2", "--set=network.power_db=30", "--set=links.wait=1"]
    keys.append("--set=links.timeout=20")
    for node in NODES[1:]:
        lab.start(*keys, node=node)
    lab.configure("far")
    for node, interface in ("source", "near"), ("source", "near"), ("destination", "far"):
        if node in lab.nodes:
            lab.nodes[node].kill()
            lab.nodes[node].wait()
            assert not lab.ping(1, deadline=1)
        lab.start(*keys, node=node)
        lab.configure(interface)
        lab.await_answer()
        assert len(lab.ping(5)) == 5
    random_file(tmp_path / "sent", 100_000)
    transfer = lab.send(tmp_path / "sent")
    lab.ping(3)
    lab.nodes["relay1"].kill()
    assert lab.received(transfer, tmp_path / "sent")
    assert len(lab.ping(5)) == 5
