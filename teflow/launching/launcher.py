"""Runs a flowgraph with each of its nodes in a process or on a thread."""

import gc
import itertools
import secrets
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Literal

import zmq

from teflow._support.folders import socket_folder
from teflow._support.forking import can_fork
from teflow._support.units import parse_duration
from teflow.errors import InputError, RunError, suggest, warn
from teflow.launching.ending import Ending, Stage, heeding_signals, interrupt_with
from teflow.launching.hosts import GRACE_SECONDS, ProcessHost, ThreadHost
from teflow.launching.open_files import allow_many_open_files
from teflow.launching.partition import PATIENCE_SECONDS, Route, give_up_on_the_absent, partition
from teflow.launching.supervisor import Host, Rules, Session, Supervisor
from teflow.launching.wind_down import keep_traffic_close, wind_down_order
from teflow.launching.worker import Worker
from teflow.runtime import Flowgraph
from teflow.runtime.plan import Plan
from teflow.runtime.ports import Port
from teflow.runtime.scheduler import Statistics
from teflow.transport.sockets import Endpoint


def launch(
    graph: Flowgraph,
    *,
    placement: Literal["processes", "threads"] = "processes",
    transport: Literal["inproc", "ipc", "tcp"] | None = None,
    stall_seconds: float = 60,
    watch: Callable[[Session], None] | None = None,
    duration: float | str | None = None,
) -> Statistics:
    """Run the graph until its streams end, and return each block's counters, report and node.

    The first failure stops every node, and is raised with the latest `statistics` attached. Ctrl-C, SIGTERM and
    SIGHUP, unless the application handles or ignores them, end the sources and let what is under way arrive. A second
    Ctrl-C stops at once. KeyboardInterrupt is then raised, with the statistics as its `result`.
    Blocks in other processes leave this process's copies of them as they were.

    Args:
        graph: What to run.
        placement: What each node runs in.
        transport: The links between nodes. By default the fastest that can join them.
        stall_seconds: The run fails if nothing moves for so many seconds.
        watch: Gets the running session on this thread, about ten times a second.
        duration: End the sources once the nodes have run for so many seconds, or for a time such as "90 min".
    """
    _check_options(placement, transport, stall_seconds)
    plan = graph.plan()
    keep_traffic_close(plan, graph.nodes)
    rules = Rules(stall_seconds, wind_down_order(plan), parse_duration(duration), graph.dispensable)
    several = len({graph.nodes[block] for block in plan.blocks}) > 1
    forks = placement == "processes" and several and can_fork()
    local: Literal["ipc", "inproc"] = "ipc" if forks else "inproc"
    with heeding_signals() as ending, ending.deferring(), ExitStack() as cleanup:
        addresses = _Addresses(cleanup)

        def route(output: Port, there: str) -> Route:
            dispensable = graph.dispensable & {graph.nodes[output.block], there}
            return Route(addresses.new(transport or local), PATIENCE_SECONDS if dispensable else None)

        parts = partition(plan, graph.nodes, route)
        for part in parts.values():
            give_up_on_the_absent(part)  # nobody restarts a node here
        folder = addresses.folder() if forks else None
        return supervise(parts, addresses.new(local), folder, ending, rules, watch)


def supervise(
    parts: dict[str, Plan],
    control_address: str,
    folder: str | None,
    ending: Ending,
    rules: Rules,
    watch: Callable[[Session], None] | None,
) -> Statistics:
    """Run each part to its end: in a process if there is a `folder` for their sockets, else on a thread."""
    allow_many_open_files()
    session = Session(parts)
    with ExitStack() as cleanup:
        # A full collection over Numba's objects would hold a relay up for longer than its gap.
        if not folder and not gc.get_freeze_count():  # else they are the application's to thaw
            gc.freeze()
            cleanup.callback(gc.unfreeze)
        hosts: dict[str, Host] = {}
        cleanup.callback(_kill, hosts)
        for node, part in parts.items():
            worker = Worker(node, part, control_address)
            hosts[node] = ProcessHost(worker, folder) if folder else ThreadHost(worker)
        control = Endpoint.bind(control_address, heartbeats=False)
        cleanup.callback(control.close)
        supervisor = Supervisor(session, hosts, control, rules, ending)
        try:
            supervisor.run(watch)
        except RunError as failure:  # as when another host is lost
            supervisor.failures.insert(0, failure)
            supervisor.run(None)
        except BaseException:
            session.cancel()
            supervisor.run(None)
            raise
        finally:
            _await_exits(hosts)
    names = [
        block.name for part in parts.values() for block in part.blocks if block.name in session.statistics
    ]
    statistics = {name: session.statistics[name] for name in names} | session.statistics
    error = supervisor.root_cause()
    if ending.interrupted:
        if error:
            ending.reach(Stage.STOPPED)
            warn(str(error))
        raise interrupt_with(statistics)
    if error:
        error.statistics = statistics  # type: ignore[attr-defined]
        raise error
    return statistics


def _check_options(placement: str, transport: str | None, stall_seconds: float) -> None:
    if placement not in (placements := ("processes", "threads")):
        raise InputError(f"unknown placement {placement!r}; {suggest(str(placement), placements)}")
    if transport not in (None, *(transports := ("inproc", "ipc", "tcp"))):
        raise InputError(f"unknown transport {transport!r}; {suggest(str(transport), transports)}")
    if (placement, transport) == ("processes", "inproc"):
        raise InputError("inproc links cannot join processes; use ipc or tcp, or place the nodes on threads")
    if transport == "ipc" and not zmq.has("ipc"):
        raise InputError("ZeroMQ has no ipc links on this system; use tcp")
    if not stall_seconds > 0:
        raise InputError(f"stall_seconds must be above 0, not {stall_seconds}")


class _Addresses:
    """Hands out addresses that belong to this run alone, until `cleanup` unwinds."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._numbers = itertools.count()
        self._folder: str | None = None

    def new(self, transport: str) -> str:
        if transport == "ipc":
            return f"ipc://{self.folder()}/{next(self._numbers)}"
        if transport == "tcp":
            return f"tcp://127.0.0.1:{self._reserve_port()}"
        return f"inproc://{secrets.token_hex(8)}"

    def folder(self) -> str:
        if self._folder is None:
            self._folder = tempfile.mkdtemp(prefix="teflow-", dir=socket_folder())
            self._cleanup.callback(shutil.rmtree, self._folder, ignore_errors=True)
        return self._folder

    def _reserve_port(self) -> int:
        """Linux gives nobody else a bound port, yet lets ZeroMQ bind it too while we do not listen."""
        holder = self._cleanup.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port: int = holder.getsockname()[1]
        if sys.platform != "linux":
            holder.close()
        return port


def _await_exits(hosts: dict[str, Host]) -> None:
    deadline = time.monotonic() + GRACE_SECONDS
    while not all(host.fate() for host in hosts.values()) and time.monotonic() < deadline:
        time.sleep(0.001)


def _kill(hosts: dict[str, Host]) -> None:
    for host in hosts.values():
        host.kill()
