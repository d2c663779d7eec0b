"""The [channel] table of a flowgraph file, and the tables within it."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, create_model

from teflow._support.settings import Settings
from teflow._support.units import METRES
from teflow.blocks.channel.channels import Multipath, NakagamiM, Spread, TapDelays
from teflow.blocks.channel.front_ends import Corner, Passband, Rise, Smoothness
from teflow.blocks.channel.impairments import Mask, Settling
from teflow.blocks.channel.interferers import HEARING, Interferer
from teflow.blocks.types import Count, Decibels
from teflow.channel.fading import Fading, Redraw
from teflow.channel.presets import PRESETS, RadioName
from teflow.channel.profiles import SCALED, ProfileName
from teflow.network.places import MAX_DELAY, Place, Terrain
from teflow.network.replaying import Replaying
from teflow.protocols.branches import Losses

Ppm = Annotated[float, Field(ge=-200, le=200)]
Delay = Annotated[float, Field(ge=0, le=MAX_DELAY)]
TRANSMIT_KEYS = {"image_db", "leak_db", "rise_samples", "saturation_db", "smoothness"}
RECEIVE_KEYS = {"flicker_hz", "dc_db", "iq_gain_db", "iq_phase_deg", "adc_bits"}
_ECHO_KEYS = {"taps_db", "tap_delays", "profile"}
_TRACED_KEYS = {
    *(*_ECHO_KEYS, "fading", "doppler_hz", "redraw", "phase_deg"),
    *("loss_db", "direct_path_db", "places", "relay_position"),
}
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


class PathSettings(Settings):
    """What [channel] may say of all links, and [channel.links.NAME] of one."""

    fading: Fading = "rayleigh"
    """Every link fades on its own."""
    rician_k_db: Decibels = 6.0
    """The steady path against the scattered ones."""
    nakagami_m: NakagamiM = 2.0
    doppler_hz: Annotated[float, Field(ge=0, le=1e5)] = 0.0
    """Above 0, fades move continuously instead of being drawn for each burst."""
    taps_db: Annotated[list[Decibels], Field(min_length=1, max_length=256)] = Field(default=[0.0])
    """The power of each path. The sum is scaled to 1."""
    tap_delays: TapDelays | None = None
    """The delay of each path, in samples, whole or not. By default they are one sample apart."""
    profile: ProfileName | None = None
    """A standard set of paths, in place of taps_db."""
    delay_spread: Spread | None = None
    """The rms delay spread of tdl-a to tdl-e, in seconds."""


class LinkSettings(PathSettings):
    """[channel.links.NAME]: one link. h1 goes to relay 1, g1 comes from it."""

    loss_db: Decibels = 0.0
    """Path loss, beyond what power_db and the places allow for."""
    delay: Delay | None = None
    """In samples. By default what the places give, or else a draw up to max_delay."""
    phase_deg: float = 0.0
    """Turns the whole link."""

    def block(self, **more: Any) -> Multipath:
        keys = {key: getattr(self, key) for key in PathSettings.model_fields}
        if self.profile and self.profile not in SCALED:  # so that one sweep can cross both kinds
            keys["delay_spread"] = None
        return Multipath(**keys, phase_deg=self.phase_deg, **more)


class NodeSettings(Settings):
    """What [channel] may say of all radios, and [channel.nodes.NAME] of one."""

    radio: RadioName | None = None
    """Sets the keys of a radio's faults to that model's. Those given beside it prevail."""
    ppm: Annotated[float, Field(ge=0, le=200)] = 0.0
    """The oscillator is off by a draw within ± this, in carrier and sample clock alike."""
    drift_ppm: Annotated[float, Field(ge=0, le=20)] = 0.0
    """As the radio warms up, its carrier moves by a draw within ± this."""
    drift_seconds: Settling = 60.0
    """The time constant of that drift."""
    tuning_hz: Annotated[float, Field(ge=0, le=1e5)] = 0.0
    """Transmitter and receiver are each mistuned by a draw within ± this."""
    linewidth_hz: Annotated[float, Field(ge=0, le=1e5)] = 0.0
    """The phase noise of a free-running oscillator."""
    phase_noise: Mask = Field(default=[])
    """That of a locked one: pairs of an offset in hertz and the noise there in dBc/Hz."""
    passband: Passband | None = None
    """The width of the filters between their half-power points, over the sample rate."""
    image_db: Annotated[Decibels, Field(le=-10)] | None = None
    """The transmitter's mirror image, against its signal."""
    leak_db: Annotated[Decibels, Field(le=20)] | None = None
    """The transmitter's carrier leakage, against a burst's mean power."""
    rise_samples: Rise = 0
    """How long the transmitter takes to reach full power in each burst."""
    saturation_db: Annotated[Decibels, Field(ge=-20)] | None = None
    """The amplifier's greatest power, above a burst's mean power."""
    smoothness: Smoothness = 2.0
    """Rapp's exponent for that amplifier. The higher, the sharper the knee."""
    flicker_hz: Corner = 0.0
    """Where the receiver's 1/f noise is as dense as its white noise."""
    dc_db: Decibels | None = None
    """The receiver's DC offset, against its noise."""
    iq_gain_db: Annotated[float, Field(ge=-6, le=6)] = 0.0
    """The receiver's IQ imbalance in gain."""
    iq_phase_deg: Annotated[float, Field(ge=-45, le=45)] = 0.0
    """And in phase."""
    adc_bits: Annotated[int, Field(ge=2, le=24)] | None = None
    """If given, the receiver rounds to this many bits and clips at full scale."""


