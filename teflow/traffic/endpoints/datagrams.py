"""UDP datagrams or IP packets, in both directions."""

from collections.abc import Hashable
from typing import Any, Protocol

from teflow.traffic.arq import LARGEST_MESSAGE, Arq
from teflow.traffic.endpoints.endpoint import Endpoint, Kind

MOST_AT_ONCE = 256
"""So that a flood cannot make a burst late. The system drops what is not read."""


class Port(Protocol):
    def receive(self) -> bytes | None: ...
    def flow(self, datagram: bytes, /) -> Hashable: ...
    def send(self, datagram: bytes, /) -> bool: ...
    def close(self) -> None: ...


class DatagramEndpoint(Endpoint):
    """With no port, it counts and discards what comes."""

    lossless, endless = False, True

    def __init__(self, role: str, port: Port | None, *kinds: Kind) -> None:
        super().__init__(role, kinds)
        self._port, self._kind = port, kinds[0]
        self._counts = dict.fromkeys(("datagrams_in", "datagrams", "bytes_rebuilt", "refused"), 0)

    def feed(self, arq: Arq, now: float) -> None:
        for _ in range(MOST_AT_ONCE):
            if self._winding_down or not self._port or (datagram := self._port.receive()) is None:
                return
            self._counts["datagrams_in"] += 1
            if len(datagram) < LARGEST_MESSAGE:
                arq.offer(self._kind.message(datagram), now, self._port.flow(datagram))
            else:
                self._counts["refused"] += 1

    def close(self) -> None:
        if self._port:
            self._port.close()

    def report(self) -> dict[str, Any]:
        """`datagrams` came over the air. `refused` found no taker here, or were too large to send."""
        return dict(self._counts)

    def _take(self, kind: Kind, body: bytes) -> None:
        self._counts["datagrams"] += 1
        self._counts["bytes_rebuilt"] += len(body)
        if self._port and not self._port.send(body):
            self._counts["refused"] += 1
