"""The [radios] tables: which radio each node has."""

import secrets
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from pydantic import ValidationError

from teflow._support.settings import explain, fold
from teflow.channel.random import random_words, stream_key
from teflow.errors import InputError, check_names, within
from teflow.network.conversion import Conversion, ConversionSettings, plan_conversion
from teflow.network.settings import NetworkSettings
from teflow.radio.profile import Role
from teflow.radio.settings import RadioSettings
from teflow.radio.stand_in import stand_in
from teflow.radio.virtual import VirtualRadio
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
        check_gap(network, settings)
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


def _validate(model: Any, keys: dict[str, Any], prefix: str = "") -> Any:
    try:
        return model(**keys)
    except ValidationError as error:
        raise InputError(prefix + explain(error, model)) from None
