import itertools
import json
import os
import random
import signal
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import zmq
from lab import Lab, Namespaces, free_ports, wait_until
from support import COMMAND, HELPERS, assert_refused, random_file, simulate, started, teflow

from teflow import InputError, TeflowWarning, blocks, load
from teflow.transport import Receiver, Sender
from teflow.transport.keys import create_key, read_key
from teflow.transport.sockets import Guard

NODES = ["source", "relay1", "relay2", "relay3", "relay4", "destination"]
FLOWGRAPH = """
disconnect = ["data -> source"]
connections = ["data -> gate -> source"]
blocks.gate = {{ type = "lab:Gate", path = "gate", node = "source" }}
network = {{ relays = {relays}, power_db = 35 }}
channel = {{ ppm = 20, fading = "rician" }}
links = {{ key = "lab.key", port = {port}, timeout = {timeout} }}
[hosts]
{hosts}
"""


@pytest.fixture
def cleanup(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(HELPERS), prepend=os.pathsep)
    with ExitStack() as stack:
        yield stack


def prepare(folder, hosts=None, relays=4, gate=10**6):
    table = "\n".join(f'{node} = "{address}"' for node, address in (hosts or {}).items() if node in NODES)
    (folder / "lab.toml").write_text(
        FLOWGRAPH.format(relays=relays, port=free_ports(12), timeout=4, hosts=table)
    )
    (folder / "gate").write_text(str(gate))
    create_key(folder / "lab.key")
    return random_file(folder / "sent", 150_000)


@pytest.mark.needs("namespaces")
def test_six_hosts_deliver_a_file_through_a_restart_a_cut_and_a_stranger(tmp_path, cleanup):
    network = Namespaces([*NODES, "stranger"], cleanup)
    sent, lab = prepare(tmp_path, network.addresses, gate=0), Lab(tmp_path, cleanup, network.enter)
    stages = itertools.count(50, 50)

    def run_a_stage():
        """Returns the relays that the destination heard late in it."""
        (tmp_path / "gate").write_text(str(end := next(stages)))
        lab.await_burst(end - 10)
        return [relay for relay in (1, 2, 3, 4) if max(lab.heard(relay), default=0) >= end - 15]

    for node in random.Random(6).sample(NODES, 6):
        lab.start(node)
    assert run_a_stage() == [1, 2, 3, 4]

    lab.nodes["relay2"].kill()
    lab.await_words("destination", "node relay2 has been silent")
    assert run_a_stage() == [1, 3, 4]

    create_key(tmp_path / "other.key")
    stranger = lab.start("relay2", "--set", "links.key=other.key", host="stranger")
    lab.await_words("stranger", "waiting for destination")
    stranger.kill()
    assert "joined" not in lab.said("destination")

    lab.start("relay2")
    lab.await_words("destination", "node relay2 has joined")
    assert any(run_a_stage() == [1, 2, 3, 4] for _ in range(2))

    network.plug("relay3", False)
    assert run_a_stage() == [1, 2, 4]
    lab.await_words("destination", "node relay3 has been silent")
    network.plug("relay3", True)
    lab.await_words("destination", "node relay3 has joined")
    wait_until(
        lambda: (
            subprocess.check_output([*network.enter["relay3"], "ss", "-Htn", "state", "established"]).count(
                b"\n"
            )
            == 3
        )
    )
    assert any(run_a_stage() == [1, 2, 3, 4] for _ in range(2))

    (tmp_path / "gate").write_text("1000000")
    assert lab.exits(*NODES) == dict.fromkeys(NODES, 0)
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()
    summary = json.loads((tmp_path / "destination.out").read_text())
    assert {"relay2", "relay3"} <= set(summary["lost_nodes"])
    assert {block["node"] for block in summary["blocks"].values()} == set(NODES)
    assert summary["bursts_sent"] == summary["bursts_received"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "order", list(itertools.permutations(["source", "relay1", "destination"])), ids="-".join
)
@pytest.mark.filterwarnings("ignore:waiting for")
def test_any_order_of_starting_gives_the_same_counts(order):
    scenario = load("te_ciod_4", {"network.relays": 1, "network.power_db": 20, "links.port": free_ports(6)})
    with ThreadPoolExecutor(3) as threads:
        runs = {}
        for node in order:
            runs[node] = threads.submit(scenario.run, bursts=30, node=node)
            with pytest.raises(TimeoutError) if len(runs) < 3 else ExitStack():
                runs[node].result(0.3 if len(runs) < 3 else None)
        results = {node: run.result() for node, run in runs.items()}
    expected = simulate("te_ciod_4", 30, relays=1, power_db=20)
    assert (results["destination"].symbol_errors, results["destination"].bursts_sent) == (
        expected.symbol_errors,
        30,
    )


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["source", "destination"])
def test_a_node_that_the_run_needs_is_named_when_it_hangs(tmp_path, cleanup, victim):
    prepare(tmp_path, relays=1, gate=20)
    lab = Lab(tmp_path, cleanup)
    for node in ("destination", "relay1", "source"):
        lab.start(node, "--set", "links.wait=1")
    lab.await_burst(0)
    lab.nodes.pop(victim).send_signal(signal.SIGSTOP)
    assert set(lab.exits().values()) == {1}
    assert all(f"node {victim}" in lab.said(node).splitlines()[-1] for node in lab.nodes)
    assert not (tmp_path / "got").exists()


