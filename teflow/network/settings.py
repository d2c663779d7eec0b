"""The [network] table."""

import functools
from typing import Annotated, Any

from pydantic import BeforeValidator, field_validator

from teflow._support.plugins import name_of
from teflow.codes import Design, make_design
from teflow.phy.frame import Frame
from teflow.phy.schedule import Schedule, make_schedule
from teflow.protocols.catalogue import find_protocol, usual_name
from teflow.protocols.keys import NetworkKeys
from teflow.protocols.protocol import Protocol


class NetworkSettings(NetworkKeys):
    """[network]: shorthand for a source, K relays and a destination."""

    protocol: Annotated[str, BeforeValidator(name_of)] = "space-time"
    """How the relays help: space-time, or "module:Class" for your own, which runs that module's code."""

    @field_validator("protocol")
    @classmethod
    def _known_protocol(cls, name: str) -> str:
        find_protocol(name := usual_name(name))
        return name

    @property
    def rules(self) -> Protocol:
        """The protocol, for this network."""
        return find_protocol(self.protocol)(self)

    @property
    def frame(self) -> Frame:
        return Frame(**{key: getattr(self, key) for key in Frame.model_fields} | self.rules.frame_keys())

    @functools.cached_property
    def design(self) -> Design:
        keys: dict[str, Any] = {
            "code": self.code,
            "relays": self.relays,
            "alpha": self.alpha,
        } | self.rules.frame_keys()
        return make_design(keys["code"], keys["relays"], keys["alpha"])

    @property
    def relay_names(self) -> list[str]:
        """The relays that take part."""
        return [node for slot in self.rules.slots() if slot.phase == 2 for node in slot.senders]

    @property
    def node_names(self) -> list[str]:
        return ["source", *self.relay_names, "destination"]

    @property
    def senders(self) -> int:
        return max(len(self.relay_names), 1)

    @property
    def packet_rate(self) -> float:
        """The bits a second that packets carry if none is lost. The symbol waveform is timed as OFDM would be."""
        guard = 3 * self.symbol_length if self.guard is None else self.guard
        period = sum(symbols for symbols, _ in self.layout.shape.values()) * self.symbol_length + 2 * guard
        return 8 * self.packets.payload_bytes * self.sample_rate / period

    def schedule(self, ppm: float = 0.0) -> Schedule:
        return make_schedule(self, self.turnaround, self.guard, ppm)
