import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import psutil
import pytest
from pydantic import Field

from teflow.blocks.dsp.basic import Head, NullSink, NullSource, VectorSink, VectorSource
from teflow.errors import InputError, RunError, TeflowWarning
from teflow.launching.launcher import launch
from teflow.launching.supervisor import FINISHING
from teflow.runtime import Block, Flowgraph, In, MessageIn, MessageOut, Out

both_placements = pytest.mark.parametrize("placement", ["processes", "threads"])


class Checksum(Block):
    input = In(many=True)

    def start(self):
        self._sums, self._last = [0] * len(self.input.queues), None

    def work(self, *streams):
        self._sums = [
            zlib.crc32(items.tobytes(), crc) for items, crc in zip(streams, self._sums, strict=True)
        ]
        self._last = streams[0][-1]

    def report(self):
        return {"sums": self._sums, "last": self._last, "pid": os.getpid()}


class Offset(Block):
    input = In()
    output = Out()
    amount: int = Field(default=0, ge=0)
    live = ("amount",)

    def work(self, items):
        return items + self.amount


class Faulty(Block):
    """Misbehaves on its third call, and leaves a file when it is stopped."""

    input = In()
    output = Out()
    fault: str = ""
    marker: str = ""

    def start(self):
        self._calls = 0

    def ready(self):
        return self.fault != "refuse"

    def work(self, items):
        self._calls += 1
        if self._calls == 3:
            if self.fault == "input":
                raise InputError("faulty got a bad file")
            if self.fault == "bug":
                raise ZeroDivisionError("oops")
            if self.fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if self.fault == "hang":
                RELEASE.wait(60)
            if self.fault == "warn":
                warnings.warn("mind the gap", TeflowWarning, stacklevel=1)
                self.finish()
        return items

    def stop(self):
        if self.marker:
            Path(self.marker).touch()


RELEASE = threading.Event()


def chain(*blocks):
    graph = Flowgraph()
    graph.connect(*(graph.add(block, node=f"n{index}") for index, block in enumerate(blocks)))
    return graph


@pytest.fixture(autouse=True)
def leaves_nothing(monkeypatch, tmp_path):  # pytest must place tmp_path before the folder moves
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setattr(tempfile, "tempdir", folder)
        monkeypatch.setenv("TMPDIR", folder)
        before = set(psutil.Process().children())
        RELEASE.clear()
        yield
        RELEASE.set()
        assert set(psutil.Process().children()) <= before
        assert not list(Path(folder).glob("teflow-*"))


@pytest.mark.parametrize(
    ("placement", "transport"),
    [("processes", None), ("processes", "tcp"), ("threads", None), ("threads", "ipc"), ("threads", "tcp")],
)
def test_branches_meet_again_in_order(placement, transport):
    items = np.arange(2_000_003, dtype=np.int32)
    graph = Flowgraph()
    source = graph.add(VectorSource(items), node="a")
    sink = graph.add(Checksum(), node="z")
    for amount, node in [(1, "b"), (2, "z"), (3, "a"), (4, "b")]:
        graph.connect(source, graph.add(Offset(amount), node=node), sink)
    statistics = launch(graph, placement=placement, transport=transport)
    assert statistics["checksum"]["sums"] == [zlib.crc32((items + n).tobytes()) for n in (1, 2, 3, 4)]
    assert statistics["checksum"]["node"] == "z"
    assert (statistics["checksum"]["pid"] == os.getpid()) == (placement == "threads")
    assert sum(name.startswith("send:vector_source") for name in statistics) == 2


def test_one_node_runs_in_this_process():
    graph = Flowgraph()
    graph.connect(VectorSource(np.arange(5)), sink := VectorSink())
    assert launch(graph)["vector_sink"]["node"] == "main"
    assert sink.items.tolist() == [0, 1, 2, 3, 4]


@both_placements
def test_a_head_ends_the_nodes_upstream(placement):
    statistics = launch(chain(NullSource(), Offset(), Head(1_000_000), NullSink()), placement=placement)
    assert statistics["null_sink"]["items_in"] == 1_000_000


class Announce(Block):
    input = In()
    output = MessageOut()

    def work(self, items):
        for item in items:
            self.output.post((int(item), 1j))


class Collect(Block):
    input = MessageIn()

    def start(self):
        self._seen = []

    def on_input(self, message):
        self._seen.append(message)

    def report(self):
        return {"seen": list(self._seen)}


@both_placements
def test_messages_cross_nodes(placement):
    statistics = launch(chain(VectorSource(np.arange(3000)), Announce(), Collect()), placement=placement)
    assert statistics["collect"]["seen"] == [(n, 1j) for n in range(3000)]


