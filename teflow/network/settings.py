"""The tables of a flowgraph file."""

import math
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from teflow._settings import Settings
from teflow._units import SAMPLES, SECONDS
from teflow.blocks.ofdm import DEFAULT_BACKOFF_DB, Backoff
from teflow.blocks.packets import Redundancy
from teflow.blocks.types import Count, Decibels
from teflow.channel.fading import Fading
from teflow.phy.frame import Frame
from teflow.phy.schedule import Schedule, make_schedule

Ppm = Annotated[float, Field(ge=-200, le=200)]
Delay = Annotated[float, Field(ge=0, le=1000)]
GRID_CHANNEL_KEYS = {"fading", "rician_k_db", "redraw", "links"}
"""The keys of [channel] that also mean something without OFDM."""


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

    def schedule(self, ppm: float = 0.0) -> Schedule:
        return make_schedule(self, self.turnaround, self.guard, ppm)

    def transmit_db(self, phase: int) -> float:
        """P1 or P2."""
        share = self.source_share if phase == 1 else (1 - self.source_share) / self.relays
        return self.power_db + 10 * math.log10(share)


class LinkSettings(Settings):
    """[channel.links.NAME]: one link. h1 goes to relay 1, g1 comes from it."""

    loss_db: Decibels = 0.0
    """Path loss, beyond what power_db allows for."""
    delay: Delay | None = None
    """In samples. By default a draw up to max_delay."""
    phase_deg: float = 0.0
    """Turns the whole link."""


class ChannelSettings(Settings):
    """[channel]: the simulated medium."""

    fading: Fading = "rayleigh"
    """Every link fades on its own."""
    rician_k_db: Decibels = 6.0
    """The steady path against the scattered ones."""
    redraw: Literal["burst", "codeword"] = "burst"
    """How long a fade lasts. The paper's model has codeword."""
    doppler_hz: Annotated[float, Field(ge=0, le=1e5)] = 0.0
    """Above 0, fades move continuously instead of being drawn for each burst."""
    taps_db: Annotated[list[Decibels], Field(min_length=1, max_length=256)] = Field(default=[0.0])
    """The power of echoes one sample apart. The sum is scaled to 1."""
    max_delay: Delay = 1.0
    """Each link's delay is a draw up to this many samples."""
    links: dict[str, LinkSettings] = Field(default_factory=dict)
    """A table for each link that differs from the rest."""
    direct_path_db: Decibels | None = None
    """If given, the destination also hears the source, this much above a relay."""
    ppm: Annotated[float, Field(ge=0, le=200)] = 0.0
    """Each node's oscillator is off by a draw within ± this, in carrier and sample clock alike."""
    node_ppm: dict[str, Ppm] = Field(default_factory=dict)
    """Exact errors instead, such as {source = -20, relay1 = 20}."""
    linewidth_hz: Annotated[float, Field(ge=0, le=1e5)] = 0.0
    """Each oscillator's phase noise."""
    noise_dbfs: Annotated[float, Field(ge=-150, le=50)] = -55.0
    """Every receiver's noise against full scale. Signals move with it."""
    dc_db: Decibels | None = None
    """Every receiver's DC offset, against its noise."""
    iq_gain_db: Annotated[float, Field(ge=-6, le=6)] = 0.0
    """Every receiver's IQ imbalance in gain."""
    iq_phase_deg: Annotated[float, Field(ge=-45, le=45)] = 0.0
    """And in phase."""
    adc_bits: Annotated[int, Field(ge=2, le=24)] | None = None
    """If given, receivers round to this many bits and clip at full scale."""

    @property
    def worst_ppm(self) -> float:
        return max([self.ppm, *map(abs, self.node_ppm.values())])

    def link(self, name: str) -> LinkSettings:
        return self.links.get(name, LinkSettings())


class BlockEntry(Settings):
    """[blocks.NAME]: one block. Other keys are its parameters."""

    model_config = ConfigDict(extra="allow")

    type: str
    """A block of the library, or "module:Class" for your own, which runs that module's code."""
    node: str | None = None
    """Blocks of one node share a process."""
