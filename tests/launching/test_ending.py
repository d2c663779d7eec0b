"""A run that is interrupted, or whose time is up, loses nothing and tells the truth."""

import json
import os
import signal
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, suppress

import numpy as np
import pytest
from endings import CLEAN, CLEAN_FLAGS, Dam, Run, counts_of, moment, saved_state, until
from lab import free_ports
from radios import played
from support import Slow, assert_refused, random_file, teflow

from teflow import (
    Flowgraph,
    In,
    InputError,
    RunError,
    TeflowWarning,
    blocks,
    decode,
    launch,
    load,
)
from teflow._support.units import parse_duration
from teflow.launching import supervisor
from teflow.launching.ending import _ECHO_SECONDS
from teflow.launching.supervisor import FINISHING
from teflow.network.health import count_faults

ENDLESS = ["--bursts", 4_000_000_000]
FILES = ["--burst-log", "log.csv", "--report", "run.html"]
pytestmark = pytest.mark.filterwarnings("error:what was under way")
on_radios = pytest.mark.needs("soapy")


def assert_nothing_lost(run, least):
    sent, *others, goodput = run.counts()
    assert sent >= least and others == [sent, sent, 0] and goodput > 0
    assert run.logged() == set(range(sent))
    assert counts_of(saved_state(run.folder / "run.html")) == run.counts()
    return sent


def pressing(after, times=1, block="counter", key="bursts_decided"):
    """A `watch` that presses Ctrl-C once so much has been counted."""
    presses = []

    def watch(session):
        if len(presses) < times and session.statistics.get(block, {}).get(key, 0) >= after:
            time.sleep(2 * _ECHO_SECONDS * len(presses))
            presses.append(session)
            signal.raise_signal(signal.SIGINT)

    return watch


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flowgraph", "send", "name", "flags"),
    [
        ("te_ciod_4", os.killpg, "SIGINT", []),
        ("te_ciod_4", os.kill, "SIGINT", ["--json", "--threads"]),
        ("paper", os.killpg, "SIGHUP", ["--json"]),
        pytest.param("virtual_radios", os.killpg, "SIGINT", [], marks=on_radios),
        pytest.param("virtual_radios", os.killpg, "SIGTERM", ["--json"], marks=on_radios),
    ],
)
def test_a_signal_lets_every_burst_arrive_and_saves_every_file(flowgraph, send, name, flags, tmp_path):
    kept = ["--keep", "destination.decisions", "--signals", "kept.npz"]
    record = ["--record", "."] * (flowgraph == "te_ciod_4")
    with Run(tmp_path, flowgraph, *CLEAN_FLAGS, *ENDLESS, *FILES, *kept, *record, *flags) as run:
        run.await_bursts(after := moment(flowgraph, name, flags))
        send(run.pid, signal.Signals[name])
        assert run.status() == 130
    assert run.said().splitlines()[-1:] == [FINISHING] and "warning" not in run.said()
    sent = assert_nothing_lost(run, after)
    assert "lost" not in run.printed() or json.loads(run.printed())["notes"] == []
    assert len(np.load(tmp_path / "kept.npz")["destination.decisions"]) == sent
    assert not record or decode(tmp_path / "destination").packets_received == sent


