"""Streams that hold a sample of each of several antennas in every item."""

from collections.abc import Callable
from typing import Any

import numpy as np

from teflow.blocks.dsp.conversions import Pick, Stack
from teflow.runtime import Block, Composite, Flowgraph, In, Out


def sample_type(antennas: int) -> np.dtype[Any]:
    """One antenna's samples stay scalar."""
    return np.dtype((np.complex64, (antennas,) if antennas > 1 else ()))


def on_each_antenna(antennas: int, chain: Callable[[], dict[str, Block]]) -> dict[str, Block]:
    """Blocks by name, which do to every antenna what those that `chain` makes do to one."""
    parts = chain()
    if antennas == 1 or not parts:
        return parts
    return {"converter": _SideBySide([list(chain().values()) for _ in range(antennas)])}


class _SideBySide(Composite):
    input = In(lambda self: sample_type(len(self.chains)))
    output = Out(lambda self: sample_type(len(self.chains)))
    chains: list[list[Block]]

    def build(self, graph: Flowgraph) -> None:
        stack = Stack(len(self.chains))
        for index, chain in enumerate(self.chains):
            graph.connect(self.input, Pick(index), *chain, stack)
        graph.connect(stack, self.output)
