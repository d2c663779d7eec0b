"""What a node and its supervisor tell each other, as versioned MessagePack."""

import time
import traceback
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from teflow.errors import RunError, TeflowError, warn
from teflow.runtime.scheduler import Statistics
from teflow.transport.values import WireError, pack, unpack

VERSION = 1
REPORT_SECONDS = 0.1
_LONGEST_STEP_SECONDS = 5 * REPORT_SECONDS
NODE_LOST = "node_lost"
_FAILURE_KEYS = ("type", "message", "traceback")

Refusal = tuple[str, dict[str, Any], str]
"""Of a live change, by a running block: its name, the values that it kept, and why."""


class NodeTracebackError(Exception):
    """The cause of a failure in another process, as the text of its traceback."""


class RunningClock:
    """Seconds in which this process was running, so that a pause, as by Ctrl-Z, counts against no node."""

    def __init__(self) -> None:
        self._last, self._now = time.monotonic(), 0.0

    def __call__(self) -> float:
        before, self._last = self._last, time.monotonic()
        self._now += min(self._last - before, _LONGEST_STEP_SECONDS)
        return self._now


@dataclass
class Report:
    """A node's state. It sends one several times a second."""

    node: str
    statistics: Statistics = field(default_factory=dict)
    current: str | None = None
    """The block that is being called."""
    passes: int = 0
    moves: int = 0
    blocked: bool = False
    """Nothing can move until another node acts."""
    waiting: list[str] = field(default_factory=list)
    """The blocks that have not finished."""
    refusing: list[str] = field(default_factory=list)
    """The blocks that are not ready, and wait for nothing."""
    warnings: list[str] = field(default_factory=list)
    failure: dict[str, Any] | None = None
    final: bool = False
    signal: str | None = None
    """The name of one that asked the node's process to end."""
    refusals: list[Refusal] = field(default_factory=list)

    def encode(self) -> bytes:
        return pack([VERSION, vars(self)], otherwise=str)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        try:
            return cls(**_open(data))
        except TypeError:
            raise WireError("a node's report is malformed") from None


def encode_command(verb: str, **arguments: Any) -> bytes:
    """The verbs: set (block, parameters), watch (watches), drop (node), grow, wind_down (block), cancel, exit."""
    return pack([VERSION, {"verb": verb, **arguments}])


def decode_command(data: bytes) -> dict[str, Any]:
    return _open(data)


def judge_loss(node: str, cause: str, optional: Collection[str]) -> RunError | None:
    """The one policy for a lost node, here or on another host: the run fails unless the node is optional."""
    if node not in optional:
        return RunError(f"node {node} {cause}")
    warn(f"node {node} {cause}; the run goes on without it")
    return None


def mark_lost(statistics: Statistics, node: str, blocks: Iterable[str], cause: str) -> Statistics:
    """A copy in which each of a node's blocks says how the node was lost, even one that never reported."""
    blank = {"node": node, "calls": 0, "items_in": 0, "items_out": 0, "seconds": 0.0}
    return statistics | {name: statistics.get(name, blank) | {NODE_LOST: cause} for name in blocks}


def lost_nodes(statistics: Statistics) -> dict[str, str]:
    """How each node that was missing for some of a run was lost."""
    return {block["node"]: block[NODE_LOST] for block in statistics.values() if NODE_LOST in block}


def describe_failure(error: BaseException) -> dict[str, Any]:
    text = "".join(traceback.format_exception(error))
    if not isinstance(error, TeflowError):
        error = RunError(f"{type(error).__name__}: {error}")
    return {
        "type": _full_name(type(error)),
        "message": _printable(str(error)),
        "traceback": _printable(text),
        "trace": _printable(error.trace),
    }


def rebuild_failure(failure: dict[str, Any]) -> TeflowError:
    """The name only picks among the errors that this process has defined already."""
    if not isinstance(failure, dict) or any(type(failure.get(key)) is not str for key in _FAILURE_KEYS):
        raise WireError("a node's report of its failure is malformed")
    kinds = [TeflowError]
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    error = next((kind for kind in kinds if _full_name(kind) == failure["type"]), RunError)(
        failure["message"]
    )
    error.trace = str(failure.get("trace", ""))
    error.__cause__ = NodeTracebackError("\n" + failure["traceback"])
    return error


def _open(data: bytes) -> dict[str, Any]:
    match unpack(data):
        case [int(version), dict(body)] if version == VERSION:
            return body
    raise WireError(f"a control message is not of version {VERSION}")


def _full_name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _printable(text: str) -> str:
    """A file's name need not be valid UTF-8."""
    return text.encode(errors="backslashreplace").decode()