@on_radios
def test_radios_on_the_wall_clock_count_nothing_as_cut_off(tmp_path):
    """A busy host may make bursts late here, so only those can be missing."""
    wall = ["--set", "radios.all.virtual={clock='wall'}", "--set", "network.relays=1"]
    with Run(tmp_path, "virtual_radios", *CLEAN_FLAGS, *wall, "--duration", "1s", *FILES, "--json") as run:
        assert run.status() == 0, run.said()
    sent, received, intact, cut_off, _ = run.counts()
    assert sent >= received >= intact and sent > 0 == cut_off
    assert counts_of(saved_state(tmp_path / "run.html")) == run.counts()
    assert received == sent or count_faults(json.loads(run.printed())["radios"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_python_gets_the_counts_of_an_undisturbed_run(seed):
    scenario = load("te_ciod_4", {"seed": seed, "network.relays": 2, "network.power_db": 20})
    with pytest.raises(KeyboardInterrupt) as caught:
        scenario.run(bursts=10**9, watch=pressing(moment(seed)), placement=["processes", "threads"][seed % 2])
    result = caught.value.result
    whole = scenario.run(bursts=result.bursts_sent)
    assert (result.ended_by, whole.ended_by) == ("interrupt", None)
    for key in ("bursts_received", "packets_received", "symbol_errors", "goodput", "relays", "notes"):
        assert getattr(result, key) == getattr(whole, key)


def test_the_source_stays_close_to_a_destination_that_takes_nothing():
    """All that it has made must arrive before the run can end."""
    made = []

    def watch(session):
        made.append(session.statistics.get("data", {}).get("items_out", 0))
        if made[-1] and made[-20:] == made[-1:] * 20:
            session.cancel()

    dam = Dam(count=0)
    load("te_ciod_4").run(bursts=10**9, extend=lambda graph: graph.splice(dam, after="source"), watch=watch)
    assert 0 < made[-1] < 100


@pytest.mark.slow
@pytest.mark.parametrize("place", ["destination.input", "sink"])
def test_a_second_ctrl_c_stops_at_once_and_calls_nothing_lost(place, monkeypatch):
    monkeypatch.setattr(supervisor, "_STANDSTILL_SECONDS", 1000)
    dam = Dam(count=20 if place == "sink" else 200_000)
    with pytest.raises(KeyboardInterrupt) as caught:
        load("te_ciod_4", CLEAN).run(
            bursts=10**9,
            extend=lambda graph: graph.splice(dam, before=place),
            watch=stalled() if place == "sink" else pressing(1, 2),
        )
    result = caught.value.result
    assert result.bursts_cut_off > 0 and result.packets_received == result.bursts_received > 0
    assert result.bursts_sent == result.bursts_received + result.bursts_cut_off
    assert all(relay["bursts"] <= result.bursts_sent for relay in result.relays)
    assert (result.ser, result.goodput, result.notes) == (0, result.network.packet_rate, [])


def stalled():
    """Presses twice, once bursts wait in front of the destination's check."""
    press = pressing(0, 2)

    def watch(session):
        counts = [session.statistics.get(name, {}) for name in ("counter", "delivered")]
        if counts[0].get("bursts_decided", 0) > counts[1].get("packets", 0) + 30:
            press(session)

    return watch


@pytest.mark.parametrize("hangs", [False, True])
def test_a_stuck_block_is_given_up_and_named(hangs, monkeypatch):
    monkeypatch.setattr(supervisor, "_STANDSTILL_SECONDS", 2.5 if hangs else 0.5)
    monkeypatch.setattr(supervisor, "GRACE_SECONDS", 0.5 if hangs else 60)
    graph = Flowgraph()
    graph.connect(blocks.NullSource(), graph.add(Dam(1, hangs), node="far"), blocks.NullSink())
    with pytest.raises(KeyboardInterrupt) as caught, pytest.warns(TeflowWarning, match="given up.*for dam$"):
        launch(graph, watch=pressing(1, block="null_sink", key="items_in"))
    assert caught.value.result["null_sink"]["items_in"] > 0


def test_a_stalled_pipe_fails_a_timed_run(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "_STANDSTILL_SECONDS", 0.5)
    os.mkfifo(tmp_path / "unread")
    graph = Flowgraph()
    graph.connect(blocks.NullSource(), blocks.FileSink(tmp_path / "unread"))
    with pytest.raises(RunError, match=r"given up.*file_sink"):
        launch(graph, duration=0.1)


@pytest.mark.slow
def test_a_file_that_is_not_whole_leaves_the_old_one_and_blames_nobody(tmp_path):
    random_file(tmp_path / "sent", 50_000_000)
    (tmp_path / "got").write_text("old")
    with Run(tmp_path, "te_ciod_4", *CLEAN_FLAGS, "--input", "sent", "--output", "got", *FILES) as run:
        run.await_bursts(after := moment("file"))
        run.ctrl_c()
        assert run.status() == 130
    assert_nothing_lost(run, after)
    assert "before the file was whole" in run.printed() and "power" not in run.printed() + run.said()
    assert (tmp_path / "got").read_text() == "old" and not list(tmp_path.glob(".*"))


def feed(pipe, data):
    with suppress(OSError, ValueError):
        pipe.write(data)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["got", "-"])
def test_a_pipe_delivers_all_that_was_read(output, tmp_path):
    """Ctrl-C ends the reader of a pipeline too."""
    data = np.random.default_rng(1).bytes(50_000_000)
    pipes = {"stdin": subprocess.PIPE, "bufsize": 0} | ({"stdout": subprocess.PIPE} if output == "-" else {})
    with Run(tmp_path, "te_ciod_4", *CLEAN_FLAGS, "--input", "-", "--output", output, *FILES, **pipes) as run:
        threading.Thread(target=feed, args=(run.stdin, data), daemon=True).start()
        if run.stdout:
            while not run.logged():
                assert run.stdout.read(1 << 16)
        else:
            run.await_bursts(moment("pipe"))
        run.ctrl_c()
        if run.stdout:
            run.stdout.close()
        assert run.status() == 130
    assert_nothing_lost(run, 1)
    assert "warning" not in run.said() and ("verified" in run.printed() + run.said()) == (output == "got")
    if output == "got":
        got = (tmp_path / "got").read_bytes()
        assert data.startswith(got) and f"{len(got):,} bytes until the run was ended" in run.printed()


@pytest.mark.slow
def test_datagrams_that_wait_for_the_link_still_arrive(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 0))
        ends = ["--input", f"udp://{(port := free_ports(1))}", "--output", f"udp://{peer.getsockname()[1]}"]
        with Run(tmp_path, "te_ciod_4", *CLEAN_FLAGS, *ends, *FILES, "--json") as run:
            run.await_bursts(after := moment("udp"))
            with Run(tmp_path, "te_ciod_4", *CLEAN_FLAGS, *ends, *FILES, name="copy") as copy:
                assert copy.status() == 2 and "cannot listen" in copy.said()
            for datagram in (sent := [bytes([number]) * 1000 for number in range(30)]):
                peer.sendto(datagram, ("127.0.0.1", port))
            run.ctrl_c()
            assert run.status() == 130
        peer.setblocking(False)
        assert [peer.recv(2000) for _ in sent] == sent
    assert_nothing_lost(run, after)
    assert json.loads(run.printed())["datagrams"] == {"delivered": 30, "lost": 0}