@pytest.mark.slow
@both_placements
@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        ("input", InputError, "^faulty got a bad file$"),
        ("bug", RunError, r"^faulty failed: ZeroDivisionError: oops \(.*test_launcher.py, line \d+\)$"),
        ("hang", RunError, "faulty on node n2 has hung"),
        ("refuse", RunError, "faulty is never ready"),
    ],
)
def test_the_root_cause_is_raised_and_blocks_are_stopped(placement, fault, kind, message, tmp_path):
    graph = Flowgraph()
    graph.connect(
        graph.add(NullSource(), node="n0"),
        graph.add(Faulty(marker=str(tmp_path / "bystander")), "bystander", node="n1"),
        graph.add(Faulty(fault, str(tmp_path / "faulty")), node="n2"),
        graph.add(NullSink(), node="n3"),
    )
    with pytest.raises(kind, match=message) as caught:
        launch(graph, placement=placement, stall_seconds=1 if fault in ("hang", "refuse") else 60)
    assert type(caught.value) is kind
    assert caught.value.statistics["null_source"]["items_out"] > 0
    assert (tmp_path / "bystander").exists()
    assert (tmp_path / "faulty").exists() or (placement, fault) == ("threads", "hang")


def test_a_killed_node_is_named():
    with pytest.raises(RunError, match="node n1 was killed by SIGKILL"):
        launch(chain(NullSource(), Faulty("kill"), NullSink()))


@both_placements
def test_warnings_reach_the_caller(placement):
    with pytest.warns(TeflowWarning, match="mind the gap"):
        launch(chain(NullSource(), Faulty("warn"), NullSink()), placement=placement)


class Hoard(Block):
    """Holds its whole input back until the end."""

    input = In()
    output = Out()
    ratio = None

    def start(self):
        self._parts = []

    def work(self, items):
        self._parts.append(items)

    def flush(self):
        return np.concatenate(self._parts)


def test_queues_grow_when_branches_on_several_nodes_are_out_of_step():
    items = np.arange(2_000_000, dtype=np.int32)
    graph = Flowgraph()
    source, sink = graph.add(VectorSource(items), node="a"), graph.add(Checksum(), node="c")
    graph.connect(source, graph.add(Hoard(), node="b"), sink)
    graph.connect(source, sink)
    assert launch(graph)["checksum"]["sums"] == [zlib.crc32(items.tobytes())] * 2


class Patient(Block):
    output = Out(np.int32)

    def start(self):
        self._due = time.monotonic() + 1.5

    def work(self):
        self.wait_for()
        if time.monotonic() > self._due:
            self.finish()
            return np.ones(1, np.int32)


def test_waiting_for_the_outside_world_is_no_stall():
    assert launch(chain(Patient(), NullSink()), stall_seconds=1)["null_sink"]["items_in"] == 1


@both_placements
def test_a_session_sets_and_cancels(placement):
    def watch(session):
        for block, parameters in [("offset", {"amount": -1}), ("offset", {"size": 1}), ("ofset", {})]:
            with pytest.raises(InputError):
                session.set(block, **parameters)
        session.set("offset", amount=7)
        if session.statistics.get("checksum", {}).get("last") == 7:
            session.cancel()

    statistics = launch(chain(NullSource("int32"), Offset(), Checksum()), placement=placement, watch=watch)
    assert statistics["checksum"]["last"] == 7


def test_a_failing_watch_still_stops_the_blocks(tmp_path):
    with pytest.raises(ZeroDivisionError):
        launch(
            chain(NullSource(), Faulty(marker=str(tmp_path / "stopped")), NullSink()), watch=lambda _: 1 / 0
        )
    assert (tmp_path / "stopped").exists()


@pytest.mark.parametrize(
    "options", [{"placement": "thread"}, {"transport": "udp"}, {"transport": "inproc"}, {"stall_seconds": 0}]
)
def test_bad_options(options):
    with pytest.raises(InputError):
        launch(chain(NullSource(), NullSink()), **options)


ENDLESS = """
import runpy, sys
globals().update(runpy.run_path(sys.argv[1]))
def watch(session):
    if session.statistics.get("null_sink", {}).get("items_in"):
        print("running", flush=True)
try:
    launch(chain(NullSource(), Faulty(marker=sys.argv[2]), NullSink()), watch=watch)
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, "SIGINT"), (os.kill, "SIGINT"), (os.killpg, "SIGTERM"), (os.kill, "SIGKILL")],
)
def test_signals_leave_nothing_behind(send, number, tmp_path):
    command = [sys.executable, "-c", ENDLESS, __file__, tmp_path / "stopped"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, process_group=0) as parent:
        try:
            assert parent.stdout.readline() == b"running\n"
            send(parent.pid, signal.Signals[number])
            _, complaints = parent.communicate(timeout=30)  # the pipes close only when the children exit too
        finally:
            parent.kill()
    assert parent.returncode == (-signal.SIGKILL if number == "SIGKILL" else 130)
    assert complaints.decode().splitlines() == [FINISHING] * (number != "SIGKILL")
    assert (tmp_path / "stopped").exists()
