"""Runs a graph's blocks in turn on one thread, so that each chunk is still in cache for the next block."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import zmq

from teflow.errors import RunError, TeflowError
from teflow.runtime.block import Block
from teflow.runtime.driver import Driver, connect_messages, connect_stream
from teflow.runtime.plan import Plan
from teflow.runtime.ports import In, MessageIn, MessageOut, Out, Port
from teflow.runtime.stream import MAX_QUEUE_BYTES, Queue

Statistics = dict[str, dict[str, Any]]
"""For each block's name: its counters (calls, items_in, items_out, seconds) and its own `report`."""

_SNAPSHOT_SECONDS = 0.1
_PATIENCE_SECONDS = 1.0


class Scheduler:
    """Call `run` on one thread. `cancel`, `set` and the attributes serve any other thread."""

    def __init__(self, plan: Plan) -> None:
        for block in plan.blocks:
            for port in block.ports(Port):
                port.reset()
        self._edges: dict[Queue, tuple[Out, In]] = {}
        for source, target in plan.edges:
            if isinstance(source, Out) and isinstance(target, In):
                self._edges[connect_stream(source, target)] = (source, target)
            elif isinstance(source, MessageOut) and isinstance(target, MessageIn):
                connect_messages(source, target)
        self._drivers = {block: Driver(block) for block in plan.blocks}
        self._cancelled = threading.Event()
        self._commands: deque[Callable[[], None]] = deque()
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
        self._commands.append(lambda: block.set(**parameters))

    def waiting(self) -> list[Block]:
        """The blocks that have not finished."""
        return [block for block, driver in self._drivers.items() if not driver.done]

    def run(self) -> Statistics:
        try:
            for self.current, driver in self._drivers.items():
                driver.start()
            self._loop()
        except Exception as error:
            raise self._blame(error) from error
        finally:
            self._stop_all()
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
            self.current = None
            self.passes += 1
            while self._commands:
                self._commands.popleft()()
            now = time.monotonic()
            if now >= snapshot_due:
                snapshot_due = now + _SNAPSHOT_SECONDS
                self._snapshot()
            if moved:
                self.moves += 1
                last_move = now
                for driver in active:
                    driver.block._wait = None
            else:
                self._idle(active, now - last_move)

    def _idle(self, active: list[Driver], idle_seconds: float) -> None:
        waits = [driver.block._wait for driver in active if driver.block._wait]
        for driver in active:
            driver.block._wait = None
        if waits:
            if idle_seconds < _PATIENCE_SECONDS or not self._grow_a_queue(only_forks=True):
                timeout = min(_SNAPSHOT_SECONDS, *(timeout for _, timeout in waits))
                _sleep([source for sources, _ in waits for source in sources], max(timeout, 0.0))
        elif not self._grow_a_queue(only_forks=False):
            # Blocks that pass messages in a circle never see their senders end.
            listener = next((each for each in active if each.driven_by_messages and not each.flushed), None)
            if listener is None or any(not each.in_queues and not each.driven_by_messages for each in active):
                raise RunError(self._describe_stall(active))
            self.current = listener.block
            listener.end()
            active[:] = [driver for driver in active if not driver.done]

    def _grow_a_queue(self, only_forks: bool) -> bool:
        """Break a deadlock that only the queues' limits cause: branches that meet again out of step."""
        for queue, (source, target) in sorted(self._edges.items(), key=lambda edge: edge[0].capacity):
            full = queue.size >= queue.capacity and queue.capacity * queue.dtype.itemsize < MAX_QUEUE_BYTES
            starved = any(not other.size for other in self._drivers[target.block].in_queues)
            forks = any(not other.size for other in self._drivers[source.block].out_queues)
            if full and ((starved and forks) or not only_forks):
                queue.capacity *= 2
                return True
        return False

    def _describe_stall(self, active: list[Driver]) -> str:
        for queue, (source, target) in reversed(self._edges.items()):
            if queue.size >= queue.capacity:
                return (
                    f"the graph stalled: {target.block.name} takes nothing more from {source},"
                    f" whose queue has reached the limit of {MAX_QUEUE_BYTES >> 20} MiB"
                )
        return f"the graph stalled: {active[0].block.name} does nothing, but has not called finish() or wait_for()"

    def _blame(self, error: Exception) -> Exception:
        name = self.current.name if self.current else "the graph"
        if not isinstance(error, TeflowError):
            return RunError(f"{name} failed: {type(error).__name__}: {error}")
        return type(error)(str(error) if self.current is None or name in str(error) else f"{name}: {error}")

    def _snapshot(self) -> None:
        statistics = {}
        for self.current, driver in self._drivers.items():
            report = self.current.report() if driver.started or driver.done else {}
            statistics[self.current.name] = driver.counters() | report
        self.current = None
        self.statistics = statistics

    def _stop_all(self) -> None:
        """Stop every block even if one fails to, since a radio must not be left transmitting."""
        failures = []
        for self.current, driver in self._drivers.items():
            try:
                if driver.started:
                    driver.stop()
            except Exception as error:
                failures.append(self._blame(error))
        self.current = None
        if failures:
            raise failures[0]
        try:
            self._snapshot()
        except Exception as error:
            raise self._blame(error) from error


def _sleep(sources: list[Any], seconds: float) -> None:
    if sources:
        zmq.zmq_poll([(source, zmq.POLLIN) for source in sources], int(seconds * 1000 + 0.999))
    else:
        time.sleep(seconds)
