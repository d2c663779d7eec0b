"""What goes into each packet: lost bytes, then new ones, shared fairly among the lanes, then repeats."""

from collections import Counter, deque
from collections.abc import Hashable, Iterator
from operator import attrgetter
from typing import NamedTuple

from teflow.traffic.arq.packet import (
    LANES,
    LARGEST_SEGMENT,
    LENGTH_BYTES,
    SEGMENT_HEADER_BYTES,
    WINDOW_BYTES,
    Segment,
)
from teflow.traffic.arq.queue import CodelQueue, Message, Queue
from teflow.traffic.arq.ranges import Ranges

HEAD_START_BYTES = 512
"""A lane that has been quiet sends this much before any busy lane's turn."""
MOST_QUEUED_BYTES = 1 << 20
"""Bounds the memory under a flood, where messages may be dropped."""


class Lane:
    """One numbered stream of bytes. A message joins it only as its first byte is sent, and is then never dropped."""

    def __init__(self, index: int, queue: Queue, origin: int) -> None:
        self.index, self.queue = index, queue
        self.served = 0
        """Its place in the fair order, in bytes: the lowest goes next."""
        self._begun: deque[tuple[int, Message]] = deque()
        """With the offset of each one's end."""
        self.reset(origin)

    def reset(self, origin: int) -> list[Message]:
        """Begin again, and return the messages that were under way."""
        self._base = self.sent = self._repeated = origin
        self._bytes = bytearray()
        """From `_base`, the oldest byte that is not acknowledged."""
        self._unacknowledged, self.lost = Ranges(), Ranges()
        begun = [message for _, message in self._begun]
        self._begun.clear()
        return begun

    @property
    def backlog(self) -> int:
        return len(self._bytes) + self.queue.size

    @property
    def unsent(self) -> int:
        return self._base + self.backlog - self.sent

    @property
    def has_new(self) -> bool:
        return self.unsent > 0 and self.sent - self._base < WINDOW_BYTES

    def send_new(self, most: int, now: float) -> Segment:
        start = self.sent
        stop = min(start + most, self._base + WINDOW_BYTES)
        while self._base + len(self._bytes) < stop and self.queue.size:
            message = self.queue.take(now)
            self._bytes += len(message.data).to_bytes(LENGTH_BYTES) + message.data
            self._begun.append((self._base + len(self._bytes), message))
        self.sent = min(stop, self._base + len(self._bytes))
        self._unacknowledged.add(start, self.sent)
        return self._segment(start, self.sent)

    def resend(self, most: int) -> Segment:
        start, stop = self.lost.first
        stop = min(stop, start + most)
        self.lost.remove(start, stop)
        return self._segment(start, stop)

    def repeats(self, room: int, below: int) -> Iterator[Segment]:
        """Bytes that may yet turn out lost, each in its turn."""
        turn, within = min(self._repeated, below), self._unacknowledged.within
        for start, stop in within(turn, below) + within(self._base, turn):
            if (room := room - SEGMENT_HEADER_BYTES) <= 0:
                return
            self._repeated = min(stop, start + min(room, LARGEST_SEGMENT))
            room -= self._repeated - start
            yield self._segment(start, self._repeated)

    def acknowledge(self, start: int, stop: int) -> Iterator[Message]:
        """Yields the messages that the peer has thereby delivered."""
        self._unacknowledged.remove(start, stop)
        self.lost.remove(start, stop)
        base = self._unacknowledged.first[0] if self._unacknowledged else self.sent
        del self._bytes[: base - self._base]
        self._base = base
        while self._begun and self._begun[0][0] <= base:
            yield self._begun.popleft()[1]

    def lose(self, start: int, stop: int) -> None:
        for part in self._unacknowledged.within(start, stop):
            self.lost.add(*part)

    def _segment(self, start: int, stop: int) -> Segment:
        return Segment(self.index, start, bytes(self._bytes[start - self._base : stop - self._base]))


class Load(NamedTuple):
    """What one packet carries."""

    needed: list[Segment]
    repeats: list[Segment]