@pytest.mark.slow
@pytest.mark.parametrize("mixer", ["add", "superpose"])
def test_a_users_own_source_ends_without_cutting_the_traffic(mixer):
    def extend(graph):
        block = blocks.Add() if mixer == "add" else blocks.Superpose()
        graph.splice(block, "mixer", after="source")
        hum = graph.add(blocks.NullSource(sample_rate=1e6), "hum", "source")
        graph.connect(hum, block.ports(In)[-1])
        graph.connect(hum, graph.add(blocks.NullSink(), "tap", "source"))

    with pytest.raises(KeyboardInterrupt) as caught:
        load("te_ciod_4", CLEAN).run(bursts=10**9, extend=extend, watch=pressing(moment(mixer)))
    assert caught.value.result.packets_received == caught.value.result.bursts_sent


@on_radios
@pytest.mark.parametrize("clock", ["reader", "wall"])
def test_a_plain_flowgraph_ends_its_radios_and_their_medium(clock):
    with tempfile.TemporaryDirectory() as folder:
        graph, (a, b) = Flowgraph(), (f"ipc://{folder}/{name}" for name in "ab")
        sender, hearer = (played("usrp", {"clock": clock}, each, serial=each[-1]) for each in (a, b))
        chains = {
            "sender": [blocks.NoiseSource(sample_rate=sender.sample_rate), blocks.RadioSink(sender)],
            "air": [blocks.FromVirtualRadio(a, sender.sample_rate), blocks.ToVirtualRadio(b)],
            "hearer": [blocks.RadioSource(hearer), blocks.NullSink()],
        }
        for node, chain in chains.items():
            graph.connect(*(graph.add(block, node=node) for block in chain))
        with pytest.raises(KeyboardInterrupt) as caught:
            launch(graph, watch=pressing(1, block="null_sink", key="items_in"))
    found = caught.value.result
    assert found["radio_sink"]["items_in"] == found["noise_source"]["items_out"]
    assert found["null_sink"]["items_in"] == found["radio_source"]["items_out"]


