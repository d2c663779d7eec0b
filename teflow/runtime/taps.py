"""Inputs that look at a stream, and leave its graph to run as it would without them."""

from teflow.runtime.block import Block
from teflow.runtime.ports import In, Port
from teflow.runtime.stream import Chunk, Queue


class Tap(In):
    """An input whose block runs in the node that feeds it, and before the stream's other readers.

    Those may still work in place, unless it keeps a reference. Once they have ended, so does the stream.
    """


class TapQueue(Queue):
    __slots__ = ()

    def put(self, chunk: Chunk) -> None:
        """In a tuple of its own, so that the array counts as shared for as long as it waits here."""
        super().put(Chunk(*chunk))


def taps_first(order: list[Block], edges: list[tuple[Port, Port]]) -> list[Block]:
    """The running order, with each block that only taps moved to just behind the last that feeds it."""
    places = {block: (place, False) for place, block in enumerate(order)}
    feeds: dict[Block, list[int]] = {}
    for source, target in edges:
        if isinstance(target, Tap):
            feeds.setdefault(target.block, []).append(places[source.block][0])
    places |= {block: (max(before), True) for block, before in feeds.items()}
    return sorted(order, key=places.__getitem__)
