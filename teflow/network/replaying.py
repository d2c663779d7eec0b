"""channel.trace: which of a room's links each of a network's takes, and whether the room can serve the network."""

from pathlib import Path
from typing import Any, NamedTuple

from teflow.errors import InputError, warn
from teflow.network.settings import NetworkSettings
from teflow.trace.opening import open_room
from teflow.trace.room import Link, Room

_MOST_MISSING = 0.02
"""Of a link's bursts. A Rayleigh fade takes a link of 15 dB below what a receiver can find about so often."""
_MOST_EXCESS_DB = 3.0
"""Beyond this, errors come from fades that lay in the noise when they were measured."""


class Replaying(NamedTuple):
    path: Path
    relays: list[int] | None
    """The room's relay for each of the network's, from 1. By default the same."""
    first_row: int
    overruled: list[str]
    """The keys that were given for fades and losses, which the room has of its own."""

    @property
    def room(self) -> Room:
        return open_room(self.path)

    @property
    def rows_left(self) -> int:
        return self.room.rows - self.first_row

    @property
    def has_direct_path(self) -> bool:
        return self.room.survey(Link("direct")).gain > 0

    def link(self, name: str, antenna: int = 0) -> Link:
        if name == "direct":
            return Link("direct", 0, antenna)
        relay = self.relays[int(name[1:]) - 1] if self.relays else int(name[1:])
        return Link("first_hop", relay - 1) if name[0] == "h" else Link("second_hop", relay - 1, antenna)

    def loss_db(self, name: str) -> float:
        """Of the first antenna's link."""
        return self.room.survey(self.link(name)).loss_db

    def block_keys(self, name: str, antenna: int, gain_db: float) -> dict[str, Any]:
        """For a replaying block, given the gain that the first antenna's link is to have."""
        link = self.link(name, antenna)
        gain_db += self.loss_db(name) - self.room.survey(link).loss_db
        place = {"hop": link.hop, "relay": link.relay + 1, "antenna": link.antenna + 1}
        return {"path": self.path, **place, "first_row": self.first_row, "gain_db": gain_db}

    def check(self, network: NetworkSettings) -> None:
        room, relays = self.room, len(network.relay_names)
        if self.relays and len(self.relays) < relays:
            raise InputError(f"channel.trace_relays must name a relay for each of the network's {relays}")
        if self.relays and len(set(self.relays)) < len(self.relays):
            raise InputError("channel.trace_relays names a relay twice")
        for what, wanted, held in (
            ("relays", max(self.relays or [relays]), room.relays),
            ("antennas", network.antennas, room.antennas),
            ("bursts", self.first_row + 1, room.rows),
        ):
            if wanted > held:
                raise InputError(f"channel.trace: {self.path} has too few {what}: {held}, for {wanted}")
        if network.sample_rate > room.bandwidth:
            raise InputError(
                f"channel.trace: {self.path} was measured at {room.bandwidth:g} S/s, and says nothing of a wider band;"
                " lower network.sample_rate"
            )
        names = [name.replace("relay", hop) for hop in "hg" for name in network.relay_names]
        if "destination" in network.rules.slots()[0].hearers:
            names.append("direct")
        if self.overruled:
            warn(f"the trace's fades and losses take the place of {', '.join(self.overruled):.200}")
        self._check_measured(network, names)
        for name in names:
            room.taps(self.link(name), slice(0, 0), network.sample_rate)

    def _check_measured(self, network: NetworkSettings, names: list[str]) -> None:
        room = self.room
        found = {name: room.survey(self.link(name)).found for name in names}
        if found.get("direct") == 0:
            raise InputError(
                f"channel.trace: {self.path} holds no direct link; trace with network.combine_direct = true"
            )
        if not any(found.values()):
            raise InputError(
                f"channel.trace: {self.path} holds no link of these relays; to trace a recording,"
                " keep the relays' recordings beside the destination's"
            )
        if (least := found[worst := min(found, key=found.__getitem__)]) < 1 - _MOST_MISSING:
            warn(
                f"{self.path} is too noisy: it lacks {worst} in {1 - least:.0%} of its bursts, which are replayed"
                " with that link dead; trace with more power"
            )
        for hop, phase in ("first_hop", 1), ("second_hop", 2):
            if hop in room.powers_db and network.transmit_db(phase) > room.powers_db[hop] + _MOST_EXCESS_DB:
                warn(
                    f"{self.path} is too noisy for this power: it was measured with less, so the fades that now"
                    " cause errors lay in its noise; lower network.power_db, or trace with more"
                )
                break
