"""The tables of a flowgraph file."""

import math
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from teflow._settings import Settings
from teflow.blocks.packets import Redundancy
from teflow.blocks.types import Count, Decibels
from teflow.channel.fading import Fading
from teflow.phy.frame import Frame


class NetworkSettings(Frame):
    """[network]: shorthand for a source, K relays and a destination."""

    power_db: Annotated[float, Field(ge=-50, le=100)] = 30.0
    """P = P1 + K·P2, for one data subcarrier against the noise in it."""
    source_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """P1 / P."""
    waveform: Literal["symbol"] = "symbol"
    """symbol passes resource grids from node to node."""
    csi: Literal["estimated", "ideal"] = "estimated"
    """ideal hands the receivers the true channel."""
    redundancy: Redundancy = 0.3
    """Repair packets for each packet of a file."""
    pattern: Literal["random", "zeros", "ramp"] = "random"
    """What the packets hold when no file is sent."""
    silent_relays: list[Annotated[int, Field(ge=1)]] = Field(default_factory=list)
    """Relays that send nothing, numbered from 1."""
    silent_after: Count = 0
    """How many bursts those relays forward first."""

    @property
    def frame(self) -> Frame:
        return Frame(**{key: getattr(self, key) for key in Frame.model_fields})

    def transmit_db(self, phase: int) -> float:
        """P1 or P2."""
        share = self.source_share if phase == 1 else (1 - self.source_share) / self.relays
        return self.power_db + 10 * math.log10(share)


class ChannelSettings(Settings):
    """[channel]: the simulated medium."""

    fading: Fading = "rayleigh"
    """Every link fades on its own."""
    rician_k_db: Decibels = 6.0
    """The steady path against the scattered ones."""
    redraw: Literal["burst", "codeword"] = "burst"
    """How long a fade lasts. The paper's model has codeword."""


class BlockEntry(Settings):
    """[blocks.NAME]: one block. Other keys are its parameters."""

    model_config = ConfigDict(extra="allow")

    type: str
    node: str | None = None
