"""The [radios] tables: which radio each node has, and the blocks that put a network on them."""

import secrets
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from pydantic import ValidationError

from teflow import blocks
from teflow._support.settings import explain, fold
from teflow.channel.random import random_words, stream_key
from teflow.errors import InputError, check_names, warn, within
from teflow.network.channel_settings import ChannelSettings
from teflow.network.conversion import Conversion, ConversionSettings, plan_conversion
from teflow.network.medium import Medium
from teflow.network.settings import NetworkSettings
from teflow.phy import excision
from teflow.radio.calibration import Calibrations
from teflow.radio.profile import Role
from teflow.radio.settings import RadioSettings
from teflow.radio.stand_in import stand_in
from teflow.radio.virtual import VirtualRadio
from teflow.runtime import Block, Flowgraph

MEDIUM_NODE = "medium"
SOURCE_CUE = "source_cue"
_SHARED = "all"
_READ_SECONDS = 0.002  # after a longer sleep, the CPU takes three times as long over a burst
_SPARE_SECONDS = 0.1  # for the radios' filters and USB, and for the air
_VIRTUAL_LEAD, _PHYSICAL_LEAD = 0.03, 0.1  # a HackRF alone keeps 65 ms of samples on the bus


@dataclass(frozen=True)
class Radio:
    """One node's radio."""

    node: str
    settings: RadioSettings
    identity: str
    """What its calibration is saved under."""
    address: str | None = None
    """Where a virtual radio meets the medium."""
    conversion: Conversion = field(default_factory=Conversion)
    on_wall_clock: bool = True

    @property
    def role(self) -> Role:
        return _role(self.node)


class _Table(ConversionSettings, RadioSettings):
    """All that a node's table may say of a physical radio."""


def _role(node: str) -> Role:
    return cast(Role, node.rstrip("0123456789"))


def read_radios(
    tables: Mapping[str, Mapping[str, Any]], network: NetworkSettings, seed: int
) -> dict[str, Radio]:
    """Each node's own table over [radios.all], checked against the node's role."""
    if network.waveform != "ofdm":
        raise InputError('radios need network.waveform = "ofdm"')
    check_names("radios", tables, [_SHARED, *network.node_names])
    radios = {}
    for node in network.node_names:
        with within(f"radios.{node}"):
            radios[node] = _read_radio(node, tables.get(_SHARED, {}), tables.get(node, {}), network, seed)
    if len({radio.address is None for radio in radios.values()}) > 1:
        raise InputError(
            "radios: virtual and physical radios cannot hear each other; make all or none virtual"
        )
    owners: dict[tuple[str, str], str] = {}
    for node, radio in radios.items():
        serial = radio.settings.args.get("uri") or radio.settings.serial
        if serial and (owner := owners.setdefault((radio.settings.profile.driver, serial), node)) != node:
            raise InputError(f"radios: {owner} and {node} name the same radio, {serial}")
    return radios


