"""The [network] table."""

import functools
import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, field_validator

from teflow._support.plugins import name_of
from teflow.codes import Design, make_design
from teflow.phy.frame import Frame
from teflow.phy.frame.layout import Layout
from teflow.phy.frame.schedule import GUARD_SYMBOLS, Schedule, make_schedule
from teflow.phy.frame.turns import Turns, make_turns
from teflow.protocols.catalogue import find_protocol, usual_name
from teflow.protocols.keys import NetworkKeys
from teflow.protocols.protocol import Protocol
from teflow.traffic.rate_control import ladder


class NetworkSettings(NetworkKeys):
    """[network]: shorthand for a source, K relays and a destination."""

    protocol: Annotated[str, BeforeValidator(name_of)] = "space-time"
    """How the relays help: space-time, direct, repetition, best-relay or decode-forward.
    Or "module:Class" for your own, which runs that module's code."""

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
        keys = {key: getattr(self, key) for key in Frame.model_fields} | self.rules.frame_keys()
        if self.adapt:  # the blocks must have room for the longest packet
            keys["constellation"], keys["fec"] = ladder(Frame(**keys))[-1].split()
        return Frame(**keys)

    @functools.cached_property
    def design(self) -> Design:
        keys: dict[str, Any] = {
            "code": self.code,
            "relays": self.relays,
            "alpha": self.alpha,
        } | self.rules.frame_keys()
        return make_design(keys["code"], keys["relays"], keys["alpha"])

    @functools.cached_property
    def layout(self) -> Layout:
        return self.frame.layout

    @property
    def code_rate(self) -> float:
        """Symbols per channel use, over all slots."""
        return self.design.symbols / self.rules.uses()

    @property
    def bits_per_use(self) -> float:
        """Over all slots, before FEC and without training or header."""
        return self.code_rate * self.payload_constellation.bits

    @property
    def frame_rate(self) -> float:
        return math.prod(self._sent.label_shape) / (self._sent_symbols * len(self.layout.carriers))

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
        guard = GUARD_SYMBOLS * self.symbol_length if self.guard is None else self.guard
        period = self._sent_symbols * self.symbol_length + 2 * guard
        return 8 * self._sent.packets.payload_bytes * self.sample_rate / (period * (1 + self.duplex))

    def schedule(self, ppm: float = 0.0) -> Schedule:
        return make_schedule(self, self.turnaround, self.guard, ppm, relayed=bool(self.relay_names))

    def turns(self) -> Turns:
        """Of a duplex link."""
        return make_turns(self.schedule(), math.ceil(self.turnaround * self.sample_rate))

    def for_radios(self) -> Self:
        copy = self.model_copy()
        copy._on_radios = True
        return copy

    @property
    def _sent(self) -> Frame:
        """What goes on the air. With ideal CSI, a protocol may simulate it by another frame."""
        return self.model_copy(update={"csi": "estimated"}).frame

    @property
    def _sent_symbols(self) -> int:
        return sum(self._sent.layout.shape[slot.phase][0] for slot in self.rules.slots())
