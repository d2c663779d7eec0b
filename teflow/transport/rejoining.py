"""Links to a node that the run can do without. They go on while it is away, and take it back."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from teflow.runtime.stream import Samples, Tag
from teflow.transport import wire
from teflow.transport.link import LinkLostError, Receiver, Sender


class RejoiningSender(Sender):
    """Drops what is sent while it has no receiver, unless the first one is still `awaited`."""

    def __init__(self, *arguments: Any, awaited: Callable[[], bool], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.starved = False
        """Set it while the stream's own source is away, so that the receiver does not wait either."""
        self._awaited, self._lost = awaited, False
        self._position: int | None = None
        self._told_starved = False

    def ready(self) -> bool:
        ready = super().ready()
        if self.starved and not self._told_starved and self._receiver and not self._end_sent:
            self._told_starved = True
            self._send(wire.ABSENT)
        return ready or (self._receiver is None and (self._lost or not self._awaited()))

    def send_items(self, tick: int, items: Samples, tags: Sequence[Tag] = ()) -> None:
        self._position, self._told_starved = tick + len(items), False
        super().send_items(tick, items, tags)

    def _admit(self, tick: int, length: int) -> bool:
        return self._receiver is not None and super()._admit(tick, length)

    def _send(self, *packet: Any, **options: Any) -> None:
        try:
            if self._receiver is not None:
                super()._send(*packet, **options)
        except LinkLostError:
            self._receiver, self._lost = None, True

    def _greet(self, identity: bytes) -> None:
        """The newest receiver wins: the one before may be dead without our knowing yet."""
        self._receiver, self._session = identity, secrets.randbits(64)
        self._sequence = self._unacknowledged_bytes = 0
        self._unacknowledged.clear()
        self._end_sent = self._told_starved = False
        if self._position is not None:
            # Others may be waiting for the newcomer, and we for them, until it knows the time.
            self.send_items(self._position, np.empty(0, np.uint8))


class RejoiningReceiver(Receiver):
    def __init__(self, *arguments: Any, awaited: Callable[[], bool], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._awaited, self._lost = awaited, False
        self._starved = False

    @property
    def away(self) -> bool:
        """There is no sender, nor reason to expect one soon."""
        return self._session is None and (self._lost or not self._awaited())

    @property
    def absent(self) -> bool:
        return self._starved or self.away

    def receive(self) -> tuple[wire.Header, Any] | None:
        try:
            while packet := super().receive():
                self._starved = packet[0].kind == wire.ABSENT
                if not self._starved:
                    return packet
        except LinkLostError:
            self._forget()
        return None

    def hang_up(self) -> bool:
        return super().hang_up() or self.away

    def _meet(self, header: wire.Header) -> None:
        if self._session is not None:
            self._forget()
        super()._meet(header)

    def _forget(self) -> None:
        self._session, self._lost, self._starved, self._close_sent = None, True, True, False
        self._sequence = self._owed_bytes = self._owed_packets = 0
