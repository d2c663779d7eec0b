"""Test data that fills the link, and that the other end checks."""

import hashlib
from typing import Any

from teflow.errors import RunError
from teflow.traffic.arq import Arq
from teflow.traffic.endpoints.endpoint import Endpoint, Kind

_NUMBER_BYTES = 8
_PATTERN_BYTES = 491
"""Makes a message of 500 bytes."""


def _body(number: int, from_source: bool) -> bytes:
    head = number.to_bytes(_NUMBER_BYTES)
    return head + hashlib.shake_128(head + bytes([from_source])).digest(_PATTERN_BYTES)


class PatternEndpoint(Endpoint):
    def __init__(self, at_source: bool) -> None:
        super().__init__("has no --input or --output, and so exchanges test data", [Kind.TEST])
        self._at_source = at_source
        self._sent = self._checked = 0
        self._arq: Arq | None = None
        self._due: dict[int, int] = {}
        """The next number, by how often the peer has restarted. Each of its lives may begin anywhere."""

    def feed(self, arq: Arq, now: float) -> None:
        self._arq = arq
        while arq.takes_more and not self._winding_down:
            arq.offer(Kind.TEST.message(_body(self._sent, self._at_source)), now)
            self._sent += 1

    def report(self) -> dict[str, Any]:
        return {"messages_checked": self._checked}

    def _take(self, kind: Kind, body: bytes) -> None:
        number, life = int.from_bytes(body[:_NUMBER_BYTES]), self._arq.restarts if self._arq else 0
        if body != _body(number, not self._at_source):
            raise RunError(f"the test data arrived damaged, after {self._checked:,} sound messages")
        if number != (due := self._due.get(life, number)):
            raise RunError(f"the test data arrived out of order: message {number:,} in place of {due:,}")
        self._due = {life: number + 1}
        self._checked += 1
