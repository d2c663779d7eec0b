"""A link whose fades come from a trace, or from a ray tracer."""

import functools
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from teflow._jit.matrices import product
from teflow.blocks.channel.channels import PeriodicFades
from teflow.blocks.modem.relaying import GRID_AXES, fade_type, grid_type
from teflow.blocks.types import Count, Decibels
from teflow.channel.fading import fade_grids
from teflow.errors import InputError, warn
from teflow.phy.frame import Frame
from teflow.runtime import Block, In, Out, Samples
from teflow.trace.opening import open_room
from teflow.trace.room import STRETCH, Link

_Number = Annotated[int, Field(ge=1)]


class _Replayed(Block):
    frame: Frame = Field(description="The network's frame.")
    path: Path = Field(description="A trace, or an .npz file of gains and delays.")
    hop: Literal["first_hop", "second_hop", "direct"] = Field(description="Which kind of link.")
    relay: _Number = Field(default=1, description="Whose link, from 1.")
    antenna: _Number = Field(default=1, description="Which of the destination's, from 1.")
    first_row: Count = Field(default=0, description="The row that burst 0 meets.")
    gain_db: Decibels = Field(default=0.0, description="The mean power gain.")
    live = ("gain_db",)

    def configure(self) -> None:
        self._room, self._link = open_room(self.path), Link(self.hop, self.relay - 1, self.antenna - 1)
        if self.relay > max(self._room.relays, self.hop == "direct") or self.antenna > self._room.antennas:
            raise InputError(
                f"{self.path} has no {self.hop} for relay {self.relay} and antenna {self.antenna}"
            )
        self._gain = 10 ** ((self.gain_db + self._room.survey(self._link).loss_db) / 20)
        self.lag = self._room.lag(self.frame.sample_rate)
        """How late every path comes, in samples, since some may lie before the link's mean delay."""

    def start(self) -> None:
        self._stretch = functools.lru_cache(2)(self._read_stretch)

    def _taps(self, burst: int) -> Samples:
        if (row := self.first_row + max(burst, 0)) >= self._room.rows:
            warn(f"{self.path} is too short: its {self._room.rows} bursts are used up, and it begins again")
        stretch, place = divmod(row % self._room.rows, STRETCH)
        taps: Samples = self._stretch(stretch)[place]
        return taps

    def _read_stretch(self, number: int) -> Samples:
        rows = slice(number * STRETCH, (number + 1) * STRETCH)
        return self._room.taps(self._link, rows, self.frame.sample_rate)


class ReplayedMultipath(_Replayed):
    """A tapped delay line that takes a row of a trace for each burst.

    A burst's number follows from its tick, so a sender that leaves one out still meets the same fades.
    """

    input = In(np.complex64)
    output = Out(np.complex64)
    first_tick: float = Field(default=0.0, description="Where burst 0 begins.")
    period: float = Field(default=1.0, gt=0, description="From one burst to the next, in ticks.")

    def start(self) -> None:
        super().start()
        self._periodic = PeriodicFades(self._taps, self.first_tick, self.period)
        self.history = len(self._taps(0)) - 1

    def work(self, samples: Samples) -> Samples:
        return self._periodic.apply(self.input, samples, self._gain)


class ReplayedFading(_Replayed):
    """The same on resource grids, carrier by carrier. `fades` tells the gains that were applied."""

    input = In(lambda self: grid_type(self.frame, self._phase))
    output = Out()
    fades = Out(lambda self: fade_type(self.frame), optional=True, axes=("burst", "row", GRID_AXES[2]))

    @property
    def _phase(self) -> int:
        return 2 if self.hop == "second_hop" else 1

    def work(self, grids: Samples) -> tuple[Samples, Samples]:
        layout = self.frame.layout
        taps = np.array([self._taps(self.input.tick + each) for each in range(len(grids))])
        delays = np.arange(taps.shape[1])[:, None] - self.lag
        fades = np.empty(len(grids), self.fades.dtype)
        fades[:] = product(
            taps, self._gain * np.exp(-2j * np.pi * delays * layout.carriers / layout.fft_size)
        )[:, None]
        return fade_grids(grids, fades, layout.row_of_symbol(self._phase)), fades
