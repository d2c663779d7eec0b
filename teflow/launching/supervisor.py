"""Follows the nodes of a run: gathers their reports, passes on commands, and decides how the run ends."""

import contextlib
import copy
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import zmq

from teflow.blocks.io.probe import Watches, watches_of
from teflow.errors import CutShortError, InputError, RunError, TeflowError, announce, suggest, warn
from teflow.launching.control import (
    REPORT_SECONDS,
    Report,
    RunningClock,
    encode_command,
    judge_loss,
    mark_lost,
    rebuild_failure,
)
from teflow.launching.ending import Ending, Stage
from teflow.launching.hosts import GRACE_SECONDS, ProcessHost, ThreadHost
from teflow.launching.partition import is_link
from teflow.runtime.block import Block, live_parameters
from teflow.runtime.plan import Plan
from teflow.runtime.scheduler import Statistics
from teflow.transport import LinkLostError, WireError
from teflow.transport.sockets import DONTWAIT, Endpoint

Host = ProcessHost | ThreadHost

_GROW_AFTER_SECONDS = 0.3
_LEAST_SILENCE_SECONDS = 2.0
_STANDSTILL_SECONDS = 10.0
"""A wind-down in which nothing has moved for so long is given up."""
FINISHING = "finishing what is under way; a second Ctrl-C stops at once"


class Session:
    """A run in progress. Any thread may use it."""

    def __init__(self, parts: Mapping[str, Plan]) -> None:
        self.statistics: Statistics = {}
        """For each block that has reported: its counters, its own report and its "node"."""
        self.cancelled = False
        self.watches = watches_of(block for plan in parts.values() for block in plan.blocks)
        """The probes that this host's page wants to see. Assign to it to change them."""
        self.watches_from_afar: Watches = {}
        """Those of the coordinator's page, if that is on another host."""
        self.refusals: dict[str, str] = {}
        """Why a running block refused its last change, though the value was valid by its declaration."""
        self._blocks: dict[str, tuple[str, Block]] = {
            block.name: (node, block)
            for node, plan in parts.items()
            for block in plan.blocks
            if not is_link(block.name)
        }
        self._commands: dict[str, deque[bytes]] = {node: deque() for node in parts}
        self._lock = threading.Lock()

    def set(self, block_name: str, /, **parameters: Any) -> None:
        """Change a block's live parameters between two chunks. A bad value raises InputError here."""
        if block_name not in self._blocks:
            raise InputError(f"no block is called {block_name!r}; {suggest(block_name, self._blocks)}")
        with self._lock:
            node, block = self._blocks[block_name]
            understudy = copy.copy(block)
            try:
                understudy.set(**parameters)
                command = encode_command("set", block=block_name, parameters=parameters)
            except InputError:
                raise
            except (ValueError, WireError) as error:
                raise InputError(f"{block_name}: {error}") from None
            self._blocks[block_name] = node, understudy
            self._commands[node].append(command)
            self.refusals.pop(block_name, None)

    def settings(self, block_name: str) -> dict[str, Any]:
        """A block's live parameters, with the changes that were made by `set`."""
        return live_parameters(self._blocks[block_name][1])

    def _note_refusal(self, block_name: str, kept: dict[str, Any], cause: str) -> None:
        with self._lock, contextlib.suppress(ValueError):  # a value that is not plain arrives as text
            self.refusals[block_name] = cause
            node, block = self._blocks[block_name]
            (understudy := copy.copy(block)).set(**kept)
            self._blocks[block_name] = node, understudy

    def _note_loss(self, node: str, cause: str) -> None:
        names = [name for name, (home, _) in self._blocks.items() if home == node]
        self.statistics = mark_lost(self.statistics, node, names, cause)

    def cancel(self) -> None:
        """Stop every block soon, without flushing. `launch` then returns as usual."""
        self.cancelled = True


class Rules(NamedTuple):
    stall_seconds: float
    wind_down_order: Mapping[str, Collection[str]]
    duration: float | None = None
    dispensable: Collection[str] = ()
    sees_every_node: bool = True
    """If not, a node that waits for its links is no sign of a deadlock."""
    others_know: Callable[[], bool] = lambda: True
    """Whether the other hosts' coordinator has learnt that the run is to end. No source ends before that."""


@dataclass
class _Node:
    host: Host
    report: Report
    commands: deque[bytes]
    identity: bytes | None = None
    heard_at: float = 0.0
    stepped_at: float = 0.0
    over: bool = False


