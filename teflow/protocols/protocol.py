"""What a relaying protocol declares."""

from typing import Any, ClassVar, Literal, NamedTuple

from teflow import blocks
from teflow._jit import Array
from teflow.protocols.branches import Losses
from teflow.protocols.fades import Fades
from teflow.protocols.keys import NetworkKeys
from teflow.runtime import Block

Parts = dict[str, Block]
Extension = Literal["fading", "antennas", "phase error", "outage"]


class Slot(NamedTuple):
    """A stretch of the schedule.

    Args:
        phase: Which of the frame's two kinds of burst is sent: 1 for the source's, 2 for the relays'.
        senders: The names of the nodes that send.
        hearers: The names of the nodes that listen.
    """

    phase: Literal[1, 2]
    senders: list[str]
    hearers: list[str]


class Protocol:
    """How packets get from the source to the destination. `network.protocol = "mine:MyProtocol"` picks a subclass.

    A node's blocks work on resource grids, one for each burst, and are named in the order of the signal. Each input
    takes the latest output of its name, less any "earlier_" in front, and a block's first input otherwise takes the
    block before. With OFDM, teflow adds the modulators and demodulators. So one protocol serves the symbol
    waveform, OFDM and radios.

    Args:
        network: The [network] table.
    """

    fast_model_covers: ClassVar[tuple[Extension, ...]] = ()
    """What the fast model knows beyond the paper's link: "fading", "antennas", "phase error" and "outage".
    Subclasses do not inherit it."""
    fades: Fades | None = None
    """For a fast model that covers "fading": each link's law, unless all are Rayleigh's."""

    def __init__(self, network: NetworkKeys) -> None:
        self.network = network

    def slots(self) -> list[Slot]:
        """Who sends and who listens, in turn. By default the source, and then all the relays at once."""
        relays = [f"relay{k}" for k in range(1, self.network.relays + 1)]
        hearers = relays + ["destination"] * self.network.combine_direct
        return [Slot(1, ["source"], hearers), Slot(2, relays, ["destination"])]

    def uses(self) -> int:
        """The channel uses of one codeword, over all slots."""
        design = self.network.design
        return sum(design.phase1_uses if slot.phase == 1 else design.phase2_uses for slot in self.slots())

    def check(self) -> None:
        """Raise InputError if the network's settings do not suit the protocol."""

    def frame_keys(self) -> dict[str, Any]:
        """The keys of the frame that the protocol decides, whatever [network] says."""
        return {}

    def source(self) -> Parts:
        """From packets to phase-1 grids. The error counter gets the labels of the block called "encoder"."""
        frame = self.network.frame
        return {"encoder": blocks.PacketEncoder(frame), "precoder": blocks.Precoder(frame)}

    def relay(self, number: int) -> Parts:
        """From phase-1 grids to phase-2 grids.

        Args:
            number: Which relay, from 1.
        """
        raise NotImplementedError(f"{type(self).__name__} has no method relay")

    def destination(self) -> Parts:
        """From grids to checked packets. One of the blocks must have an output called `decisions`."""
        raise NotImplementedError(f"{type(self).__name__} has no method destination")

    def count_errors(self, key: Any, first: int, count: int, importance: bool, losses: Losses) -> Array:
        """The fast model: ideal CSI, and a fade for each codeword. Subclasses do not inherit it.

        Returns (3, 3), with rows for symbol errors, bit errors and codewords in error. With x a codeword's
        count times its importance weight, the columns are Σx, Σx² and the count without weights.

        Args:
            key: A 64-bit number that decides every draw.
            first: The number of the first codeword.
            count: How many codewords.
            importance: Whether deep fades should be drawn on purpose, and weighted.
            losses: Each link's mean loss in dB, as `first` and `second` for the relays' hops, and `direct`.
        """
        raise NotImplementedError

    def count_outages(self, key: Any, first: int, count: int, importance: bool, losses: Losses) -> Array:
        """For a fast model that covers "outage": the codewords whose channel carries fewer bits than they hold.

        Returns one row like those of `count_errors`, whose `key`, `first`, `count`, `importance` and `losses` it takes.
        """
        raise NotImplementedError

    def fast_model_needs(self, importance: bool) -> str | None:
        """What the network lacks for the fast model to hold, such as "network.feedback_delay = 0"; or None.

        Args:
            importance: As in `count_errors`.
        """
        return None

    def closed_form(self, losses: Losses) -> dict[str, float]:
        """The fast model's exact `ser` and `ber`, as far as they are known.

        Args:
            losses: As in `count_errors`.
        """
        return {}


def has_fast_model(protocol: Protocol) -> bool:
    """A subclass may have changed the blocks, so its parent's model would mislead."""
    return not {"count_errors", "branches"}.isdisjoint(vars(type(protocol)))


def covers(protocol: Protocol, extension: Extension) -> bool:
    """Likewise, a subclass's own model may know less than its parent's."""
    return extension in vars(type(protocol)).get("fast_model_covers", ())
