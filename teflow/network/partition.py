"""Cuts a plan into one for each node, with a link wherever a connection crosses between them."""

from collections.abc import Callable, Mapping

from teflow.blocks.zeromq import ZmqMessageSink, ZmqMessageSource, ZmqSink, ZmqSource
from teflow.runtime.block import Block
from teflow.runtime.plan import Plan
from teflow.runtime.ports import Out, Port

Sink = ZmqSink | ZmqMessageSink
Source = ZmqSource | ZmqMessageSource

_SEND, _RECEIVE = "send:", "receive:"


def partition(plan: Plan, nodes: Mapping[Block, str], address: Callable[[Port, str], str]) -> dict[str, Plan]:
    """`address` says where an output is offered to a node. Each output crosses once to each node."""
    parts = {nodes[block]: Plan([], []) for block in plan.blocks}
    arrivals: dict[tuple[Port, str], Port] = {}
    sinks: dict[Block, list[Block]] = {}
    for output, target in plan.edges:
        here, there = nodes[output.block], nodes[target.block]
        if here != there and (output, there) not in arrivals:
            sink, source = _link(output, here, there, address(output, there))
            sinks.setdefault(output.block, []).append(sink)
            parts[here].edges.append((output, sink.input))
            parts[there].blocks.append(source)
            arrivals[output, there] = source.output
        parts[there].edges.append((arrivals.get((output, there), output), target))
    for block in plan.blocks:
        parts[nodes[block]].blocks.extend([block, *sinks.get(block, [])])
    return parts


def is_link(name: str) -> bool:
    """Whether `partition` made the block of this name. No user's block can have a colon in its name."""
    return name.startswith((_SEND, _RECEIVE))


def _link(output: Port, here: str, there: str, address: str) -> tuple[Sink, Source]:
    sink: Sink
    source: Source
    if isinstance(output, Out):
        sink, source = ZmqSink(address), ZmqSource(address)
        for port in (sink.input, source.output):
            port.dtype, port.rate = output.dtype, output.rate
    else:
        sink, source = ZmqMessageSink(address), ZmqMessageSource(address)
    sink.name, sink.peer = f"{_SEND}{output}>{there}", f"node {there}"
    source.name, source.peer = f"{_RECEIVE}{output}>{there}", f"node {here}"
    return sink, source
