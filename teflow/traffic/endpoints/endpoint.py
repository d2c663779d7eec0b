"""What every endpoint does, and the kinds of message that endpoints exchange."""

import enum
from collections.abc import Iterable
from typing import Any

from teflow.errors import RunError
from teflow.traffic.arq import Arq


class Kind(enum.IntEnum):
    """A message's first byte."""

    TEST, BEGIN, BYTES, END, CUT, DATAGRAM, IP = range(1, 8)

    def message(self, body: bytes = b"") -> bytes:
        return self.to_bytes() + body


BYTE_KINDS = (Kind.BEGIN, Kind.BYTES, Kind.END, Kind.CUT)
_WORDS: dict[int, str] = {
    Kind.TEST: "test data",
    **dict.fromkeys(BYTE_KINDS, "a file or stream"),
    Kind.DATAGRAM: "UDP datagrams",
    Kind.IP: "IP packets",
}


class Endpoint:
    """One end's traffic, in both directions."""

    lossless = True
    """What its Arq must be."""
    endless = False
    """Whether it serves other programs until it is stopped."""

    def __init__(self, role: str, accepts: Iterable[Kind]) -> None:
        """`role` completes "this end ..." in an error."""
        self._role, self._accepts = role, frozenset(accepts)
        self._winding_down = False

    @property
    def is_done(self) -> bool:
        """Whether it has nothing more to offer, and nothing more to wait for."""
        return self._winding_down

    def feed(self, arq: Arq, now: float) -> None:
        """Offer what has come."""

    def deliver(self, messages: Iterable[bytes]) -> None:
        for message in messages:
            if (kind := int.from_bytes(message[:1])) not in self._accepts:
                raise RunError(
                    f"the other end sends {_WORDS.get(kind, 'messages of an unknown kind')}, but this end {self._role};"
                    " give the source's --input and the destination's --output the same kind of place"
                )
            self._take(Kind(kind), message[1:])

    def pump(self) -> bool:
        """Write what a slow reader now has room for. Returns whether nothing is held back."""
        return True

    def wind_down(self) -> None:
        """Take in nothing new."""
        self._winding_down = True

    def finish(self) -> None:
        """Raise RunError if a file or stream is incomplete."""

    def close(self) -> None:
        """Discards a file that is incomplete."""

    def report(self) -> dict[str, Any]:
        raise NotImplementedError

    def _take(self, kind: Kind, body: bytes) -> None:
        raise NotImplementedError