@on_radios
def test_a_second_ctrl_c_blames_no_radio():
    with pytest.raises(KeyboardInterrupt) as caught:
        load("virtual_radios", CLEAN).run(
            bursts=10**9,
            extend=lambda graph: graph.splice(Dam(count=300_000), before="destination"),
            watch=pressing(1, 2),
        )
    result = caught.value.result
    assert result.bursts_cut_off > 0 and (result.notes, result.goodput) == ([], result.network.packet_rate)
    assert not any(radio["lost"] for radio in result.radios.values())


def test_a_source_whose_peer_never_came_ends(tmp_path):
    graph = Flowgraph()
    graph.connect(blocks.ZmqSource(free_ports(1)), blocks.FileSink(tmp_path / "got"))
    launch(graph, duration=0.1)
    assert (tmp_path / "got").read_bytes() == b""


@pytest.mark.slow
def test_a_duration_sends_test_bursts_until_it_is_over(tmp_path):
    with Run(tmp_path, "te_ciod_4", *CLEAN_FLAGS, "--duration", "0.01min", *FILES, "--json") as run:
        assert run.status() == 0 and FINISHING not in run.said()
    assert_nothing_lost(run, 1)
    result = json.loads(run.printed())
    assert result["seconds"] > 0.6 and result["ended_by"] == "duration"
    assert result["blocks"]["data"]["packets_total"] > 10**9


def test_a_duration_that_cuts_a_file_short_fails_the_run(tmp_path):
    (tmp_path / "sent").write_bytes(bytes(1 << 26))
    with pytest.raises(RunError, match="duration was over"):
        load("te_ciod_4").run(tmp_path / "sent", tmp_path / "got", duration=0.01)
    assert not (tmp_path / "got").exists()


def test_a_run_may_end_before_its_duration():
    result = load("paper").run(bursts=3, duration="2 h")
    assert (result.bursts_sent, result.ended_by) == (3, None)


def test_durations():
    forms = {"90min": 5400, "1.5 h": 5400, "2 Days": 172_800, "500ms": 0.5, "30": 30, 2.5: 2.5, 1e-5: 1e-5}
    assert {form: parse_duration(form) for form in forms} == forms
    for bad in ("0", -1, "90m", "1,5h", "soon", "", "5 MHz", "1e999", float("nan"), float("inf"), True):
        with pytest.raises(InputError, match="duration"):
            load("paper").run(duration=bad)
    assert_refused(teflow("run", "paper", "--duration", "90m"), "--duration", "90min")


class Hosts(dict):
    """A command for each node, on loopback."""

    def __init__(self, folder, cleanup):
        self._folder, self._cleanup = folder, cleanup
        self._links = ["--set", f"links.port={free_ports(12)}", "--set", "links.timeout=60"]

    def start(self, node, *flags, name=None):
        flags = {"source": flags or ENDLESS, "destination": [*FILES, "--json", *flags]}.get(node, flags)
        arguments = ["te_ciod_4", *CLEAN_FLAGS, *self._links, "--node", node, *flags]
        return self._cleanup.enter_context(Run(self._folder, *arguments, name=name or node))

    def start_all(self, **flags):
        self |= {
            node: self.start(node, *flags.get(node, []))
            for node in ("source", "relay1", "relay2", "destination")
        }
        return self["destination"]

    def statuses(self):
        return {run.status() for run in self.values()}


@pytest.fixture
def hosts(tmp_path):
    with ExitStack() as cleanup:
        yield Hosts(tmp_path, cleanup)


