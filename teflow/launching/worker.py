"""Runs one node: its scheduler on the calling thread, and beside it an agent that talks to the supervisor."""

import socket
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

import zmq

from teflow.blocks.io.probe import Watch, set_watches
from teflow.errors import RunError, warn
from teflow.launching.control import REPORT_SECONDS, Refusal, Report, decode_command, describe_failure
from teflow.launching.partition import is_link, stop_awaiting
from teflow.runtime.block import Block
from teflow.runtime.driver import Driver
from teflow.runtime.plan import Plan
from teflow.runtime.scheduler import Scheduler, Statistics, sleep
from teflow.transport.sockets import DONTWAIT, Endpoint
from teflow.transport.values import WireError


class _NodeScheduler(Scheduler):
    """Also notes what it waits for, since only the supervisor can see a deadlock that spans nodes."""

    blocked_at = -1  # the count of moves when only links were awaited
    refusing: tuple[str, ...] = ()
    may_grow = False

    def _idle(self, active: list[Driver], idle_seconds: float) -> None:
        own = [driver for driver in active if driver.bell.rung or driver.block._wait]
        own = [driver for driver in own if not is_link(driver.block.name)]
        self.refusing = tuple(driver.block.name for driver in own if driver.refused)
        self.blocked_at = -1 if any(driver.block._wait for driver in own) else self.moves
        if self.may_grow:
            self.may_grow = False
            if self._wiring.grow_a_buffer(only_deadlocked=False):
                return
        super()._idle(active, idle_seconds)


class Worker:
    def __init__(self, node: str, plan: Plan, control_address: str) -> None:
        self.node = node
        self.scheduler = _NodeScheduler(plan)
        self.warnings: deque[str] = deque()
        """Those to pass on to the supervisor."""
        self.failure: BaseException | None = None
        self.running = False
        self.signal: str | None = None
        self._blocks = {block.name: block for block in plan.blocks}
        self._plan = plan
        self._address = control_address
        self._over = False
        self._told: Statistics | None = None
        self._refusals: deque[Refusal] = deque()

    def run(self, abandoned: Callable[[], bool]) -> None:
        """Returns once the supervisor has the last report. `abandoned` says that it will never ask for it."""
        bell, ear = socket.socketpair()
        agent = threading.Thread(
            target=self._serve, args=(ear, abandoned), name=f"{self.node}-agent", daemon=True
        )
        with bell:
            agent.start()
            try:
                self.running = True
                self.scheduler.run()
            except BaseException as error:
                self.fail(error)
            finally:
                self.running, self._over = False, True
            bell.shutdown(socket.SHUT_WR)
        agent.join()

    def fail(self, error: BaseException) -> None:
        """Stop the node. The first reason is the one that is reported."""
        self.failure = self.failure or error
        self.scheduler.cancel()

    def _serve(self, ear: socket.socket, abandoned: Callable[[], bool]) -> None:
        control = Endpoint.connect(self._address, heartbeats=False)
        try:
            told_all = False
            while not abandoned():
                if control.socket.poll(0, zmq.POLLOUT):
                    if not told_all:
                        told_all = self._over
                        control.socket.send(self._report(final=told_all), DONTWAIT)
                    sleep([control.socket] + [ear.fileno()] * (not told_all), REPORT_SECONDS)
                else:
                    control.socket.poll(int(REPORT_SECONDS * 1000), zmq.POLLOUT)
                while control.socket.poll(0):
                    if not self._obey(**decode_command(control.socket.recv())):
                        return
        except zmq.Again:
            pass  # the supervisor has just gone
        finally:
            self.scheduler.cancel()
            control.close()
            ear.close()

    def _obey(
        self,
        verb: str,
        block: str = "",
        node: str = "",
        parameters: dict[str, Any] | None = None,
        watches: dict[str, Any] | None = None,
    ) -> bool:
        if verb == "set":
            forgiving: Any = _Forgiving(self._blocks[block], self._refusals)
            self.scheduler.set(forgiving, **parameters or {})
        elif verb == "watch":
            set_watches(self._plan.blocks, {name: Watch(**each) for name, each in (watches or {}).items()})
        elif verb == "drop":
            stop_awaiting(self._plan, node)
        elif verb == "grow":
            self.scheduler.may_grow = True
        elif verb == "wind_down":
            self.scheduler.wind_down(self._blocks[block])
        elif verb == "cancel":
            self.scheduler.cancel()
        return verb != "exit"

    def _report(self, final: bool) -> bytes:
        scheduler = self.scheduler
        current = scheduler.current
        told, self._told = self._told, scheduler.statistics
        report = Report(
            self.node,
            self._told if final or self._told is not told else {},
            current.name if current else None,
            scheduler.passes,
            scheduler.moves,
            scheduler.blocked_at == scheduler.moves,
            [block.name for block in scheduler.waiting() if not is_link(block.name)],
            list(scheduler.refusing),
            [self.warnings.popleft() for _ in range(len(self.warnings))],
            describe_failure(self.failure) if self.failure else None,
            final,
            self.signal,
            [self._refusals.popleft() for _ in range(len(self._refusals))],
        )
        try:
            return report.encode()
        except (WireError, RuntimeError) as error:
            # RuntimeError: a block's report shares a dict that the block is changing. The next will do.
            if isinstance(error, WireError):
                self.fail(RunError(f"node {self.node} cannot send its blocks' reports: {error}"))
                report.failure = describe_failure(self.failure or error)
            report.statistics = {}
            return report.encode()


class _Forgiving:
    """Stands for a block in `Scheduler.set`, so that a value which the running block refuses is undone."""

    def __init__(self, block: Block, refusals: deque[Refusal]) -> None:
        self.name, self._block, self._refusals = block.name, block, refusals

    def set(self, **parameters: Any) -> None:
        before = {key: getattr(self._block, key) for key in parameters}
        try:
            self._block.set(**parameters)
        except ValueError as error:
            self._block.set(**before)
            self._refusals.append((self.name, before, str(error)))
            warn(f"{self.name} keeps its settings: {error}")
