"""Which blocks are told that a run is to end, and in what order, so that all that is under way still arrives."""

from collections.abc import Mapping

from teflow.blocks.io.cues import StopCue
from teflow.blocks.io.radio import RadioSink
from teflow.blocks.io.virtual import FromVirtualRadio
from teflow.runtime.block import Block, is_driven_by_messages
from teflow.runtime.plan import Plan
from teflow.runtime.ports import In, Out

_WAITING_BURSTS = 8
"""In each queue between the traffic and its samples. The usual 1 MiB would be thousands, and all must arrive."""


def wind_down_order(plan: Plan) -> dict[str, set[str]]:
    """For each block that is to be told: the blocks that must have finished first.

    The traffic ends at once. Another source, such as a receiver, runs on for the blocks that end with the traffic.
    """
    feeds: dict[Block, list[Block]] = {block: [] for block in plan.blocks}
    for out, to in plan.edges:
        if isinstance(out, Out):
            feeds[to.block].append(out.block)
    cued: set[Block] = {
        to.block for _, to in plan.edges if isinstance(to.block, StopCue) and to is to.block.ended
    }
    if any(isinstance(block, RadioSink) for block in plan.blocks):  # the medium ends when they close
        cued |= {block for block in plan.blocks if isinstance(block, FromVirtualRadio)}
    ending: set[Block] = set()
    for block in plan.blocks:
        enough = any if block.inputs_are == "paired" else all
        follows = enough(each in ending for each in feeds[block]) if feeds[block] else _is_traffic(block)
        if follows or block in cued:
            ending.add(block)
    served: dict[Block, set[str]] = {block: set() for block in plan.blocks}
    for block in reversed(plan.blocks):
        for feed in set(feeds[block]) - ending:
            served[feed] |= {block.name} if block in ending else served[block]
    order = {block.name: set[str]() for block in plan.blocks if type(block).wind_down is not Block.wind_down}
    return order | {
        block.name: served[block]
        for block in plan.blocks
        if not (feeds[block] or block in cued or is_driven_by_messages(block))
    }


def keep_traffic_close(plan: Plan, nodes: Mapping[Block, str]) -> None:
    """Shorten the queues in the traffic's node, as far as an item is a whole burst."""
    readers: dict[Block, list[In]] = {block: [] for block in plan.blocks}
    for out, to in plan.edges:
        if (
            isinstance(out, Out)
            and isinstance(to, In)
            and out.dtype.shape
            and nodes[out.block] == nodes[to.block]
        ):
            readers[out.block].append(to)
    carriers = set(filter(_is_traffic, plan.blocks))
    for block in plan.blocks:
        for port in readers[block] if block in carriers else ():
            port.most_items = min(port.most_items or _WAITING_BURSTS, _WAITING_BURSTS)
            carriers.add(port.block)


def _is_traffic(block: Block) -> bool:
    return getattr(type(block), "role", None) == "traffic"
