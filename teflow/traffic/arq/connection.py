"""One end of the ARQ: who the peer is, and what became of each packet."""

from collections import Counter, deque
from collections.abc import Hashable
from typing import Any, NamedTuple

from teflow.traffic.arq.packet import (
    HISTORY,
    LARGEST_MESSAGE,
    LEAST_PACKET_BYTES,
    NUMBERS,
    OVERHEAD_BYTES,
    Packet,
    unpack,
    unwrap,
)
from teflow.traffic.arq.queue import Message
from teflow.traffic.arq.receiver import Receiver
from teflow.traffic.arq.sender import Load, Sender

PATIENCE_PACKETS = 8
"""After this many answers have failed to come, the link is taken to be out, and messages stay in their queues."""
MOST_UNANSWERED = NUMBERS // 4
"""Packet numbers stand still from here on, so that no outage is long enough to make one ambiguous."""
READ_AHEAD_PACKETS = 4
LEAST_READ_AHEAD_BYTES = 4096

_FATES = ("offered", "acknowledged", "delivered", "dropped", "abandoned")
_COUNTS = (
    *(f"{unit}_{fate}" for fate in _FATES for unit in ("messages", "bytes")),
    *("packets_sent", "packets_heard", "packets_ignored", "packets_retransmitted", "bytes_retransmitted"),
    "restarts",
)


class Flight(NamedTuple):
    number: int
    made: float
    load: Load


class Arq:
    """Carries messages to the peer, each at most once and in its flow's order. All times are air time, in seconds.

    `session` is a 32-bit number that differs from the peer's, and after a restart. One packet is made every `period`,
    and its acknowledgement is in hand `round_trip` packets later at the earliest. A `lossless` end drops nothing.
    """

    def __init__(self, session: int, period: float, round_trip: int, lossless: bool) -> None:
        if not 0 <= session < 1 << 32:
            raise ValueError(f"a session is a 32-bit number, not {session}")
        self.session, self.lossless, self._round_trip = session, lossless, round_trip
        self.paused = False
        """Asks the peer to send nothing new. What is under way still comes."""
        self.peer_advice: int | None = None
        self._counts = Counter(dict.fromkeys(_COUNTS, 0))
        self._sender = Sender(session, period * round_trip, lossless, self._counts)
        self._receiver = Receiver(session, 0)  # of nobody, as yet
        self._number = self._answered = session
        """Of the latest packet that was made, and of the newest that the peer is known to have got."""
        self._met: int | None = None
        """`_number` when the peer first named this session."""
        self._flights: deque[Flight] = deque()
        self._made_since_answer = 0
        self._read_ahead = LEAST_READ_AHEAD_BYTES
        self._round_trip_sum, self._round_trips = 0.0, 0

    @property
    def takes_more(self) -> bool:
        """A lossless end must be offered messages only while this holds."""
        return not self.lossless or self._sender.unsent < self._read_ahead

    @property
    def has_data(self) -> bool:
        """Whether the next packet would carry new or lost bytes. Repeats, which fill spare room, do not count."""
        return self._is_answered and self._sender.has_data

    @property
    def is_settled(self) -> bool:
        """Whether every message has been acknowledged, dropped or abandoned."""
        return self._sender.is_settled

    @property
    def unanswered(self) -> int:
        """How many packets were made after the newest that the peer is known to have got."""
        return self._number - self._answered

    @property
    def restarts(self) -> int:
        """How often another session has taken the peer's place."""
        return self._counts["restarts"]

    def offer(self, message: bytes, now: float, flow: Hashable = None) -> None:
        if len(message) > LARGEST_MESSAGE:
            raise ValueError(f"a message has at most {LARGEST_MESSAGE:,} bytes, not {len(message):,}")
        self._sender.offer(Message(message, flow, now))

    def next_packet(self, size: int, now: float, advice: int = 0) -> bytes:
        """`advice` is a byte that becomes the peer's `peer_advice`."""
        if size < LEAST_PACKET_BYTES:
            raise ValueError(f"a packet has at least {LEAST_PACKET_BYTES} bytes, not {size}")
        self._read_ahead = max(self._read_ahead, READ_AHEAD_PACKETS * size)
        self._sender.expire(now)
        # The number that stands still is used many times, so it must acknowledge no bytes.
        room = size - OVERHEAD_BYTES if self.unanswered + 1 < MOST_UNANSWERED else 0
        load = self._sender.load(room, now, only_repeats=not self._is_answered)
        if self.unanswered < MOST_UNANSWERED:
            self._number += 1
            self._flights.append(Flight(self._number, now, load))
        self._made_since_answer += 1
        self._counts["packets_sent"] += 1
        heard, segments = self._receiver, load.needed + load.repeats
        return Packet(
            advice,
            self.session,
            heard.session,
            self._number,
            heard.newest,
            heard.history,
            self.paused,
            segments,
        ).pack(size)

    def receive(self, packet: bytes, now: float) -> list[bytes]:
        """The messages that are now due."""
        parsed = unpack(packet)
        if parsed and parsed.session == self.session:
            return []
        if not parsed or not self._admit(parsed) or (age := self._receiver.age(parsed.number)) > HISTORY:
            self._counts["packets_ignored"] += 1
            return []
        self._counts["packets_heard"] += 1
        self._receiver.note(age)
        if age <= 0:
            self.peer_advice, self._sender.peer_paused = parsed.advice, parsed.paused
        if parsed.peer != self.session:
            return []
        if self._met is None:
            self._met = self._number
        self._settle(parsed, now)
        messages = self._receiver.accept(parsed.segments)
        self._counts["messages_delivered"] += len(messages)
        self._counts["bytes_delivered"] += sum(map(len, messages))
        return messages

    def report(self) -> dict[str, Any]:
        """Counts, and the mean `round_trip` in seconds. Only "delivered" counts the peer's messages."""
        mean = self._round_trip_sum / self._round_trips if self._round_trips else None
        return {**self._counts, "round_trip": mean}

    @property
    def _is_answered(self) -> bool:
        overdue = min(self.unanswered - self._round_trip, self._made_since_answer)
        return self._met is not None and overdue < PATIENCE_PACKETS

    def _admit(self, packet: Packet) -> bool:
        """Whether the packet is the peer's, or that of a session which hereby takes its place."""
        if packet.session == self._receiver.session:
            return True
        if self._met is not None:
            # Only a successor, and no late packet of a forerunner, can have heard what was made since the meeting.
            if packet.peer != self.session or unwrap(packet.newest, self._number, NUMBERS) <= self._met:
                return False
            self._counts["restarts"] += 1
            self._sender.abandon()
            self._flights.clear()
            self._met = None
        self._receiver = Receiver(packet.session, packet.number)
        return True

    def _settle(self, packet: Packet, now: float) -> None:
        """Every packet up to the newest that the peer has heard either arrived or is lost."""
        newest = unwrap(packet.newest, self._number, NUMBERS)
        if not self._answered < newest <= self._number:
            return
        self._answered, self._made_since_answer = newest, 0
        heard = packet.history << 1 | 1
        while self._flights and self._flights[0].number <= newest:
            flight = self._flights.popleft()
            if heard >> newest - flight.number & 1:
                self._sender.acknowledge(flight.load)
                self._round_trip_sum += now - flight.made
                self._round_trips += 1
            else:
                self._sender.lose(flight.load)
