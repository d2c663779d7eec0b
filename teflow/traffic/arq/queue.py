"""Messages that wait for the air, and which of them to drop: CoDel (RFC 8289), scaled to a slow link."""

import math
from collections import deque
from collections.abc import Callable, Hashable
from typing import NamedTuple

from teflow.traffic.arq.packet import LENGTH_BYTES

TARGET_ROUND_TRIPS = 2
"""The standing delay that is let be. TCP needs it to fill the link again after halving its window."""
INTERVAL_ROUND_TRIPS = 6
"""How long a sender may take to answer a drop: its round trip with the queue and a retransmission or two."""
SPARED_BYTES = 4 * 1500
"""CoDel leaves this much alone. With fewer segments under way, TCP finds a loss only by its timer."""
LONGEST_WAIT_SECONDS = 2.0
"""Or one interval, if that is longer."""


class Message(NamedTuple):
    data: bytes
    flow: Hashable
    offered: float

    @property
    def lane_bytes(self) -> int:
        return LENGTH_BYTES + len(self.data)


class Queue:
    """First in, first out, and nothing is dropped."""

    def __init__(self) -> None:
        self._messages: deque[Message] = deque()
        self.size = 0
        """In bytes, with the messages' lengths."""

    def append(self, message: Message) -> None:
        self._messages.append(message)
        self.size += message.lane_bytes

    def pop(self) -> Message:
        message = self._messages.popleft()
        self.size -= message.lane_bytes
        return message

    def take(self, now: float) -> Message:
        """The next message to send."""
        return self.pop()

    def expire(self, now: float) -> None:
        """Drop what is too old to be of use."""


class CodelQueue(Queue):
    """Drops from its head, ever more often, for as long as the delay stays above the target."""

    def __init__(self, round_trip_seconds: float, on_drop: Callable[[Message], None]) -> None:
        super().__init__()
        self._target = TARGET_ROUND_TRIPS * round_trip_seconds
        self._interval = INTERVAL_ROUND_TRIPS * round_trip_seconds
        self._longest = max(LONGEST_WAIT_SECONDS, self._interval)
        self._on_drop = on_drop
        self._next_drop, self._drops = math.inf, 0

    def take(self, now: float) -> Message:
        while self._is_standing(now):
            if self._next_drop == math.inf:
                self._next_drop = now + self._interval
            if now < self._next_drop:
                return self.pop()
            self._on_drop(self.pop())
            self._drops += 1
            self._next_drop += self._interval / math.sqrt(self._drops)
        self._next_drop, self._drops = math.inf, 0
        return self.pop()

    def expire(self, now: float) -> None:
        while self._messages and now - self._messages[0].offered > self._longest:
            self._on_drop(self.pop())

    def _is_standing(self, now: float) -> bool:
        head = self._messages[0]
        return now - head.offered > self._target and self.size - head.lane_bytes > SPARED_BYTES
