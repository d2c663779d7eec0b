"""The laws by which the links of a fast model fade."""

from typing import NamedTuple


class Fade(NamedTuple):
    """A fade of unit mean power. Rayleigh's by default.

    Args:
        m: Nakagami's m.
        steady: The share of the power in a Rician fade's steady path, K / (K + 1).
    """

    m: float = 1.0
    steady: float = 0.0


class Fades(NamedTuple):
    """Each link's law.

    Args:
        first: From the source to each relay.
        second: From each relay to the destination.
        direct: From the source to the destination.
    """

    first: tuple[Fade, ...]
    second: tuple[Fade, ...]
    direct: Fade

    @classmethod
    def rayleigh(cls, relays: int) -> "Fades":
        return cls((Fade(),) * relays, (Fade(),) * relays, Fade())

    @property
    def are_rayleigh(self) -> bool:
        return self == self.rayleigh(len(self.first))
