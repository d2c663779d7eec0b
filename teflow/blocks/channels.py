"""What happens between two antennas."""

import functools
from typing import Literal

import numpy as np
from pydantic import Field

from teflow.blocks.relaying import fade_type, grid_type
from teflow.blocks.types import Decibels, Seed
from teflow.channel.fading import Fading, draw_fades, fade_grids, steady_share
from teflow.channel.random import add_noise, stream_key
from teflow.errors import InputError
from teflow.phy.frame import Frame
from teflow.runtime import Block, In, Out, Samples


class Superpose(Block):
    """Sum any number of signals by tick, as an antenna does. It lasts as long as the longest."""

    inputs = In(many=True)
    output = Out()
    inputs_are = "summed"
    forwards_tags = False

    def work(self, *signals: Samples) -> Samples:
        return functools.reduce(np.add, signals)


class Awgn(Block):
    """Add white complex Gaussian noise to every value, of samples or of grids."""

    input = In()
    output = Out()
    power_db: Decibels = Field(default=0.0, description="The noise power, both components together.")
    seed: Seed = 0
    live = ("power_db",)

    def start(self) -> None:
        if self.input.dtype.base != np.complex64:
            raise InputError(f"{self.input} takes complex64, not {self.input.dtype.base}")
        self._key = stream_key(self.seed, self.name)

    def work(self, items: Samples) -> Samples:
        return add_noise(items, self._key, self.input.tick * items[0].size, 10 ** (self.power_db / 20))


class GridFading(Block):
    """The paper's flat channel, on resource grids. `fades` tells the gains that were applied."""

    input = In(lambda self: grid_type(self.frame, self.phase))
    output = Out()
    fades = Out(lambda self: fade_type(self.frame), optional=True)
    frame: Frame
    phase: Literal[1, 2]
    gain_db: Decibels = Field(default=0.0, description="The mean power gain.")
    fading: Fading = "rayleigh"
    rician_k_db: Decibels = 6.0
    redraw: Literal["burst", "codeword"] = "burst"
    seed: Seed = 0
    live = ("gain_db",)

    def start(self) -> None:
        self._key = stream_key(self.seed, self.name)
        self._row_of_symbol = self.frame.layout.row_of_symbol(self.phase)

    def work(self, grids: Samples) -> tuple[Samples, Samples]:
        fades = np.empty(len(grids), self.fades.dtype)
        shape = fades.shape if self.redraw == "codeword" else (len(grids), 1, 1)
        each = shape[1] * shape[2]
        steady = steady_share(self.fading, self.rician_k_db)
        draws = draw_fades(self._key, self.input.tick * each, len(grids) * each, steady)
        fades[:] = draws.reshape(shape) * np.float32(10 ** (self.gain_db / 20))
        return fade_grids(grids, fades, self._row_of_symbol), fades
