"""The [channel] table of a flowgraph file, and the tables within it."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, create_model

from teflow._settings import Settings
from teflow.blocks.interferers import HEARING, Interferer
from teflow.blocks.types import Decibels
from teflow.channel.fading import Fading

Ppm = Annotated[float, Field(ge=-200, le=200)]
Delay = Annotated[float, Field(ge=0, le=1000)]
GRID_CHANNEL_KEYS = {"fading", "rician_k_db", "redraw", "links"}
"""The keys of [channel] that also mean something without OFDM."""

_SIGNAL_KEYS: dict[str, Any] = {
    key: (field.annotation, field)
    for key, field in Interferer.parameters().model_fields.items()
    if key not in HEARING
}


class InterfererSettings(create_model("Signal", __base__=Settings, **_SIGNAL_KEYS)):  # type: ignore[misc]
    """[channel.interferers.NAME]: another user of the band."""

    level_db: Annotated[Decibels, Field(le=100)] = 0.0
    """Its power while it sends, against the mean power of the wanted bursts at each receiver."""
    heard_by: Annotated[list[str] | None, BeforeValidator(lambda x: [x] if isinstance(x, str) else x)] = None
    """The nodes that hear it. By default all relays and the destination do."""

    def block(self, **hearing: Any) -> Interferer:
        return Interferer(**{key: getattr(self, key) for key in _SIGNAL_KEYS}, **hearing)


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
    interferers: dict[str, InterfererSettings] = Field(default_factory=dict, max_length=32)
    """A table for each other user of the band."""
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
