"""Runs a graph's blocks in turn on one thread, so that each chunk is still in cache for the next block."""

import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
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

_SNAPSHOT_SECONDS = 0.1
_PATIENCE_SECONDS = 1.0
_QUEUED_BYTES = 40 << 20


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
        snapshot_due = last_move = time.monotonic()
        while active and not self._cancelled.is_set():
            moved = False
            for driver in active:
                self.current = driver.block
                if driver.step():
                    moved = True
                    if driver.done:
                        active = [each for each in active if each is not driver]
            self.passes += 1
            changed = bool(self._changes)
            while self._changes:
                self.current, change = self._changes.popleft()
                change()
            self.current = None
            now = time.monotonic()
            if now >= snapshot_due:
                snapshot_due = now + _SNAPSHOT_SECONDS
                self._snapshot()
            if moved:
                self.moves += 1
                last_move = now
                for driver in active:
                    driver.block._wait, driver.empty_calls = None, 0
            elif not changed:
                self._idle(active, now - last_move)

    def _idle(self, active: list[Driver], idle_seconds: float) -> None:
        waits = [driver.block._wait for driver in active if driver.block._wait]
        grown = self._wiring.grow_a_buffer(only_deadlocked=bool(waits))
        for driver in active:
            driver.block._wait = None
        if grown or (idle_seconds >= _PATIENCE_SECONDS and self._wiring.grow_at_a_fork()):
            return
        if waits:
            timeout = min(_SNAPSHOT_SECONDS, *(timeout for _, timeout in waits))
            sleep([source for sources, _ in waits for source in sources], timeout)
        elif listener := self._wiring.listener_to_end(active):
            self.current = listener.block
            listener.end()
            active[:] = [driver for driver in active if not driver.done]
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


def sleep(sources: list[Any], seconds: float) -> None:
    """Until one of the sockets or descriptors is readable, or the time is up."""
    seconds = max(seconds, 0.0)
    if sources:
        zmq.zmq_poll([(source, zmq.POLLIN) for source in sources], int(seconds * 1000 + 0.999))
    else:
        time.sleep(seconds)
