"""The [radios] tables: which radio each node has."""

import itertools
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, cast

from teflow._support.folders import socket_folder
from teflow._support.settings import explained, fold, overlaid
from teflow.channel.random import random_words, stream_key
from teflow.errors import InputError, check_names, within
from teflow.network.conversion import Conversion, ConversionSettings, on_each_antenna, plan_conversion
from teflow.network.settings import NetworkSettings
from teflow.radio.calibration import Calibrations
from teflow.radio.profile import Role
from teflow.radio.settings import RadioSettings
from teflow.radio.stand_in import stand_in
from teflow.radio.virtual import VirtualRadio
from teflow.runtime import Block
from teflow.testbed.turnaround import check_gap

_SHARED = "all"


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
    former_identity: str | None = None
    """Where earlier releases saved it: under the node, unless the radio had a `serial`."""
    duplex: bool = False

    def latency(self, calibrations: Calibrations) -> float | None:
        """In samples, if it has been calibrated."""
        saved = (calibrations.latency(key) for key in (self.identity, self.former_identity) if key)
        return next((latency for latency in saved if latency is not None), None)

    def to_frame(self) -> dict[str, Block]:
        """The blocks that bring what it receives to the frame's rate and centre."""
        parts = self.conversion.to_frame()
        return {part: on_each_antenna(block, self.settings.antennas) for part, block in parts.items()}

    @property
    def role(self) -> Role:
        return _role(self.node, self.duplex)


class _Table(ConversionSettings, RadioSettings):
    """All that a node's table may say of a physical radio."""


def _role(node: str, duplex: bool) -> Role:
    """An end of a duplex link needs of its radio what a relay does."""
    return "relay" if duplex else cast(Role, node.rstrip("0123456789"))


def read_radios(
    tables: Mapping[str, Mapping[str, Any]], network: NetworkSettings, seed: int
) -> dict[str, Radio]:
    """Each node's own table over [radios.all], checked against the node's role."""
    if network.waveform != "ofdm":
        raise InputError('radios need network.waveform = "ofdm"')
    check_names("radios", tables, [_SHARED, *network.node_names])
    radios, named = {}, {}
    for node in network.node_names:
        with within(f"radios.{node}"):
            keys = overlaid(tables.get(_SHARED, {}), tables.get(node, {}))
            radio, virtual = _read_radio(node, keys, network)
            named[node] = radio.settings
            radios[node] = radio if virtual is False else _played(radio, virtual, seed)
    if len({radio.address is None for radio in radios.values()}) > 1:
        raise InputError(
            "radios: virtual and physical radios cannot hear each other; make all or none virtual"
        )
    for (first, one), (second, other) in itertools.combinations(named.items(), 2):
        if name := _shared_name(one, other):
            raise InputError(f"radios: {first} and {second} name the same radio, {name}")
    return radios


def _shared_name(one: RadioSettings, other: RadioSettings) -> str | None:
    if one.profile.driver != other.profile.driver:
        return None
    # Two serials settle it: radios on different hosts may well have one address.
    keys = ["serial"] if "serial" in one.names and "serial" in other.names else one.names
    same = (one.names[key] for key in keys if one.names[key].lower() == other.names.get(key, "").lower())
    return next(same, None)


def _read_radio(
    node: str, keys: dict[str, Any], network: NetworkSettings
) -> tuple[Radio, bool | dict[str, Any]]:
    """The physical radio, and what its table says under `virtual`."""
    if clash := sorted(keys.keys() & {"frequency", "sample_rate"}):
        raise InputError(f"every radio has the same {clash[0]}; set network.{clash[0]}")
    if "antennas" in keys:
        raise InputError("only the destination can have several antennas; set network.antennas")
    if node == "destination" and network.antennas > 1:
        keys["antennas"] = network.antennas
    virtual = keys.pop("virtual", fold(str(keys.get("profile"))) == "virtual")
    if not isinstance(virtual, bool | dict):
        raise InputError(f"virtual must be true, false or a table, not {virtual!r:.40}")
    # The default frequency serves simulations. Nothing physical is tuned to it unasked.
    if virtual is not False or "frequency" in network.model_fields_set:
        keys["frequency"] = network.frequency
    with explained(_Table):
        asked = _Table.model_validate(keys | {"sample_rate": network.sample_rate})
    given = {key: getattr(asked, key) for key in asked.model_fields_set & RadioSettings.model_fields.keys()}
    settings, conversion = plan_conversion(
        RadioSettings(**given), asked.oversampling, _role(node, network.duplex)
    )
    names = [value if key == "serial" else f"{key}={value}" for key, value in settings.names.items()]
    channel = f" channel {settings.channel}" if settings.channel else ""
    identity, former = (
        f"{settings.profile.name} {name}{channel} at {network.sample_rate:g} S/s"
        for name in (names[0] if names else node, settings.serial or node)
    )
    radio = Radio(
        node, settings, identity, conversion=conversion, former_identity=former, duplex=network.duplex
    )
    settings.check_role(radio.role)
    if radio.role == "relay" and network.relay_names:
        check_gap(network, settings)
    if settings.frequency is None:
        raise InputError("a physical radio needs network.frequency to be given")
    return radio, virtual


def _played(radio: Radio, virtual: Literal[True] | dict[str, Any], seed: int) -> Radio:
    node, settings = radio.node, radio.settings
    epoch_ns = int(random_words(stream_key(seed, f"{node} epoch"), 0, 1)[0]) >> 4
    with explained(VirtualRadio, "in virtual, "):
        usual = {"epoch_ns": epoch_ns} | ({"clock": "wall"} if radio.duplex else {})
        device = VirtualRadio.model_validate(usual | ({} if virtual is True else virtual))
    if radio.duplex and device.clock != "wall":
        raise InputError(
            'on a duplex link every radio waits for the others, so virtual ones need clock = "wall"'
        )
    address = f"ipc://{socket_folder() / f'teflow-{secrets.token_hex(6)}'}"
    # It has a channel for each antenna and one port each way, which play whichever the real radio would use.
    played = {"serial": settings.serial or node, "channel": 0, "rx_antenna": None, "tx_antenna": None}
    # A virtual radio with another latency is another radio.
    prefix = f"virtual({device.latency})"
    return replace(
        radio,
        settings=stand_in(settings.model_copy(update=played), device, address),
        identity=f"{prefix} {radio.identity}",
        former_identity=f"{prefix} {radio.former_identity}",
        address=address,
        on_wall_clock=device.clock == "wall",
    )
