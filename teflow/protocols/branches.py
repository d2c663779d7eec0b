"""The ideal link as the fast models and the closed forms see it: mean SNRs, and the laws of fading."""

from typing import NamedTuple

from teflow.protocols.fades import Fades
from teflow.protocols.keys import NetworkKeys


class Losses(NamedTuple):
    """Each link's mean loss, in dB.

    Args:
        first: From the source to each relay.
        second: From each relay to the destination.
        direct: From the source to the destination.
    """

    first: tuple[float, ...]
    second: tuple[float, ...]
    direct: float


class Branches(NamedTuple):
    """Copies of a symbol that arrive in slots of their own, and are combined by maximal ratio."""

    hops: tuple[tuple[float, float], ...] = ()
    """The mean SNRs of the two hops through each fixed-gain relay."""
    direct: float = 0.0
    """The direct path's, or 0 if it is not used."""
    select: bool = False
    """Whether only the best of the relays sends."""
    fades: Fades | None = None
    """Unless all are Rayleigh's."""
    antennas: int = 1

    @property
    def are_plain(self) -> bool:
        """Whether Rayleigh fades reach one antenna."""
        return not self.fades and self.antennas == 1


def branches_of(network: NetworkKeys, losses: Losses, direct: bool, select: bool = False) -> Branches:
    """For relays that each send alone, with all the relays' power."""
    power = 10 ** (network.power_db / 10)
    source, relay = network.source_share * power, (1 - network.source_share) * power
    hops = tuple(
        (source * 10 ** (-first / 10), relay * 10 ** (-second / 10))
        for first, second in zip(losses.first, losses.second, strict=True)
    )
    return Branches(hops, source * 10 ** (-losses.direct / 10) if direct else 0.0, select)
