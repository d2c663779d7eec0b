"""How nodes on different hosts keep track of each other.

One node is the coordinator. The others send it a heartbeat with their counters a few times a second, and each is
answered with the status of the run. A node whose heartbeats stop is lost.
"""

import contextlib
import secrets
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal

import zmq
from pydantic import BaseModel, ValidationError

from teflow.blocks.io.probe import Watches
from teflow.blocks.io.scope import without_views
from teflow.errors import InputError, RunError, warn
from teflow.launching.control import RunningClock, judge_loss
from teflow.launching.ending import Stage
from teflow.runtime.scheduler import Statistics
from teflow.transport.sockets import DONTWAIT, Endpoint
from teflow.transport.values import WireError, pack, unpack

_TWIN_SECONDS = 1.0
"""A node that is still heard so long after another took its name is alive, and the other is a copy."""


class _Counters(BaseModel, extra="allow"):
    node: str
    calls: int
    items_in: int
    items_out: int
    seconds: float


class Heartbeat(BaseModel):
    """From a node to the coordinator."""

    version: Literal[1] = 1
    node: str
    fingerprint: str
    process: str = ""
    """Random. It tells a node from a copy of it."""
    state: Literal["waiting", "running", "done", "failed"]
    error: str = ""
    statistics: dict[str, _Counters] = {}
    stage: Stage = Stage.RUNNING


class Status(BaseModel):
    """From the coordinator to a node."""

    version: Literal[1] = 1
    state: Literal["waiting", "running", "over", "refused", "taken"] = "waiting"
    error: str = ""
    missing: list[str] = []
    draining: bool = False
    """A node that the run needs has finished, so it is no use waiting for one that is away."""
    noted: bool = False
    """The coordinator has this node's last report."""
    stage: Stage = Stage.RUNNING
    """The furthest that any node has asked for."""
    scopes: list[str] = []
    """The ports on which the coordinator has put a scope. Each node does the same before it starts."""
    watches: Watches = {}
    """The probes that the coordinator's page wants to see."""


@dataclass
class _Holder:
    """The process that has a node's name."""

    process: str
    identity: bytes
    rivals: dict[str, float] = field(default_factory=dict)
    """When each other process first claimed it."""


