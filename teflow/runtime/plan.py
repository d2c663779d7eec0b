"""A checked graph: plain blocks in running order, with the type and rate of every stream."""

import contextlib
import graphlib
from collections.abc import Iterable
from dataclasses import dataclass

from teflow.errors import InputError
from teflow.runtime.block import Block
from teflow.runtime.pacing import limit_paced_streams, mark_urgent_streams
from teflow.runtime.ports import In, MessageIn, Out, Port
from teflow.runtime.stream import MAX_QUEUE_BYTES, describe
from teflow.runtime.taps import taps_first

Edge = tuple[Port, Port]


@dataclass(frozen=True)
class Plan:
    blocks: list[Block]
    edges: list[Edge]


def make_plan(blocks: Iterable[Block], edges: list[Edge]) -> Plan:
    """Order the blocks and settle their streams, or raise InputError naming the ports at fault."""
    feeds: dict[Port, list[Out]] = {}
    upstream: dict[Block, list[Block]] = {block: [] for block in blocks}
    for source, target in edges:
        if isinstance(source, Out):
            feeds.setdefault(target, []).append(source)
            upstream[target.block].append(source.block)
    try:
        order = list(graphlib.TopologicalSorter(upstream).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(block.name for block in error.args[1])
        raise InputError(f"streams cannot run in a circle ({circle}); feed back with messages") from None
    # A block that only messages feed runs after their senders if it can, and so answers in the same pass.
    for source, target in edges:
        if not target.block.ports(In):
            upstream[target.block].append(source.block)
    with contextlib.suppress(graphlib.CycleError):
        order = list(graphlib.TopologicalSorter(upstream).static_order())
    used = {source for source, _ in edges}
    for block in order:
        for port in block.ports(In):
            accept(port, feeds.get(port, []))
        settle_outputs(block)
    for block in order:
        for output in block.ports(Out):
            if output not in used and not output.optional:
                raise InputError(f"{output} is not connected; connect it, if only to a null_sink")
    limit_paced_streams(order, edges)
    mark_urgent_streams(order, edges)
    return Plan(taps_first(order, edges), edges)


def accept(port: In, sources: list[Out]) -> None:
    """Give an input the type and rate of what feeds it."""
    if not sources:
        if not port.optional:
            raise InputError(f"{port} is not connected")
        return
    if len(sources) > 1 and not port.many:
        raise InputError(f"{port} is fed by both {sources[0]} and {sources[1]}")
    wanted = port.declared_dtype()
    port.dtype = sources[0].dtype if wanted is None else wanted
    rates = [(source, source.rate) for source in sources if source.rate is not None]
    port.rate = rates[0][1] if rates else None
    for source in sources:
        if source.dtype != port.dtype:
            raise InputError(
                f"{source} sends {describe(source.dtype)}, but {port} takes {describe(port.dtype)}"
            )
    for source, rate in rates:
        if abs(rate - rates[0][1]) > 1e-9 * rate:
            raise InputError(f"{source} runs at {rate:g} S/s, but {port} also gets {rates[0][1]:g} S/s")


def settle_outputs(block: Block) -> None:
    inputs = [port for port in block.ports(In) if port.dtype.itemsize]
    needed = (block.ratio or (1, 1))[1] + block.history
    for port in inputs:
        if needed * port.dtype.itemsize > MAX_QUEUE_BYTES:
            raise InputError(
                f"{port} needs {needed} items at once, above the limit of {MAX_QUEUE_BYTES >> 20} MiB"
            )
    for mailbox in block.ports(MessageIn):
        if not hasattr(block, f"on_{mailbox.name}"):
            raise InputError(f"{mailbox} needs a method called on_{mailbox.name}")
    for output in block.ports(Out):
        dtype = output.declared_dtype()
        if dtype is None and not inputs:
            raise InputError(f"{output} needs a type, since its block has no input to take one from")
        output.dtype = inputs[0].dtype if dtype is None else dtype
        if output.dtype.hasobject or not output.dtype.itemsize:
            raise InputError(f"{output} cannot stream {describe(output.dtype)}; send objects as messages")
        output.rate = block.output_rate(inputs[0].rate if inputs else None)
