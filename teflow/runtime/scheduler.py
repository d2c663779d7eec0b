"""Runs a graph's blocks in turn on one thread, so that each chunk is still in cache for the next block."""

import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

import zmq

from teflow.errors import RunError, TeflowError
from teflow.runtime._allocator import keep_freed_memory
from teflow.runtime.block import Block
from teflow.runtime.deadlock import Wiring
from teflow.runtime.driver import Driver, connect_messages, connect_stream
from teflow.runtime.faults import failure_of
from teflow.runtime.plan import Plan
from teflow.runtime.ports import In, MessageIn, MessageOut, Out, Port
from teflow.runtime.stream import CHUNK_BYTES

Statistics = dict[str, dict[str, Any]]
"""For each block's name: its counters (calls, items_in, items_out, seconds) and its own `report`."""

_SNAPSHOT_SECONDS = 0.2
_LONGEST_SLEEP_SECONDS = 0.1
_PATIENCE_SECONDS = 1.0
_GLANCE_SECONDS = 0.005
"""How often a graph that is busy looks at the sockets of its idle sources."""
_QUEUED_BYTES = 40 << 20
_POLLIN = int(zmq.POLLIN)


class Scheduler:
    """Call `run` on one thread. `cancel`, `set` and the attributes serve any other thread."""

    def __init__(self, plan: Plan) -> None:
        for block in plan.blocks:
            for port in block.ports(Port):
                port.reset()
        self._wiring = Wiring()
        for source, target in plan.edges:
            if isinstance(source, Out) and isinstance(target, In):
                self._wiring.streams.append((connect_stream(source, target), source, target))
            elif isinstance(source, MessageOut) and isinstance(target, MessageIn):
                connect_messages(source, target)
                self._wiring.messages.append((source, target))
        # A node with hundreds of streams works in smaller chunks, to keep its memory down.
        chunk_bytes = min(
            CHUNK_BYTES, max(CHUNK_BYTES // 8, _QUEUED_BYTES // max(1, len(self._wiring.streams)))
        )
        self._drivers = {block: Driver(block, chunk_bytes) for block in plan.blocks}
        self._sources = [each for each in self._drivers.values() if not each.in_queues]
        self._cancelled = threading.Event()
        self._changes: deque[tuple[Block, Callable[[], None]]] = deque()
        self.statistics: Statistics = {}
        """A recent snapshot, and the final one after the run."""
        self.current: Block | None = None
        """The block that is being called. With `passes`, it shows a watchdog who hangs."""
        self.passes = 0
        self.moves = 0
        """How many passes moved data."""

    def cancel(self) -> None:
        """Stop soon, without flushing. Every block that started is stopped."""
        self._cancelled.set()

    def set(self, block: Block, **parameters: Any) -> None:
        """Change a block's live parameters between two chunks."""
        self._changes.append((block, partial(block.set, **parameters)))

    def wind_down(self, source: Block) -> None:
        """Ask a source to end between two chunks, so that what is under way still arrives."""
        driver = self._drivers[source]
        self._changes.append((source, lambda: None if driver.done else source.wind_down()))

    def waiting(self) -> list[Block]:
        """The blocks that have not finished."""
        return [block for block, driver in self._drivers.items() if not driver.done]

    def run(self) -> Statistics:
        keep_freed_memory()
        try:
            for driver in self._each_driver():
                driver.start()
            self._loop()
        except Exception as error:
            raise self._blame(error) from error
        finally:
            failures = self._stop_all()  # these must not hide the failure that caused them
        failures += [driver.verdict for driver in self._drivers.values() if driver.verdict]
        if failures:
            raise failures[0]
        return self.statistics

    def _loop(self) -> None:
        active = list(self._drivers.values())
        snapshot_due = glance_due = last_move = perf_counter()
        while active and not self._cancelled.is_set():
            moved = ended = False
            for driver in active:
                if driver.bell.rung:
                    self.current = driver.block
                    if driver.step():
                        moved = True
                        if driver.bell.rung and driver.catches_up:
                            driver.catch_up()
                        ended = ended or driver.flushed
            self.passes += 1
            changed = bool(self._changes)
            while self._changes:
                self.current, change = self._changes.popleft()
                change()
            self.current = None
            if ended or changed:
                _rouse(active)
            now = perf_counter()
            if now >= snapshot_due:
                snapshot_due = now + _SNAPSHOT_SECONDS
                self._snapshot()
                for driver in active:  # a block may look after its peer in `ready`
                    driver.bell.rung |= driver.has_ready and not driver.block._wait
            if moved:
                self.moves += 1
                last_move = now
                for driver in self._sources:
                    driver.empty_calls = 0
                    if now >= driver.due:
                        driver.bell.rung = True
                if now >= glance_due:
                    glance_due = now + _GLANCE_SECONDS
                    _await([each for each in self._sources if each.block._wait and not each.bell.rung], 0)
            elif not changed:
                self._idle(active, now - last_move)
                glance_due = perf_counter() + _GLANCE_SECONDS

    def _idle(self, active: list[Driver], idle_seconds: float) -> None:
        waiting = [driver for driver in active if driver.block._wait]
        if self._wiring.grow_a_buffer(only_deadlocked=bool(waiting)):
            return
        if idle_seconds >= _PATIENCE_SECONDS and self._wiring.grow_at_a_fork():
            return
        if waiting:
            _await(waiting, _LONGEST_SLEEP_SECONDS)
        elif listener := self._wiring.listener_to_end(active):
            self.current = listener.block
            listener.end()
            _rouse(active)
        else:
            raise RunError(f"the graph stalled: {self._wiring.describe_stall(active)}")

    def _each_driver(self) -> Iterator[Driver]:
        for block, driver in self._drivers.items():
            self.current = block
            yield driver
        self.current = None

    def _blame(self, error: Exception) -> Exception:
        name = self.current.name if self.current else "the graph"
        if not isinstance(error, TeflowError):
            return failure_of(self.current, error)
        named = self.current is None or re.search(rf"(?<![\w/-]){re.escape(name)}(?![\w/-])", str(error))
        return type(error)(str(error) if named else f"{name}: {error}")

    def _snapshot(self) -> None:
        statistics = {}
        for driver in self._each_driver():
            report = driver.block.report() if driver.started or driver.done else {}
            statistics[driver.block.name] = driver.counters() | report
        self.statistics = statistics

    def _stop_all(self) -> list[Exception]:
        """Stop every block even if one fails to, since a radio must not be left transmitting."""
        failures = []
        for driver in self._each_driver():
            try:
                if driver.started:
                    driver.stop()
            except Exception as error:
                failures.append(self._blame(error))
                failures[-1].__cause__ = error
        try:
            self._snapshot()
        except Exception as error:
            failures.append(self._blame(error))
            failures[-1].__cause__ = error
        self.current = None
        return failures


def _rouse(active: list[Driver]) -> None:
    """Drop the drivers that are done, and let all the others look at what has changed."""
    active[:] = [driver for driver in active if not driver.done]
    for driver in active:
        driver.bell.rung = True


def _await(waiting: list[Driver], most_seconds: float) -> None:
    """Sleep until what one of the blocks gave to `wait_for` has come, and ring the bell of each such block."""
    now, seconds, watchers = perf_counter(), most_seconds, []
    for driver in waiting:
        sources, timeout = driver.block._wait or ((), 0)
        seconds = min(seconds, timeout if driver.bell.rung else driver.due - now)
        watchers += [(source, driver) for source in sources]
    readable = sleep([source for source, _ in watchers], seconds)
    for source, driver in watchers if readable else ():
        if source in readable or (not isinstance(source, int | zmq.Socket) and source.fileno() in readable):
            driver.bell.rung = True
    now = perf_counter()
    for driver in waiting:
        if now >= driver.due:
            driver.bell.rung = True


def sleep(sources: list[Any], seconds: float) -> list[Any]:
    """Until one of the sockets or descriptors is readable, or the time is up. Returns those that are."""
    if sources:
        milliseconds = int(max(seconds, 0.0) * 1000 + 0.999)
        return [each for each, _ in zmq.zmq_poll([(source, _POLLIN) for source in sources], milliseconds)]
    if seconds > 0:
        time.sleep(seconds)
    return []
