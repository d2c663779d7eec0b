"""How nodes on different hosts keep track of each other.

One node keeps the roll. The others report to it a few times a second, and each report is answered with
how the run stands. Those reports are also the heartbeats by which a dead node is named.
"""

import contextlib
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal

import zmq
from pydantic import BaseModel, ValidationError

from teflow.errors import InputError, RunError, warn
from teflow.runtime.scheduler import Statistics
from teflow.transport.sockets import DONTWAIT, Endpoint
from teflow.transport.values import WireError, pack, unpack


class _Counters(BaseModel, extra="allow"):
    node: str
    calls: int
    items_in: int
    items_out: int
    seconds: float


class Answer(BaseModel):
    """From a node to the roll."""

    version: Literal[1] = 1
    node: str
    fingerprint: str
    state: Literal["waiting", "running", "done", "failed"]
    error: str = ""
    statistics: dict[str, _Counters] = {}


class Standing(BaseModel):
    """From the roll to a node."""

    version: Literal[1] = 1
    state: Literal["waiting", "running", "over", "refused"] = "waiting"
    error: str = ""
    missing: list[str] = []
    draining: bool = False
    """A node that the run needs has finished, so it is no use waiting for one that is away."""
    noted: bool = False
    """The roll has this node's last report."""


class _Clock:
    """Seconds in which this process was running; one that was suspended blames nobody for the silence."""

    def __init__(self) -> None:
        self._last, self._now = time.monotonic(), 0.0

    def __call__(self) -> float:
        before, self._last = self._last, time.monotonic()
        self._now += min(self._last - before, 0.5)
        return self._now


@dataclass
class Roll:
    endpoint: Endpoint
    others: Collection[str]
    dispensable: Collection[str]
    fingerprint: str
    timeout: float
    wait: float
    standing: Standing = field(default_factory=Standing)
    statistics: Statistics = field(default_factory=dict)
    lost: dict[str, str] = field(default_factory=dict)
    """Why each node was missing, even if it came back."""

    def __post_init__(self) -> None:
        self._clock = _Clock()
        self._heard: dict[str, float] = {}
        self._finished: set[str] = set()
        self._complete_at: float | None = None
        self._failure: str | None = None
        self.standing.missing = list(self.others)

    def exchange(self, state: str, statistics: Statistics, error: str = "") -> None:
        """Hear and answer every report. Raises RunError once a node that the run needs is lost."""
        if state in ("done", "failed"):
            self.standing.state, self.standing.error = "over", error
        socket, now = self.endpoint.socket, self._clock()
        while socket.poll(0):
            identity, data, *_ = socket.recv_multipart()
            with contextlib.suppress(WireError, ValidationError, zmq.ZMQError):
                reply = self._hear(Answer.model_validate(unpack(data)), now)
                socket.send_multipart([identity, pack(reply.model_dump())], DONTWAIT)
        for node in [node for node, heard in self._heard.items() if now - heard > self.timeout]:
            self._lose(node, f"has been silent for {self.timeout:g} s")
        self.standing.missing = [
            node for node in self.others if node not in self._heard and node not in self._finished
        ]
        if self.standing.state == "waiting":
            self._start_when_ready(now)
        elif self._failure and self.standing.state == "running":
            raise RunError(self._failure)

    @property
    def settled(self) -> bool:
        """Every node that is alive has sent its last report."""
        return not self._heard

    def _hear(self, answer: Answer, now: float) -> Standing:
        node = answer.node
        if node not in self.others or answer.fingerprint != self.fingerprint:
            warn(
                f"a node that calls itself {node!r:.70} has another flowgraph, seed or teflow, and is refused"
            )
            return Standing(state="refused")
        self.statistics |= {
            name: each.model_dump() for name, each in answer.statistics.items() if each.node == node
        }
        if answer.state in ("waiting", "running"):
            if node not in self._heard and self.standing.state == "running":
                warn(f"node {node} has joined the run")
            self._heard[node] = now
            self._finished.discard(node)
            return self.standing
        if node in self._heard:
            if answer.state == "failed":
                self._lose(node, f"failed: {answer.error:.500}")
            else:
                del self._heard[node]
                self._finished.add(node)
                self.standing.draining |= node not in self.dispensable
        return self.standing.model_copy(update={"noted": True})

    def _lose(self, node: str, cause: str) -> None:
        del self._heard[node]
        if self.standing.state != "running":
            return
        self.lost.setdefault(node, cause)
        if node in self.dispensable:
            warn(f"node {node} {cause}; the run goes on without it")
        else:
            self._failure = self._failure or f"node {node} {cause}"

    def _start_when_ready(self, now: float) -> None:
        missing = self.standing.missing
        if set(missing) - set(self.dispensable) or (
            self.dispensable and set(self.dispensable) <= set(missing)
        ):
            self._complete_at = None
            return
        self._complete_at = now if self._complete_at is None else self._complete_at
        if missing and now - self._complete_at >= self.wait:
            self.lost |= dict.fromkeys(missing, "was missing at the start")
            warn(f"starting without {', '.join(missing)}")
        elif missing:
            return
        self.standing.state = "running"


@dataclass
class Member:
    endpoint: Endpoint
    node: str
    keeper: str
    fingerprint: str
    timeout: float
    standing: Standing = field(default_factory=Standing)

    def __post_init__(self) -> None:
        self.statistics: Statistics = {}
        self.lost: dict[str, str] = {}
        self.standing.missing = [self.keeper]
        self._clock = _Clock()
        self._heard = 0.0

    def exchange(self, state: Any, statistics: Statistics, error: str = "") -> None:
        """Report, and hear how the run stands. Raises if it cannot go on."""
        socket, now = self.endpoint.socket, self._clock()
        answer = Answer(node=self.node, fingerprint=self.fingerprint, state=state, error=error)
        with contextlib.suppress(zmq.Again):
            socket.send(pack(answer.model_dump() | {"statistics": statistics}, otherwise=str), DONTWAIT)
        while socket.poll(0):
            with contextlib.suppress(WireError, ValidationError):
                self.standing, self._heard = Standing.model_validate(unpack(socket.recv())), now
        if state in ("done", "failed"):
            return
        if self.standing.state == "refused":
            raise InputError(f"node {self.keeper} runs another flowgraph, seed or version of teflow")
        if self.standing.error:
            raise RunError(f"node {self.keeper} ended the run: {self.standing.error:.500}")
        if state == "running" and self.standing.state != "over" and now - self._heard > self.timeout:
            raise RunError(f"node {self.keeper} has been silent for {self.timeout:g} s")

    @property
    def settled(self) -> bool:
        return self.standing.noted or self.standing.state == "refused"
