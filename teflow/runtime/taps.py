"""Inputs that look at a stream, and leave its graph to run as it would without them."""

from typing import Any

import numpy as np

from teflow.runtime.block import Block
from teflow.runtime.ports import In, Port
from teflow.runtime.stream import NEVER, Chunk, Queue


class Tap(In):
    """An input whose block runs in the node that feeds it, and before the stream's other readers.

    Those may still work in place, unless it keeps a reference. Once they have ended, so does the stream.
    """

    is_dozing = False
    """While its block sets this, it gets only the start of the stream and the chunks that carry tags."""


class TapQueue(Queue):
    __slots__ = ("_tap",)

    def __init__(self, dtype: np.dtype[Any], tap: Tap) -> None:
        super().__init__(dtype)
        self._tap = tap

    def put(self, chunk: Chunk) -> None:
        """In a tuple of its own, so that the array counts as shared for as long as it waits here."""
        if not self._tap.is_dozing or chunk.tags or self.origin == NEVER:
            super().put(Chunk(*chunk))

    def promise(self, tick: int) -> None:
        if not self._tap.is_dozing or self.origin == NEVER:
            super().promise(tick)


def taps_first(order: list[Block], edges: list[tuple[Port, Port]]) -> list[Block]:
    """The running order, with each block that only taps moved to just behind the last that feeds it."""
    places = {block: (place, False) for place, block in enumerate(order)}
    feeds: dict[Block, list[int]] = {}
    for source, target in edges:
        if isinstance(target, Tap):
            feeds.setdefault(target.block, []).append(places[source.block][0])
    places |= {block: (max(before), True) for block, before in feeds.items()}
    return sorted(order, key=places.__getitem__)