@pytest.mark.slow
@pytest.mark.parametrize("node", ["source", "relay2", "destination"])
def test_ctrl_c_on_any_host_ends_the_run_on_all(node, hosts, tmp_path):
    files = {
        "source": ["--input", random_file(tmp_path / "sent", 20_000_000)],
        "destination": ["--output", "got"],
    }
    destination = hosts.start_all(**files if node == "source" else {})
    destination.await_bursts(after := moment(node))
    hosts[node].ctrl_c()
    assert hosts.statuses() == {130}
    assert_nothing_lost(destination, after)
    assert json.loads(destination.printed())["lost_nodes"] == [] and not (tmp_path / "got").exists()
    assert not [run.said() for run in hosts.values() if "error" in run.said() or "power" in run.said()]


@pytest.mark.slow
def test_a_command_typed_twice_fails_alone_and_a_terminated_relay_leaves_alone(hosts, tmp_path):
    destination = hosts.start_all(source=["--input", f"udp://{free_ports(1) + 20}"])
    destination.await_bursts(1)
    (tmp_path / "run.html").write_text("untouched")
    for node in ("source", "relay1", "destination"):
        copy = hosts.start(node, "--report", "run.html", name="copy")
        assert copy.status() == 2
        assert ("in use" if node == "destination" else f"{node} is running already") in copy.said()
    assert (tmp_path / "run.html").read_text() == "untouched" and "warning: node" not in destination.said()

    (leaving := hosts.pop("relay2")).terminate()
    assert leaving.status() == 130
    destination.await_bursts(len(destination.logged()) + 20)
    hosts["relay1"].kill()
    hosts["relay1"].wait()
    hosts["relay1"] = hosts.start("relay1")  # no copy, though the first has not been silent for long
    until(lambda: "relay1 has joined" in destination.said(), *hosts.values())
    assert "relay1 was restarted" in destination.said()
    hosts["relay1"].ctrl_c()
    assert hosts.statuses() == {130}
    result = json.loads(destination.printed())
    assert sorted(result["lost_nodes"]) == ["relay1", "relay2"] and 0 in destination.logged()


@pytest.mark.slow
def test_a_second_ctrl_c_on_one_host_stops_them_all(hosts):
    dam = ["--set", "blocks.dam={type='endings:Dam', count=200000, before='destination'}"]
    destination = hosts.start_all(source=[*ENDLESS, *dam], relay1=dam, relay2=dam, destination=dam)
    destination.await_bursts(1)
    hosts["source"].ctrl_c()
    until(lambda: FINISHING in destination.said(), destination)
    time.sleep(2 * _ECHO_SECONDS)
    hosts["source"].ctrl_c()
    assert hosts.statuses() == {130}
    sent, received, intact, cut_off, _ = destination.counts()
    assert sent - cut_off == received == intact and cut_off > 0
    assert counts_of(saved_state(destination.folder / "run.html")) == destination.counts()
    assert json.loads(destination.printed())["notes"] == []


@pytest.mark.slow
def test_a_duration_on_one_host_ends_the_run_on_all(hosts):
    destination = hosts.start_all(relay1=["--duration", "0.5"])
    assert hosts.statuses() == {0}
    assert_nothing_lost(destination, 1)


@pytest.mark.parametrize("node", ["main", "elsewhere"])
def test_after_ctrl_c_the_file_holds_what_its_sink_accepted(node, tmp_path):
    """gnuradio#2530"""
    sent, got = random_file(tmp_path / "sent", 8 * 37_075), tmp_path / "got"
    graph, sink = Flowgraph(), blocks.FileSink(got)
    graph.connect(
        blocks.FileSource(sent, repeat=True), Slow(pause_seconds=0.02), graph.add(sink, "sink", node)
    )

    def press_ctrl_c(session):
        if session.statistics.get("sink", {}).get("items_in"):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as caught:
        launch(graph, watch=press_ctrl_c)
    accepted = 8 * caught.value.statistics["sink"]["items_in"]
    assert got.read_bytes() == np.resize(np.fromfile(sent, np.uint8), accepted).tobytes() != b""