def _read_radio(
    node: str, shared: Mapping[str, Any], own: Mapping[str, Any], network: NetworkSettings, seed: int
) -> Radio:
    keys = {**shared, **own}
    if clash := sorted(keys.keys() & {"frequency", "sample_rate"}):
        raise InputError(f"every radio has the same {clash[0]}; set network.{clash[0]}")
    virtual = keys.pop("virtual", fold(str(keys.get("profile"))) == "virtual")
    if isinstance(virtual, dict) and isinstance(shared.get("virtual"), dict):
        virtual = shared["virtual"] | virtual
    if not isinstance(virtual, bool | dict):
        raise InputError(f"virtual must be true, false or a table, not {virtual!r:.40}")
    # The default frequency serves simulations. Nothing physical is tuned to it unasked.
    if virtual is not False or "frequency" in network.model_fields_set:
        keys["frequency"] = network.frequency
    asked = _validate(_Table, keys | {"sample_rate": network.sample_rate})
    given = {key: getattr(asked, key) for key in asked.model_fields_set & RadioSettings.model_fields.keys()}
    settings, conversion = plan_conversion(RadioSettings(**given), asked.oversampling, _role(node))
    name = f"{settings.serial or node}" + (f" channel {settings.channel}" if settings.channel else "")
    radio = Radio(
        node, settings, f"{settings.profile.name} {name} at {network.sample_rate:g} S/s", None, conversion
    )
    settings.check_role(radio.role)
    if radio.role == "relay":
        _check_gap(network, settings)
    if virtual is False:
        if settings.frequency is None:
            raise InputError("a physical radio needs network.frequency to be given")
        return radio
    epoch_ns = int(random_words(stream_key(seed, f"{node} epoch"), 0, 1)[0]) >> 4
    device = _validate(
        VirtualRadio, {"epoch_ns": epoch_ns} | ({} if virtual is True else virtual), "in virtual, "
    )
    address = f"ipc://{Path(tempfile.gettempdir()) / f'teflow-{secrets.token_hex(6)}'}"
    # It has one channel and one port each way, which play whichever the real radio would use.
    played = {"serial": settings.serial or node, "channel": 0, "rx_antenna": None, "tx_antenna": None}
    settings = stand_in(settings.model_copy(update=played), device, address)
    # A virtual radio with another latency is another radio.
    identity = f"virtual({device.latency}) {radio.identity}"
    return Radio(node, settings, identity, address, conversion, device.clock == "wall")


def _check_gap(network: NetworkSettings, radio: RadioSettings) -> None:
    waits = network.schedule().gap, read_size(network), _receiver_lag(network)
    gap, read, lag = (1e3 * samples / network.sample_rate for samples in waits)
    if gap - read - lag < 1e3 * radio.least_lead:
        raise InputError(
            f"every burst would be late: of a gap of {gap:.2f} ms, a read takes {read:.2f}, the receiver waits"
            f" {lag:.2f} for more samples, and the radio needs a lead of {1e3 * radio.least_lead:g};"
            " raise network.turnaround"
        )


def _receiver_lag(network: NetworkSettings) -> int:
    """The most samples that must follow a burst before a receiver has finished it."""
    return excision.block_length(network.layout) + excision.lag(network.layout)


def _validate(model: Any, keys: dict[str, Any], prefix: str = "") -> Any:
    try:
        return model(**keys)
    except ValidationError as error:
        raise InputError(prefix + explain(error, model)) from None


