"""Streams that hold a sample of each of several antennas in every item."""

from typing import Any

import numpy as np

from teflow.blocks.dsp.conversions import Pick, Stack
from teflow.runtime import Block, Composite, Flowgraph, In, Out
from teflow.runtime.block import given_parameters


def sample_type(antennas: int) -> np.dtype[Any]:
    """One antenna's samples stay scalar."""
    return np.dtype((np.complex64, (antennas,) if antennas > 1 else ()))


def on_each_antenna(block: Block, antennas: int) -> Block:
    """What does to every antenna what `block` does to one."""
    return block if antennas == 1 else _SideBySide(block, antennas)


class _SideBySide(Composite):
    input = In(lambda self: sample_type(self.antennas))
    output = Out(lambda self: sample_type(self.antennas))
    model: Block
    antennas: int

    def build(self, graph: Flowgraph) -> None:
        stack = Stack(self.antennas)
        for index in range(self.antennas):
            graph.connect(self.input, Pick(index), type(self.model)(**given_parameters(self.model)), stack)
        graph.connect(stack, self.output)