class Supervisor:
    def __init__(
        self, session: Session, hosts: Mapping[str, Host], control: Endpoint, rules: Rules, ending: Ending
    ) -> None:
        self.failures: list[TeflowError] = []
        self._session, self._socket, self._stall_seconds = session, control.socket, rules.stall_seconds
        self._rules, self._ending = rules, ending
        self._nodes = {
            name: _Node(host, Report(name), session._commands[name]) for name, host in hosts.items()
        }
        self._clock = RunningClock()
        self._now = self._moved_at = self._grown_at = 0.0
        self._cancelled_at: float | None = None
        self._interrupted: set[str] = set()
        self._running_since: float | None = None
        self._ending_at: float | None = None
        self._flowed_at = 0.0
        self._announced = False
        self._watches = session.watches
        self._untold = {
            name: first for name, first in rules.wind_down_order.items() if name in session._blocks
        }

    def run(self, watch: Callable[[Session], None] | None) -> None:
        """Returns when every node is over. If it raises, call it again to see the nodes stopped."""
        watch_due = 0.0
        while not all(node.over for node in self._nodes.values()):
            self._socket.poll(int(1000 * max(0.001, watch_due - self._now)))
            self._now = self._clock()
            while self._socket.poll(0):
                identity, data, *_ = self._socket.recv_multipart()
                if data:
                    self._hear(identity, Report.decode(data))
            if self._now >= watch_due:
                watch_due = self._now + REPORT_SECONDS
                self._check_hosts()
                if self._cancelled_at is None:
                    self._check_calls()
                    self._check_deadlock()
                    self._check_duration()
                if watch:
                    watch(self._session)
                self._pass_on_watches()
            if self._ending.stage is Stage.STOPPED:
                self._session.cancel()
            if self.failures or self._session.cancelled:
                self._stop_nodes()
            elif self._ending.stage:
                self._wind_down()
            self._send_commands()

    def root_cause(self) -> TeflowError | None:
        """A lost link is as a rule only the echo of another failure, or of the run being cancelled."""
        causes = [error for error in self.failures if not isinstance(error, LinkLostError)]
        return next(iter(causes or ([] if self._session.cancelled else self.failures)), None)

    def _hear(self, identity: bytes, report: Report) -> None:
        node = self._nodes[report.node]
        before, node.report = node.report, report
        node.identity, node.heard_at = identity, self._now
        if (report.passes, report.current) != (before.passes, before.current):
            node.stepped_at = self._now
        if report.moves != before.moves or report.final:
            self._flowed_at = self._now
        if report.moves != before.moves or report.final or not report.blocked:
            self._moved_at = self._now
        fresh = {name: values | {"node": report.node} for name, values in report.statistics.items()}
        self._session.statistics = self._session.statistics | fresh
        if report.failure and not before.failure:
            failure = rebuild_failure(report.failure)
            if not (self._ending.stage and isinstance(failure, CutShortError)):
                self.failures.append(failure)
        if report.signal and not (before.signal or self._ending.interrupted):
            self.failures.append(RunError(f"node {report.node} was stopped by {report.signal}"))
        if report.final:
            node.over = True
            if self._cancelled_at is not None:
                self._cancelled_at = self._now  # on threads, radios close one after another
            node.commands.append(encode_command("exit"))
            self._send_commands()
        for refusal in report.refusals:
            self._session._note_refusal(*refusal)
        for message in report.warnings:
            warn(message)

    def _live(self) -> list[tuple[str, _Node]]:
        return [(name, node) for name, node in self._nodes.items() if not node.over]

    def _pass_on_watches(self) -> None:
        if (watches := self._session.watches_from_afar | self._session.watches) != self._watches:
            self._watches = watches
            command = encode_command("watch", watches={name: vars(each) for name, each in watches.items()})
            for _, node in self._live():
                node.commands.append(command)

    def _check_hosts(self) -> None:
        for name, node in self._live():
            if fate := node.host.fate():
                node.over = True
                self._session._note_loss(name, fate)
                if failure := judge_loss(name, fate, () if self.failures else self._rules.dispensable):
                    self.failures.append(failure)
                else:
                    for _, other in self._live():
                        other.commands.append(encode_command("drop", node=name))

    def _check_calls(self) -> None:
        for name, node in self._live():
            seconds = f"{self._stall_seconds:g} s"
            if self._now - node.heard_at > max(self._stall_seconds, _LEAST_SILENCE_SECONDS):
                cause = f"node {name} has been silent for {seconds}"
            elif node.report.current and node.heard_at - node.stepped_at > self._stall_seconds:
                cause = f"{node.report.current} on node {name} has hung in one call for {seconds}"
            else:
                continue
            self.failures.append(RunError(f"the graph stalled: {cause}"))
            self._interrupt(name, node)

    def _check_deadlock(self) -> None:
        live = [node for _, node in self._live()]
        if not (live and self._rules.sees_every_node and all(node.report.blocked for node in live)):
            return
        # Every node must have gone on looking for work, in vain, for all of this time.
        idle_seconds = min(node.stepped_at for node in live) - self._moved_at
        refusing = [name for node in live for name in node.report.refusing]
        if idle_seconds > max(self._stall_seconds, 3 * _GROW_AFTER_SECONDS):
            waits = [
                f"{', '.join(node.report.waiting)} on node {node.report.node}"
                for node in live
                if node.report.waiting
            ]
            cause = (
                f"{refusing[-1]} is never ready, but has not called wait_for()"
                if refusing
                else f"these wait for each other: {'; '.join(waits):.400}"
            )
            self.failures.append(RunError(f"the graph stalled: {cause}"))
        elif not refusing and min(idle_seconds, self._now - self._grown_at) > _GROW_AFTER_SECONDS:
            # Branches that meet again out of step need only a longer queue.
            self._grown_at = self._now
            for node in live:
                node.commands.append(encode_command("grow"))

    def _check_duration(self) -> None:
        if self._running_since is None:
            if all(node.report.passes for _, node in self._live()):
                self._running_since = time.monotonic()
        elif self._rules.duration and time.monotonic() - self._running_since >= self._rules.duration:
            self._ending.reach(Stage.TIME_UP)

    def _wind_down(self) -> None:
        if self._ending_at is None:
            self._ending_at = self._flowed_at = self._now
        if self._ending.interrupted and not self._announced:
            self._announced = True
            announce(FINISHING)
        if not (live := [node for _, node in self._live()]):
            return
        waiting = [name for node in live for name in node.report.waiting]
        if self._rules.others_know():
            all_reported = all(node.identity for node in live)
            for name, first in list(self._untold.items()):
                if not first or (all_reported and set(first).isdisjoint(waiting)):
                    del self._untold[name]
                    home = self._nodes[self._session._blocks[name][0]]
                    home.commands.append(encode_command("wind_down", block=name))
        # A node that gets no CPU is not to blame. Nor, with nobody waiting, is one long call.
        seen_at = min(node.heard_at if self._ending.interrupted else node.stepped_at for node in live)
        if seen_at - self._flowed_at > _STANDSTILL_SECONDS:
            cause = f"nothing moved for {_STANDSTILL_SECONDS:g} s"
        elif self._now - self._ending_at > self._stall_seconds:
            cause = f"it took more than {self._stall_seconds:g} s"
        else:
            return
        hung = [
            node.report.current for node in live if node.stepped_at < node.heard_at - _LEAST_SILENCE_SECONDS
        ]
        culprits = list(filter(None, hung)) or [name for node in live for name in node.report.refusing]
        blamed = ", ".join(culprits or waiting) or "another node"
        self.failures.append(RunError(f"what was under way was given up: {cause}, waiting for {blamed:.400}"))

    def _stop_nodes(self) -> None:
        if self._cancelled_at is None:
            self._cancelled_at = self._now
            for _, node in self._live():
                node.commands.append(encode_command("cancel"))
        for name, node in self._live():
            if self._now - self._cancelled_at > 2 * GRACE_SECONDS:
                node.host.kill()
            elif self._now - self._cancelled_at > GRACE_SECONDS and name not in self._interrupted:
                self.failures.append(
                    RunError(f"{node.report.current or 'a block'} on node {name} did not stop")
                )
                self._interrupt(name, node)

    def _interrupt(self, name: str, node: _Node) -> None:
        self._interrupted.add(name)
        node.host.interrupt()

    def _send_commands(self) -> None:
        for node in self._nodes.values():
            while node.identity and node.commands:
                try:
                    self._socket.send_multipart([node.identity, node.commands.popleft()], DONTWAIT)
                except zmq.ZMQError as error:
                    if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                        raise
