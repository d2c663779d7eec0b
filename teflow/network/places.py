"""Nodes in metres, and the losses and delays of the links between them."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from teflow._jit import Array
from teflow._support.units import METRES
from teflow.errors import InputError, check_names

LIGHT = 299_792_458.0
MAX_DELAY = 1000
MAX_LOSS_DB = 100

Metres = Annotated[float, Field(ge=-1e7, le=1e7), METRES]
Place = Annotated[list[Metres], Field(min_length=2, max_length=3)]


def link_ends(link: str) -> tuple[str, str]:
    """Who sends on a link, and who hears it."""
    if link == "direct":
        return "source", "destination"
    relay = f"relay{link[1:]}"
    return ("source", relay) if link.startswith("h") else (relay, "destination")


class Terrain(NamedTuple):
    """A link's mean gain is (distance / reference) ** -exponent."""

    places: Mapping[str, Sequence[float]]
    exponent: float
    reference: float | None
    position: float | None = None
    """How far the relays' centre lies along the way from the source to the destination."""

    def distance(self, link: str) -> float | None:
        """None unless both ends have a place."""
        ends = [self._place(node) for node in link_ends(link) if node in self.places]
        return math.dist(*ends) if len(ends) == 2 else None

    def loss_db(self, link: str) -> float:
        distance, reference = self.distance(link), self.reference or self.distance("direct")
        if self.position and not self.places:
            distance, reference = {"h": self.position, "g": 1 - self.position}.get(link[0], 1.0), 1.0
        return 10 * self.exponent * math.log10(distance / reference) if distance and reference else 0.0

    def delay(self, link: str, sample_rate: float) -> float | None:
        """In samples."""
        distance = self.distance(link)
        return None if distance is None else distance / LIGHT * sample_rate

    def check(self, nodes: list[str], links: list[str], sample_rate: float | None) -> None:
        """Places of further relays may stand, so that one file serves any number of relays."""
        relays = [name for name in self.places if name[:5] == "relay" and name[5:].isdecimal()]
        check_names("channel.places", self.places, [*nodes, *relays])
        if lacking := [node for node in nodes if node not in self.places]:
            raise InputError(f"channel.places: {lacking[0]} has no place; give it one, as in [100, 20]")
        for link in links:
            ends, distance = " and ".join(link_ends(link)), self.distance(link)
            if not distance:
                raise InputError(f"channel.places: {ends} are in the same place")
            if abs(loss := self.loss_db(link)) > MAX_LOSS_DB:
                raise InputError(
                    f"channel.places: the loss between {ends} is {loss:.0f} dB, beyond ±{MAX_LOSS_DB};"
                    " set channel.reference_distance nearer to their distance"
                )
            if sample_rate and distance / LIGHT * sample_rate > MAX_DELAY:
                raise InputError(
                    f"channel.places: {ends} are {distance:g} m apart, which is more than {MAX_DELAY} samples"
                )

    def _place(self, node: str) -> Array:
        """The relays move together, and parallel to the way, so that they keep their formation."""
        places = {name: np.array([*place, 0.0][:3]) for name, place in self.places.items()}
        start, end = places.pop("source", None), places.pop("destination", None)
        own = np.array([*self.places[node], 0.0][:3])
        if not self.position or node not in places or start is None or end is None or (start == end).all():
            return own
        way = end - start
        centre = (np.mean(list(places.values()), axis=0) - start) @ way / (way @ way)
        return own + (self.position - centre) * way
