"""The tables of a flowgraph file."""

import math
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from teflow._settings import Settings
from teflow._units import SAMPLES, SECONDS
from teflow.blocks.ofdm import DEFAULT_BACKOFF_DB, Backoff
from teflow.blocks.packets import Redundancy
from teflow.blocks.relaying import DEFAULT_HEADROOM_DB, Headroom
from teflow.blocks.types import Count
from teflow.phy.frame import Frame
from teflow.phy.schedule import Schedule, make_schedule


class NetworkSettings(Frame):
    """[network]: shorthand for a source, K relays and a destination."""

    power_db: Annotated[float, Field(ge=-50, le=100)] = 30.0
    """P = P1 + K·P2, for one data subcarrier against the noise in it."""
    source_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """P1 / P."""
    waveform: Literal["ofdm", "symbol"] = "ofdm"
    """symbol passes resource grids from node to node, as if all were synchronous."""
    csi: Literal["estimated", "ideal"] = "estimated"
    """ideal hands the receivers the true channel."""
    turnaround: Annotated[float, Field(ge=0, le=60), SECONDS] = 0.04
    """The least time, in seconds, from the end of a burst's phase 1 to the start of its phase 2."""
    guard: Annotated[int, Field(ge=0, le=1 << 24), SAMPLES] | None = None
    """The silence between two phases, in samples. By default three symbols."""
    backoff_db: Backoff = DEFAULT_BACKOFF_DB
    """A burst's mean power below full scale."""
    power_window: Annotated[int, Field(ge=1, le=4096)] = 64
    """With OFDM, a relay spends P2 on average over this many bursts. Many is the paper's fixed gain."""
    headroom_db: Headroom = DEFAULT_HEADROOM_DB
    """With OFDM, how far above P2 a strong fade may lift a relay's burst. Beyond that its gain gives way."""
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

    @property
    def node_names(self) -> list[str]:
        return ["source", *(f"relay{k}" for k in range(1, self.relays + 1)), "destination"]

    @property
    def packet_rate(self) -> float:
        """The bits a second that packets carry if none is lost. The symbol waveform is timed as OFDM would be."""
        guard = 3 * self.symbol_length if self.guard is None else self.guard
        period = sum(symbols for symbols, _ in self.layout.shape.values()) * self.symbol_length + 2 * guard
        return 8 * self.packets.payload_bytes * self.sample_rate / period

    def schedule(self, ppm: float = 0.0) -> Schedule:
        return make_schedule(self, self.turnaround, self.guard, ppm)

    def transmit_db(self, phase: int) -> float:
        """P1 or P2."""
        share = self.source_share if phase == 1 else (1 - self.source_share) / self.relays
        return self.power_db + 10 * math.log10(share)


class BlockEntry(Settings):
    """[blocks.NAME]: one block. Other keys are its parameters."""

    model_config = ConfigDict(extra="allow")

    type: str
    """A block of the library, or "module:Class" for your own, which runs that module's code."""
    node: str | None = None
    """Blocks of one node share a process."""
