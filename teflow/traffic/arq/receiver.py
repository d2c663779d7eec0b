"""What has been heard of one peer: which packets, and each lane's bytes, put back in order."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator

from teflow.traffic.arq.packet import HISTORY, LENGTH_BYTES, NUMBERS, OFFSETS, WINDOW_BYTES, Segment, unwrap
from teflow.traffic.arq.ranges import Ranges


class Reassembly:
    """Turns one lane's segments, which may overlap and come in any order, into its messages."""

    def __init__(self, origin: int) -> None:
        self._next = origin
        self._missing = Ranges()
        self._missing.add(origin, origin + WINDOW_BYTES)
        self._early: list[tuple[int, bytes]] = []
        """A heap of the pieces beyond a gap."""
        self._bytes = bytearray()
        """In order, but not yet a whole message."""

    def accept(self, offset: int, data: bytes) -> Iterator[bytes]:
        offset = unwrap(offset, self._next, OFFSETS)
        for start, stop in self._missing.within(offset, offset + len(data)):
            heapq.heappush(self._early, (start, data[start - offset : stop - offset]))
            self._missing.remove(start, stop)
        while self._early and self._early[0][0] == self._next:
            _, piece = heapq.heappop(self._early)
            self._missing.add(self._next + WINDOW_BYTES, self._next + WINDOW_BYTES + len(piece))
            self._next += len(piece)
            self._bytes += piece
        while len(self._bytes) >= (end := LENGTH_BYTES + int.from_bytes(self._bytes[:LENGTH_BYTES])):
            yield bytes(self._bytes[LENGTH_BYTES:end])
            del self._bytes[:end]


class Receiver:
    def __init__(self, session: int, first_number: int) -> None:
        self.session = session
        self.newest, self.history = first_number, 0
        self._lanes = defaultdict[int, Reassembly](lambda: Reassembly(session))

    def age(self, number: int) -> int:
        """By how many packets it precedes the newest."""
        return self.newest - unwrap(number, self.newest, NUMBERS)

    def note(self, age: int) -> None:
        """Record a packet as heard."""
        if age < 0:
            self.newest -= age
            self.history = (self.history << 1 | 1) << min(-age - 1, HISTORY)
        elif age > 0:
            self.history |= 1 << age - 1
        self.history %= 1 << HISTORY

    def accept(self, segments: Iterable[Segment]) -> list[bytes]:
        return [each for lane, offset, data in segments for each in self._lanes[lane].accept(offset, data)]