class ChannelSettings(NodeSettings, PathSettings):
    """[channel]: the simulated medium."""

    redraw: Redraw = "burst"
    """How long a fade lasts. The paper's model has codeword."""
    max_delay: Delay = 1.0
    """Without places, each link's delay is a draw up to this many samples."""
    direct_path_db: Decibels | None = None
    """If given, the destination also hears the source, over a link with this mean gain, besides that of its places."""
    node_ppm: dict[str, Ppm] = Field(default_factory=dict)
    """Exact errors in place of ppm's draws, such as {source = -20, relay1 = 20}."""
    noise_dbfs: Annotated[float, Field(ge=-150, le=50)] = -55.0
    """Every receiver's noise against full scale. Signals move with it."""
    links: dict[str, LinkSettings] = Field(default_factory=dict)
    """A table for each link that differs from the rest. What it leaves out is as in [channel]."""
    nodes: dict[str, NodeSettings] = Field(default_factory=dict)
    """A table for each node whose radio differs from the rest. What it leaves out is as in [channel]."""
    interferers: dict[str, InterfererSettings] = Field(default_factory=dict, max_length=32)
    """A table for each other user of the band."""
    places: dict[str, Place] = Field(default_factory=dict)
    """Each node's [x, y] or [x, y, z], in metres. The links' losses and delays follow, and the direct path is heard."""
    relay_position: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Moves all relays along the way from the source, at 0, to the destination, at 1. Their losses follow."""
    path_loss_exponent: Annotated[float, Field(ge=0, le=8)] = 3.0
    """Between places, power falls as the distance to this power. Free space has 2."""
    reference_distance: Annotated[float, Field(ge=1e-3, le=1e7), METRES] | None = None
    """The length of a link whose mean gain is 1, in metres. By default that from source to destination."""
    trace: Path | None = None
    """Replay the fades and losses of this trace, a row for each burst. Or of an .npz file of gains and delays."""
    trace_relays: list[Annotated[int, Field(ge=1)]] | None = None
    """Which of the trace's relays the network's are, such as [2, 4]. By default the first."""
    trace_start: Count = 0
    """The row that the first burst meets, from 0."""

    @property
    def replaying(self) -> Replaying | None:
        if not self.trace:
            return None
        keys = [key for key, value in self if key in _TRACED_KEYS and value != getattr(_USUAL, key)]
        for name, link in self.links.items():
            keys += [f"links.{name}.{key}" for key in sorted(link.model_fields_set & _TRACED_KEYS)]
        return Replaying(self.trace, self.trace_relays, self.trace_start, [f"channel.{key}" for key in keys])

    @property
    def terrain(self) -> Terrain:
        return Terrain(self.places, self.path_loss_exponent, self.reference_distance, self.relay_position)

    @property
    def has_direct_path(self) -> bool:
        """Whether the destination hears the source even if the protocol does not listen."""
        if replaying := self.replaying:
            return replaying.has_direct_path
        return self.direct_path_db is not None or bool(self.places)

    def loss_db(self, link: str) -> float:
        """A link's whole mean loss."""
        if replaying := self.replaying:
            return replaying.loss_db(link)
        lift = self.direct_path_db if link == "direct" else None
        return self.link(link).loss_db + self.terrain.loss_db(link) - (lift or 0.0)

    def losses(self, relays: int) -> Losses:
        first, second = (tuple(self.loss_db(f"{hop}{k}") for k in range(1, relays + 1)) for hop in "hg")
        return Losses(first, second, self.loss_db("direct"))

    def delay(self, link: str, sample_rate: float) -> float | None:
        """In samples, or None if it is to be drawn."""
        own = self.link(link).delay
        return self.terrain.delay(link, sample_rate) if own is None else own

    def link(self, name: str) -> LinkSettings:
        """All that holds for one link. If it names paths of its own, it takes none of the others'."""
        shared, own = _given(self, PathSettings), _given(self.links.get(name), LinkSettings)
        if own.keys() & {"profile", "taps_db"}:
            foreign = _ECHO_KEYS if "profile" in own else {*_ECHO_KEYS, "delay_spread"}
            shared = {key: value for key, value in shared.items() if key not in foreign}
        return LinkSettings(**shared | own)

    def node(self, name: str) -> NodeSettings:
        """All that holds for one node: its own keys, over its own preset, over [channel]'s keys or preset."""
        shared, own = _given(self, NodeSettings), _given(self.nodes.get(name), NodeSettings)
        if "radio" in own:
            return NodeSettings(**shared | PRESETS.get(own["radio"], {}) | own)
        return NodeSettings(**PRESETS.get(self.radio or "", {}) | shared | own)


_USUAL = ChannelSettings()


def _given(table: Settings | None, model: type[Settings]) -> dict[str, Any]:
    keys = table.model_fields_set & model.model_fields.keys() if table else ()
    return {key: getattr(table, key) for key in keys}
