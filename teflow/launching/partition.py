"""Cuts a plan into one for each node, with a link wherever a connection crosses between them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from teflow.blocks.io.zeromq import ZmqMessageSink, ZmqMessageSource, ZmqSink, ZmqSource
from teflow.runtime.block import Block
from teflow.runtime.plan import Plan
from teflow.runtime.ports import Out, Port
from teflow.transport.link import WINDOW_BYTES

Sink = ZmqSink | ZmqMessageSink
Source = ZmqSource | ZmqMessageSource

_SEND, _RECEIVE = "send:", "receive:"
_INBOUND_BYTES = 40 << 20  # what all the links into one node may have under way
_SHARED_BYTES = 16 << 20
"""What a run's links share, if that gives each more than the usual window. Their ends then wake less often."""
PATIENCE_SECONDS = 60.0
"""How long a dispensable node that is thought to be alive may take to open its links."""


class Route(NamedTuple):
    address: str
    patience: float | None = None
    """Given if one of the two nodes is dispensable."""
    key: Path | None = None
    insecure: bool = False
    silence_seconds: float | None = None


def partition(plan: Plan, nodes: Mapping[Block, str], route: Callable[[Port, str], Route]) -> dict[str, Plan]:
    """`route` says how an output is offered to a node. Each output crosses once to each node."""
    parts = {nodes[block]: Plan([], []) for block in plan.blocks}
    arrivals: dict[tuple[Port, str], Port] = {}
    sinks: dict[Block, list[Block]] = {}
    inbound: dict[str, list[tuple[Sink, Source]]] = {}
    for output, target in plan.edges:
        here, there = nodes[output.block], nodes[target.block]
        if here != there and (output, there) not in arrivals:
            sink, source = _link(output, here, there, route(output, there))
            sinks.setdefault(output.block, []).append(sink)
            parts[here].edges.append((output, sink.input))
            parts[there].blocks.append(source)
            arrivals[output, there] = source.output
            inbound.setdefault(there, []).append((sink, source))
        parts[there].edges.append((arrivals.get((output, there), output), target))
    for links in inbound.values():
        share = max(WINDOW_BYTES, _SHARED_BYTES // len(arrivals))
        for sink, source in links:
            sink.window = source.window = min(sink.window or share, _INBOUND_BYTES // len(links))
    for block in plan.blocks:
        parts[nodes[block]].blocks.extend([block, *sinks.get(block, [])])
    return parts


def is_link(name: str) -> bool:
    """Whether `partition` made the block of this name. No user's block can have a colon in its name."""
    return name.startswith((_SEND, _RECEIVE))


def _link(output: Port, here: str, there: str, route: Route) -> tuple[Sink, Source]:
    sink: Sink
    source: Source
    options: dict[str, Any] = {"address": route.address, "key": route.key, "insecure": route.insecure}
    if isinstance(output, Out):
        sink, source = ZmqSink(**options), ZmqSource(**options)
        for port in (sink.input, source.output):
            port.dtype, port.rate, port.most_items = output.dtype, output.rate, output.most_items
        if output.most_items:
            sink.window = min(WINDOW_BYTES, output.most_items * output.dtype.itemsize)
    else:
        sink, source = ZmqMessageSink(**options), ZmqMessageSource(**options)
    sink.name, sink.peer = f"{_SEND}{output}>{there}", f"node {there}"
    source.name, source.peer = f"{_RECEIVE}{output}>{there}", f"node {here}"
    for end in (sink, source):
        end.silence_seconds, end.patience = route.silence_seconds, route.patience
    return sink, source


def give_up_on_the_absent(plan: Plan) -> None:
    """From now on, a stream ends if its sender is away."""
    for block in plan.blocks:
        if isinstance(block, ZmqSource):
            block.gives_up = True


def stop_awaiting(plan: Plan, node: str) -> None:
    """A dispensable node is gone, perhaps before it opened its links."""
    for block in plan.blocks:
        if isinstance(block, Sink | Source) and block.peer == f"node {node}" and block.patience:
            block.patience = 0.0
