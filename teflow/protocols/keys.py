"""The keys of [network] that a protocol reads."""

import functools
import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from teflow._support.units import SAMPLES, SECONDS
from teflow.blocks.modem.ofdm import DEFAULT_BACKOFF_DB, Backoff
from teflow.blocks.modem.packets import Redundancy
from teflow.blocks.modem.relaying import DEFAULT_HEADROOM_DB, Headroom, PhaseError
from teflow.blocks.types import Count
from teflow.channel.fading import Redraw
from teflow.codes.power import relay_load, source_load
from teflow.phy.antennas.stacking import whitened
from teflow.phy.frame import Frame


class NetworkKeys(Frame):
    """The frame, and how the nodes use it."""

    power_db: Annotated[float, Field(ge=-50, le=100)] = 30.0
    """P = P1 + K·P2, for one data subcarrier against the noise in it."""
    source_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """P1 / P."""
    waveform: Literal["ofdm", "symbol"] = "ofdm"
    """symbol passes resource grids from node to node, as if all were synchronous."""
    csi: Literal["estimated", "ideal", "ideal-relays", "ideal-destination"] = "estimated"
    """ideal hands the receivers the true channel. The last two hand it to those alone, and the others estimate."""
    relay_phase_error_deg: PhaseError = 0.0
    """The rms error of each relay's phase compensation. It is drawn for each fade, unknown to the destination."""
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
    feedback_delay: Annotated[int, Field(ge=0, le=4096)] = 2
    """For best-relay: how many bursts old the destination's choice is when it is used. 0 needs ideal CSI."""
    combine_direct: bool = False
    """The destination also decodes what it hears of the source, at channel.direct_path_db (by default 0)."""
    duplex: bool = False
    """The two ends take turns, and repeat what was lost."""
    _on_radios: bool = False
    _first_hop_loss_db: float = 0.0
    _seed: int = 0
    _redraw: Redraw = "burst"

    @property
    def on_radios(self) -> bool:
        """Whether the nodes keep a radio's time, and so cannot wait for each other."""
        return self._on_radios

    @property
    def ideal_relays(self) -> bool:
        """Whether the relays are handed their true channels."""
        return self.csi in ("ideal", "ideal-relays")

    @property
    def ideal_destination(self) -> bool:
        """Whether the destination is."""
        return self.csi in ("ideal", "ideal-destination")

    @property
    def frame(self) -> Frame:
        """What the nodes' blocks are given."""
        return Frame(**{key: getattr(self, key) for key in Frame.model_fields})

    @functools.cached_property
    def decoded_frame(self) -> Frame:
        """The frame as the decoder sees it, through all the antennas."""
        return whitened(self.frame)

    @property
    def senders(self) -> int:
        """How many relays send at once."""
        return self.relays

    @property
    def known_mean_power(self) -> float | None:
        """Of a cell at a relay, P1 + 1, where the noise is known to be 1. With OFDM it must be measured."""
        heard = 10 ** ((self.symbol_db - self._first_hop_loss_db) / 10)
        return None if self.waveform == "ofdm" else heard * relay_load(self.design, self.relay_gain) + 1

    @property
    def symbol_db(self) -> float:
        """What is left of P1 for each of the source's symbols, once α is paid for."""
        return self.transmit_db(1) - 10 * math.log10(source_load(self.design))

    @property
    def phase_error_keys(self) -> dict[str, Any]:
        """What a forwarder needs to draw its phase errors."""
        keys = {"phase_error_deg": self.relay_phase_error_deg, "redraw": self._redraw, "seed": self._seed}
        return keys if self.relay_phase_error_deg else {}

    def behind(self, loss_db: float, redraw: Redraw = "burst", seed: int = 0) -> Self:
        """As one relay sees it.

        Args:
            loss_db: Its first hop's, so that it still spends just its own power.
            redraw: How long a fade lasts, and so a phase error.
            seed: Decides those errors.
        """
        copy = self.model_copy()
        copy._first_hop_loss_db, copy._redraw, copy._seed = loss_db, redraw, seed
        return copy

    def transmit_db(self, phase: int) -> float:
        """P1 for the source, in phase 1. The relays that send in a slot share the rest of P."""
        share = self.source_share if phase == 1 else (1 - self.source_share) / self.senders
        return self.power_db + 10 * math.log10(share)