@pytest.mark.slow
def test_a_node_with_another_flowgraph_is_refused_and_the_run_starts_without_it(tmp_path, cleanup):
    sent, lab = prepare(tmp_path, relays=2), Lab(tmp_path, cleanup)
    lab.start("destination", "--set", "links.wait=0")
    assert lab.start("relay2", "--set", "network.fec=none").wait() == 2
    assert "another flowgraph" in lab.said("relay2")
    for node in ("relay1", "source"):
        lab.start(node)
    assert lab.exits("source", "relay1", "destination") == {"source": 0, "relay1": 0, "destination": 0}
    assert "starting without relay2" in lab.said("destination")
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("flowgraph", ["te_ciod_4", "paper"])
def test_on_one_host_a_killed_relay_is_dropped(tmp_path, flowgraph):
    class Mortal(blocks.NullSink):
        def work(self, items):
            if self.input.tick >= 20:
                os.kill(os.getpid(), signal.SIGKILL)

    def extend(graph):
        graph.connect("relay3/forwarder", graph.add(Mortal(), node="relay3"))

    sent = random_file(tmp_path / "sent", 200_000)
    with pytest.warns(TeflowWarning, match="relay3 was killed by SIGKILL; the run goes on"):
        result = load(flowgraph).run(sent, tmp_path / "got", extend=extend)
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()
    assert result.relays[2]["bursts"] < 50


@pytest.mark.parametrize("intruder", ["plain", "own key", "knows the public key"])
def test_a_peer_without_the_key_gets_nothing_in_or_out(tmp_path, intruder):
    create_key(tmp_path / "key")
    key, address, dtype = read_key(tmp_path / "key"), f"tcp://127.0.0.1:{free_ports(2)}", np.dtype(np.uint8)
    with ExitStack() as cleanup:
        sender = Sender(address, dtype, guard=Guard(key))
        cleanup.callback(sender.close)
        stranger = cleanup.enter_context(cleanup.enter_context(zmq.Context()).socket(zmq.DEALER))
        stranger.linger, stranger.probe_router = 0, True
        if intruder != "plain":
            stranger.curve_publickey, stranger.curve_secretkey = own = zmq.curve_keypair()
            stranger.curve_serverkey = key.public if intruder != "own key" else own[0]
        with stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
            stranger.connect(address)
            events.recv_multipart()
            stranger.disable_monitor()
        assert not sender.ready()

        receiver = Receiver(address, dtype, guard=Guard(key))
        cleanup.callback(receiver.close)
        wait_until(lambda: not receiver.receive() and sender.ready())
        sender.send_items(0, np.arange(5, dtype=dtype))
        while not (packet := receiver.receive()):
            receiver.socket.poll(100)
        assert packet[1].tolist() == [0, 1, 2, 3, 4]
        assert not stranger.poll(0)


def test_links_beyond_loopback_need_a_key_or_a_waiver(tmp_path):
    """Nothing is opened: the refusals come first."""
    hosts = {node: f"192.0.2.{number}" for number, node in enumerate(NODES, 1)}
    for overrides, message in [
        ({"hosts": hosts}, "links: .* beyond loopback"),
        ({"hosts": hosts, "links.key": str(tmp_path / "absent")}, "teflow keygen"),
        ({"hosts": hosts | {"relay1": "localhost"}}, "cannot reach a node on loopback"),
        ({"hosts": {"source": "localhost"}}, "must have an address too"),
    ]:
        with pytest.raises(InputError, match=message):
            load("paper", overrides).run(node="source")
    with pytest.raises(InputError, match="insecure = true"):
        blocks.ZmqSink("tcp://*:5555")
    assert blocks.ZmqSink("tcp://*:5555", insecure=True).key is None


@pytest.mark.slow
def test_keygen_keeps_the_key_private_and_never_replaces_one(tmp_path):
    assert teflow("keygen", cwd=tmp_path).returncode == 0
    assert stat.S_IMODE((tmp_path / "teflow.key").stat().st_mode) == 0o600
    assert_refused(teflow("keygen", cwd=tmp_path), "exists")
    assert_refused(teflow("run", "paper", "--node", "relay9"), "no 'relay9'")


WITNESS = """
import pathlib, teflow

class Witness(teflow.Block):
    input = teflow.In()

    def work(self, items):
        print("running", flush=True)

    def stop(self):
        pathlib.Path("stopped").touch()
"""


def test_a_hang_up_stops_the_blocks_of_a_lone_node(tmp_path, cleanup):
    (tmp_path / "witness.py").write_text(WITNESS)
    (tmp_path / "graph.toml").write_text(
        f'connections = ["a -> b"]\nlinks.port = {free_ports(1)}\n'
        'blocks = {a = {type = "null_source"}, b = {type = "witness:Witness"}}'
    )
    command = [*COMMAND, "run", "graph.toml", "--node", "main"]
    run = cleanup.enter_context(started(command, cwd=tmp_path, stdout=subprocess.PIPE))
    assert run.stdout.readline() == b"running\n"
    run.send_signal(signal.SIGHUP)
    run.communicate()
    assert run.returncode == 130 and (tmp_path / "stopped").exists()