@dataclass
class Coordinator:
    endpoint: Endpoint
    others: Collection[str]
    dispensable: Collection[str]
    fingerprint: str
    timeout: float
    wait: float
    helpers: Collection[str] = ()
    """The dispensable nodes that may finish without ending the run."""
    status: Status = field(default_factory=Status)
    statistics: Statistics = field(default_factory=dict)
    lost: dict[str, str] = field(default_factory=dict)
    """Why each node was missing, even if it came back."""

    def __post_init__(self) -> None:
        self._clock = RunningClock()
        self._heard: dict[str, float] = {}
        self._holders: dict[str, _Holder] = {}
        self._finished: set[str] = set()
        self._complete_at: float | None = None
        self._failure: RunError | None = None
        self.status.missing = list(self.others)

    def exchange(self, state: str, statistics: Statistics, stage: Stage, error: str = "") -> None:
        """Hear and answer every heartbeat. Raises RunError once a node that the run needs is lost."""
        self.status.stage = max(self.status.stage, stage)
        if state in ("done", "failed"):
            self.status.state, self.status.error = "over", error
        socket, now = self.endpoint.socket, self._clock()
        while socket.poll(0):
            identity, data, *_ = socket.recv_multipart()
            with contextlib.suppress(WireError, ValidationError, zmq.ZMQError):
                reply = self._hear(Heartbeat.model_validate(unpack(data)), identity, now)
                socket.send_multipart([identity, pack(reply.model_dump())], DONTWAIT)
        for node in [node for node, heard in self._heard.items() if now - heard > self.timeout]:
            self._lose(node, f"has been silent for {self.timeout:g} s")
        self.status.missing = [
            node for node in self.others if node not in self._heard and node not in self._finished
        ]
        if self.status.state == "waiting":
            self._start_when_ready(now)
        elif self._failure and self.status.state == "running":
            raise self._failure

    @property
    def settled(self) -> bool:
        """Every node that is alive has sent its last report."""
        return not self._heard

    def _hear(self, heartbeat: Heartbeat, identity: bytes, now: float) -> Status:
        node = heartbeat.node
        if node not in self.others or heartbeat.fingerprint != self.fingerprint:
            warn(
                f"a node that calls itself {node!r:.70} has another flowgraph, seed, teflow, --trace or --keep,"
                " and is refused"
            )
            return Status(state="refused")
        if answer := self._hold_off(heartbeat, now):
            return answer
        holder = self._holders.setdefault(node, _Holder(heartbeat.process, identity))
        holder.process, holder.identity = heartbeat.process, identity
        self.status.stage = max(self.status.stage, heartbeat.stage)
        self.statistics |= {
            name: each.model_dump() for name, each in heartbeat.statistics.items() if each.node == node
        }
        if heartbeat.state in ("waiting", "running"):
            if node not in self._heard and self.status.state == "running":
                warn(f"node {node} has joined the run")
            self._heard[node] = now
            self._finished.discard(node)
            return self.status
        if node in self._heard:
            if self.status.stage is Stage.STOPPED:
                del self._heard[node]
            elif heartbeat.state == "failed":
                self._lose(node, f"failed: {heartbeat.error:.500}")
            else:
                del self._heard[node]
                self._finished.add(node)
                self.status.draining |= node not in self.helpers
        return self.status.model_copy(update={"noted": True})

    def _hold_off(self, heartbeat: Heartbeat, now: float) -> Status | None:
        """The answer to a second process of one name, unless the first is gone. It starts no block meanwhile."""
        node, holder = heartbeat.node, self._holders.get(heartbeat.node)
        if not holder or holder.process == heartbeat.process:
            return None
        if node in self._finished:
            return Status(state="taken")
        if node not in self._heard:
            return None
        if self._heard[node] - holder.rivals.setdefault(heartbeat.process, now) > _TWIN_SECONDS:
            return Status(state="taken")
        try:
            self.endpoint.socket.send_multipart([holder.identity, pack(self.status.model_dump())], DONTWAIT)
        except zmq.ZMQError:
            self._lose(node, "was restarted")
            return None
        return Status(missing=[f"the earlier {node} to leave"])

    def _lose(self, node: str, cause: str) -> None:
        del self._heard[node]
        if self.status.state != "running":
            return
        self.lost.setdefault(node, cause)
        self._failure = self._failure or judge_loss(node, cause, self.dispensable)

    def _start_when_ready(self, now: float) -> None:
        missing = self.status.missing
        if set(missing) - set(self.dispensable) or (self.helpers and set(self.helpers) <= set(missing)):
            self._complete_at = None
            return
        self._complete_at = now if self._complete_at is None else self._complete_at
        if missing and now - self._complete_at >= self.wait:
            self.lost |= dict.fromkeys(missing, "was missing at the start")
            warn(f"starting without {', '.join(missing)}")
        elif missing:
            return
        self.status.state = "running"


@dataclass
class Member:
    endpoint: Endpoint
    node: str
    coordinator: str
    fingerprint: str
    timeout: float
    status: Status = field(default_factory=Status)

    def __post_init__(self) -> None:
        self.statistics: Statistics = {}
        self.lost: dict[str, str] = {}
        self.status.missing = [self.coordinator]
        self._clock = RunningClock()
        self._heard = 0.0
        self._process = secrets.token_hex(8)

    def exchange(self, state: Any, statistics: Statistics, stage: Stage, error: str = "") -> None:
        """Report, and hear how the run stands. Raises if it cannot go on."""
        socket, now = self.endpoint.socket, self._clock()
        heartbeat = Heartbeat(
            node=self.node,
            fingerprint=self.fingerprint,
            process=self._process,
            state=state,
            error=error,
            stage=stage,
        )
        statistics = without_views(statistics, self.status.watches)
        with contextlib.suppress(zmq.Again):
            socket.send(pack(heartbeat.model_dump() | {"statistics": statistics}, otherwise=str), DONTWAIT)
        while socket.poll(0):
            with contextlib.suppress(WireError, ValidationError):
                self.status, self._heard = Status.model_validate(unpack(socket.recv())), now
        if state in ("done", "failed"):
            return
        if self.status.state == "refused":
            raise InputError(
                f"node {self.coordinator} runs another flowgraph, seed or version of teflow,"
                " or not all nodes were given the same --trace and --keep"
            )
        if self.status.state == "taken":
            raise InputError(f"node {self.node} is running already, so this second one is refused")
        if self.status.error:
            raise RunError(f"node {self.coordinator} ended the run: {self.status.error:.500}")
        if state == "running" and self.status.state != "over" and now - self._heard > self.timeout:
            raise RunError(f"node {self.coordinator} has been silent for {self.timeout:g} s")

    @property
    def settled(self) -> bool:
        """A coordinator that leaves at once may take its last answer with it."""
        gone = not self.endpoint.socket.poll(0, zmq.POLLOUT)
        return gone or self.status.noted or self.status.state in ("refused", "taken")