@dataclass(frozen=True)
class Bench:
    """Radios in place of the simulated medium."""

    radios: dict[str, Radio]
    calibrations: Calibrations

    def latency(self, node: str) -> float:
        return self.calibrations.latency(self.radios[node].identity) or 0.0

    @property
    def is_physical(self) -> bool:
        return not self.radios["source"].address

    @property
    def uncalibrated(self) -> list[str]:
        relays = [radio for radio in self.radios.values() if radio.role == "relay" and self.is_physical]
        return [radio.node for radio in relays if self.calibrations.latency(radio.identity) is None]

    def pacing(self, network: NetworkSettings) -> dict[str, Any]:
        """A stream packetizer's keys: the source's radio must never run dry, and little may wait before it."""
        schedule = network.schedule()
        journey = (schedule.delay + schedule.period + _receiver_lag(network)) / network.sample_rate
        if not any(radio.on_wall_clock for radio in self.radios.values()):
            return {"journey": journey}  # their time waits for the source
        if self.is_physical:
            return {"paced": True, "lead": _PHYSICAL_LEAD, "journey": journey + 2 * _SPARE_SECONDS}
        # Here a backlog lies in the medium, and a source that waited would only send silence after it.
        return {"paced": True, "lead": _VIRTUAL_LEAD, "journey": 3600.0}

    def warn_if_uncalibrated(self, node: str | None) -> None:
        if nodes := [each for each in self.uncalibrated if node in (None, each)]:
            warn(
                f"{', '.join(nodes)}: not calibrated, so relays may miss each other; see teflow radio calibrate"
            )

    def join(
        self,
        graph: Flowgraph,
        nodes: dict[str, Block],
        network: NetworkSettings,
        channel: ChannelSettings,
        seed: int,
    ) -> None:
        schedule = network.schedule()
        spare = round(_SPARE_SECONDS * network.sample_rate) + _receiver_lag(network) + 40 * schedule.period
        cue = graph.add(blocks.StartCue(), SOURCE_CUE, "source")
        radio = self.radios["source"]
        transmitter = blocks.RadioSink(radio.settings, oversampling=radio.conversion.oversampling)
        converters = _add_all(graph, "source", radio.conversion.to_radio())
        graph.connect(
            nodes["source"], cue, *converters, graph.add(transmitter, "source_transmitter", "source")
        )
        for node in network.node_names[1:]:
            radio = self.radios[node]
            source = blocks.RadioSource(radio.settings, read_size(network) if radio.role == "relay" else None)
            # When the source's last burst leaves, this node may be a whole queue behind its radio.
            linger = radio.settings.profile.rx_queue // radio.conversion.oversampling + schedule.delay + spare
            # A virtual radio hears nothing, not even noise, until the source has started.
            stop = graph.add(blocks.StopCue(linger, awaits_items=not radio.address), f"{node}_cue", node)
            converters = _add_all(graph, node, radio.conversion.to_frame())
            graph.connect(graph.add(source, f"{node}_receiver", node), *converters, stop, nodes[node])
            graph.connect(stop.listening, cue.listening)
            graph.connect(transmitter.sent, stop.ended)
            if radio.role == "relay":
                sink = blocks.RadioSink(
                    radio.settings, timed=True, gap=schedule.gap, calibrated=node not in self.uncalibrated
                )
                graph.connect(nodes[node], graph.add(sink, f"{node}_transmitter", node))
        if not self.is_physical:
            conversions = {node: radio.conversion for node, radio in self.radios.items()}
            # A correction mends the error that the file gives a node. A drawn error is what remains after it.
            errors = {node: ppm - self.radios[node].settings.ppm for node, ppm in channel.node_ppm.items()}
            channel = channel.model_copy(update={"node_ppm": errors})
            self._add_air(
                Medium(graph, network, channel, seed, MEDIUM_NODE, has_epochs=False, conversions=conversions)
            )

    def _add_air(self, medium: Medium) -> None:
        sent: dict[str, Any] = {}
        heard: dict[str, Any] = {}
        for node, radio in self.radios.items():
            assert radio.address
            if radio.role != "destination":
                antenna = blocks.FromVirtualRadio(radio.address, radio.settings.sample_rate)
                sent[node] = medium.graph.add(antenna, f"{node}_sends", MEDIUM_NODE)
            if radio.role != "source":
                heard[node] = medium.graph.add(
                    blocks.ToVirtualRadio(radio.address), f"{node}_hears", MEDIUM_NODE
                )
        medium.join_samples(sent, heard)


def _add_all(graph: Flowgraph, node: str, parts: Mapping[str, Block]) -> list[Block]:
    return [graph.add(block, f"{node}_{part}", node) for part, block in parts.items()]


def read_size(network: NetworkSettings) -> int:
    """How many samples a relay reads at a time. A burst's last one may wait for the rest of its read."""
    schedule, brief = network.schedule(), round(_READ_SECONDS * network.sample_rate)
    # Where bursts come faster than that, the relay is never idle, and gains from taking several at once.
    wanted = brief if schedule.period > brief else 4 * schedule.period
    return max(64, min(wanted, (schedule.gap - _receiver_lag(network)) // 8))


def allow_transmission(graph: Flowgraph, allowed: bool, node: str | None = None) -> None:
    """Pass on the user's consent, and refuse before any radio is opened if one lacks it."""
    for block in graph.blocks.values():
        if isinstance(block, blocks.RadioSink) and node in (None, graph.nodes[block]):
            if allowed:
                block.allow_transmit()
            block.check_permission()
