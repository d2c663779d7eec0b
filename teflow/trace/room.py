"""A room: channels to replay, as the taps that each link has in each burst."""

import math
from typing import NamedTuple, Protocol

from teflow._jit import Array

STRETCH = 64
"""So many bursts are read at once, and share one noise floor: enough to steady it, and few enough to follow a gain."""
_MOST_LOSS_DB = 100


class Link(NamedTuple):
    hop: str
    """first_hop, second_hop, both_hops or direct."""
    relay: int = 0
    """From 0, as the antenna is."""
    antenna: int = 0


class Survey(NamedTuple):
    """Of one link."""

    gain: float
    """Its mean power gain."""
    found: float
    """The share of the bursts in which it was measured. In the others its gain is 0."""

    @property
    def loss_db(self) -> float:
        """A link that was never heard needs no loss, since its taps are zeros."""
        return min(max(-10 * math.log10(self.gain or 1), -_MOST_LOSS_DB), _MOST_LOSS_DB)


class Room(Protocol):
    rows: int
    relays: int
    antennas: int
    bandwidth: float
    """The highest sample rate that it can be replayed at."""
    powers_db: dict[str, float]
    """For each hop that was measured, and not computed: the power that it was measured with."""

    def survey(self, link: Link) -> Survey: ...

    def lag(self, sample_rate: float) -> int:
        """How many taps come before that of no delay."""

    def taps(self, link: Link, rows: slice, sample_rate: float) -> Array:
        """(bursts, taps), for a stretch that begins at a multiple of STRETCH."""