class Sender:
    """Gives each flow a lane of its own while there are enough, so that no flow waits for another's lost bytes."""

    def __init__(self, origin: int, round_trip_seconds: float, lossless: bool, counts: Counter[str]) -> None:
        self._origin, self._lossless, self._counts = origin, lossless, counts
        self._lanes = [
            Lane(index, Queue() if lossless else CodelQueue(round_trip_seconds, self._drop), origin)
            for index in range(LANES)
        ]
        self._lane_of: dict[Hashable, Lane] = {}
        self._open: Counter[Hashable] = Counter()
        """Each flow's messages that are queued or under way. It keeps its lane, and so its order, until none is."""
        self._served = 0
        """The place in the fair order that has been reached."""
        self.peer_paused = False

    @property
    def is_settled(self) -> bool:
        return not self._open

    @property
    def unsent(self) -> int:
        return sum(lane.unsent for lane in self._busy())

    @property
    def has_data(self) -> bool:
        return any(map(self._is_ready, self._busy()))

    def offer(self, message: Message) -> None:
        if (lane := self._lane_of.get(message.flow)) is None:
            lane = self._lane_of[message.flow] = min(self._lanes, key=attrgetter("backlog"))
            if not lane.backlog:
                lane.served = 0
        self._open[message.flow] += 1
        self._count("offered", message)
        lane.queue.append(message)
        while not self._lossless and sum(each.queue.size for each in self._lanes) > MOST_QUEUED_BYTES:
            self._drop(max(self._lanes, key=attrgetter("queue.size")).queue.pop())

    def expire(self, now: float) -> None:
        for lane in self._busy():
            lane.queue.expire(now)

    def load(self, room: int, now: float, only_repeats: bool) -> Load:
        lanes, load, resent = self._busy(), Load([], []), 0
        below = {lane: lane.sent for lane in lanes}  # no byte goes twice into one packet
        while not only_repeats and room > SEGMENT_HEADER_BYTES and (lane := self._next_lane(lanes)):
            most = min(room - SEGMENT_HEADER_BYTES, LARGEST_SEGMENT)
            if lane.lost:
                segment = lane.resend(most)
                resent += len(segment.data)
            else:
                segment = lane.send_new(most, now)
            load.needed.append(segment)
            below[lane] = min(below[lane], segment.offset)
            lane.served += len(segment.data)
            room -= SEGMENT_HEADER_BYTES + len(segment.data)
        self._counts["packets_retransmitted"] += resent > 0
        self._counts["bytes_retransmitted"] += resent
        for lane in sorted(lanes, key=attrgetter("backlog")):
            for segment in lane.repeats(room, below[lane]):
                load.repeats.append(segment)
                room -= SEGMENT_HEADER_BYTES + len(segment.data)
        return load

    def acknowledge(self, load: Load) -> None:
        for lane, offset, data in load.needed + load.repeats:
            for message in self._lanes[lane].acknowledge(offset, offset + len(data)):
                self._close("acknowledged", message)

    def lose(self, load: Load) -> None:
        for lane, offset, data in load.needed:
            self._lanes[lane].lose(offset, offset + len(data))

    def abandon(self) -> None:
        """Give up what is under way, which a peer that is gone may have delivered. The queues are kept."""
        for lane in self._lanes:
            for message in lane.reset(self._origin):
                self._close("abandoned", message)

    def _busy(self) -> list[Lane]:
        return [lane for lane in self._lanes if lane.backlog]

    def _is_ready(self, lane: Lane) -> bool:
        return bool(lane.lost) or (lane.has_new and not self.peer_paused)

    def _next_lane(self, lanes: list[Lane]) -> Lane | None:
        """Start-time fair queueing, with a head start for sparse flows."""
        if lane := min(filter(self._is_ready, lanes), key=attrgetter("served"), default=None):
            lane.served = max(lane.served, self._served - HEAD_START_BYTES)
            self._served = max(self._served, lane.served)
        return lane

    def _drop(self, message: Message) -> None:
        self._close("dropped", message)

    def _close(self, fate: str, message: Message) -> None:
        self._count(fate, message)
        self._open[message.flow] -= 1
        if not self._open[message.flow]:
            del self._open[message.flow], self._lane_of[message.flow]

    def _count(self, what: str, message: Message) -> None:
        self._counts[f"messages_{what}"] += 1
        self._counts[f"bytes_{what}"] += len(message.data)
