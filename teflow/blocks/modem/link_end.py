"""The block at either end of a duplex link that decides what each burst carries."""

import secrets
from collections import deque
from collections.abc import Callable
from time import monotonic
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from teflow._support.pipes import RETRY_SECONDS
from teflow.blocks.modem._turn_clock import COASTING, Pace, Slot, TurnClock
from teflow.blocks.modem.listening import Heard
from teflow.blocks.modem.ofdm import PROGRESS
from teflow.blocks.modem.packets import CODING
from teflow.blocks.modem.sounding import ARRIVAL
from teflow.errors import RunError
from teflow.phy.frame import Frame
from teflow.phy.frame.turns import Turns
from teflow.runtime import Block, MessageIn, MessageOut, Out
from teflow.runtime.stream import NEVER
from teflow.traffic.arq import Arq
from teflow.traffic.endpoints import Carries, open_endpoint
from teflow.traffic.rate_control import RateChooser, ladder

_CLOSING_SECONDS = 2.0
"""Of air time: how long an end that must stop goes on for the sake of what is under way."""
_IDLE_SECONDS = 0.1
_NO_END = 1 << 62
_JUMP_SECONDS = 1.0
"""A receiver that moves on by more at once has been away, and the slots meanwhile are past."""


class LinkEnd(Block):
    """Carry a file, a stream, datagrams or IP packets to the other end, and deliver what comes from it.

    It acts in the order of stream time, on what `heard` tells it: each slot that it answers gets one packet, with
    retransmissions and acknowledgements. So a simulation gives the same result on any host. `echoes` posts when each
    burst will come back. The source posts on `ended` once it is done, and the destination ends after `peer_ended`.
    """

    output = Out(lambda self: (np.uint8, (self.frame.packets.payload_bytes,)), axes=("packet", "byte"))
    progress = Out(PROGRESS)
    peer_ended = MessageIn()
    heard = MessageIn()
    echoes = MessageOut()
    ended = MessageOut()
    frame: Frame = Field(description="The network's frame.")
    turns: Turns = Field(description="The schedule.")
    leads: bool = Field(description="Whether this is the source, whose clock the others follow.")
    place: str | None = Field(
        default=None,
        description='A file or FIFO, "-", udp://[HOST:]PORT or tun://NAME. By default test data.',
    )
    carries: Carries = Field(default="test", description="Without a place: what the other end sends.")
    is_stream: bool = Field(default=False, description="Whether bytes must leave as they come.")
    count: Annotated[int, Field(ge=1)] | None = Field(default=None, description="End after so many packets.")
    simulated: bool = Field(
        default=True,
        description="Whether no radio keeps the time. Live traffic then keeps to the wall clock.",
    )
    patience: Annotated[float, Field(gt=0)] | None = Field(
        default=None, description="Give bytes up after so many seconds of air time in which none got through."
    )
    session: Annotated[int, Field(ge=0, lt=1 << 32)] | None = Field(
        default=None, description="Tells this start from an earlier one. By default it is random."
    )
    role = "traffic"

    def files_read(self) -> list[str | None]:
        return [self.place] * self.leads

    def files_written(self) -> list[str | None]:
        return [self.place] * (not self.leads)

    def start(self) -> None:
        frame, turns = self.frame, self.turns
        round_trip = turns.round_trip // turns.period
        self._endpoint = open_endpoint(self.place, self.leads, self.is_stream, carries=self.carries)
        session = secrets.randbits(32) if self.session is None else self.session
        self._arq = Arq(session, self._seconds(turns.period), round_trip, self._endpoint.lossless)
        self._chooser = RateChooser(frame, round_trip) if frame.adapt else None
        self._clock, self._pace = TurnClock(frame, turns, self.leads), Pace(frame.sample_rate)
        self._bursts: deque[Heard] = deque()
        self._settled = self._now = self._promised = NEVER
        self._began = False
        self._advice = self._room = 0
        self._coding = self._sturdiest = ladder(frame)[0] if frame.adapt else frame.coding
        self._busy_at = NEVER
        """When there was last something to send or to deliver."""
        self._closing = False
        self._end_at = _NO_END
        if self.simulated:  # every receiver waits for some sender's word
            self._promise(0)

    def on_heard(self, news: tuple[int, list[Heard]]) -> None:
        settled, bursts = news
        if not self._began or self._seconds(settled - self._settled - self.turns.round_trip) > _JUMP_SECONDS:
            self._now = self._busy_at = max(bursts[0].tick if bursts else settled, self._promised)
            self._began = True
            self._clock.begin(self._now)
            self._promise(self._now - self.turns.slack)
        self._settled = settled
        self._bursts += bursts

    def on_peer_ended(self, length: int) -> None:
        self._end_at = max(self._settled, 0) + self.turns.round_trip + (COASTING + 1) * self.turns.period

    def wind_down(self) -> None:
        self._endpoint.wind_down()
        self._closing = True
        self._end_at = min(self._end_at, self._now + self.turns.round_trip + self._ticks(_CLOSING_SECONDS))
        if not self._began:
            self.finish()

    def work(self) -> None:
        self._arq.paused = not self._endpoint.pump()
        wait = self._advance() if self._began else 0.0
        is_over = self._now >= self._end_at or not (self.heard.senders or self.heard.mailbox or wait)
        if is_over and (self._closing or not self._arq.paused):
            self.finish()
        self.wait_for(timeout=wait or (RETRY_SECONDS if self._arq.paused else _IDLE_SECONDS))

    def flush(self) -> None:
        self.ended.post(0)
        if not self._closing:
            self._endpoint.finish()

    def stop(self) -> None:
        self._endpoint.close()

    def report(self) -> dict[str, Any]:
        link = {"room": self._room, "coding": self._coding} | self._arq.report()
        return {"packets_total": self.count, "link": link, "endpoint": self._endpoint.report()}

    def _advance(self) -> float:
        """Hear and answer all that is due. Returns how long the wall clock holds the next thing back."""
        while True:
            tick, act = self._next_event()
            if wait := self._delay(tick):
                break
            self._now = max(self._now, min(tick, self._end_at))
            if not act or self._finished or tick >= self._end_at:
                break
            act()
        self._promise(max(self._now - self.turns.slack, self._clock.earliest))
        return wait

    def _next_event(self) -> tuple[int, Callable[[], None] | None]:
        """A slot is answered once it is known whether a burst came in it."""
        slot = None if self.output.sent == self.count else self._clock.slot
        due = slot.tick + self.turns.slack if slot else _NO_END
        if self._bursts and self._bursts[0].tick <= due:
            return self._bursts[0].tick, self._hear
        return (due, self._answer) if self._bursts or due <= self._settled else (self._settled, None)

    def _delay(self, tick: int) -> float:
        """Bytes go as fast as the host can simulate, but an idle pipe must not keep it busy."""
        is_live = self._endpoint.endless or (self.leads and self.is_stream)
        if not (self.simulated and is_live):
            return 0.0
        if self._endpoint.lossless and self._arq.has_data:
            self._pace.hurry(tick, monotonic())
        return self._pace.wait(tick, monotonic())

    def _hear(self) -> None:
        burst = self._bursts.popleft()
        self._clock.follow(Slot(*burst[:3]))
        self._advice = burst.advice
        if burst.packet is not None and (
            messages := self._arq.receive(burst.packet, self._seconds(self._now))
        ):
            self._endpoint.deliver(messages)
            self._busy_at = self._now

    def _answer(self) -> None:
        slot, arq, now = self._clock.slot, self._arq, self._seconds(self._now)
        assert slot
        self._endpoint.feed(arq, now)
        if self._chooser:
            self._coding = self._chooser.choose(arq.peer_advice, arq.unanswered)
        coding = self._coding if arq.has_data else self._sturdiest
        packet = arq.next_packet(self.frame.coded(coding).packets.payload_bytes, now, self._advice)
        self._room += self.frame.coded(self._coding).packets.payload_bytes
        number = self.output.sent
        self.output.tag(number, ARRIVAL, tuple(slot))
        if coding != self.frame.coding:
            self.output.tag(number, CODING, coding)
        self.output.send(
            np.frombuffer(packet.ljust(self.output.dtype.itemsize, b"\0"), np.uint8)[None], number
        )
        self.echoes.post(slot.tick + self.turns.answer + self.turns.echo)
        self._clock.advance()
        self._consider_ending()

    def _consider_ending(self) -> None:
        arq, endpoint, period = self._arq, self._endpoint, self.turns.period
        if not arq.is_settled:
            self._busy_at = self._now
        last_word = self.turns.round_trip + period  # by then the other end has had its acknowledgements
        if self.output.sent == self.count:
            self._end_at = self._now + last_word
        elif endpoint.is_done and self._now > self._busy_at + last_word and (self.leads or self._closing):
            self.finish()
        elif (
            self.patience
            and self.place
            and endpoint.lossless
            and self._seconds(arq.unanswered * period) > self.patience
        ):
            raise RunError(f"nothing got through in {self.patience:g} s of air time; raise network.power_db")

    def _promise(self, tick: int) -> None:
        if tick > self._promised:
            self._promised = tick
            self.progress.send(np.array([(self.output.sent, tick)], PROGRESS))

    def _seconds(self, ticks: int) -> float:
        return ticks / self.frame.sample_rate

    def _ticks(self, seconds: float) -> int:
        return round(seconds * self.frame.sample_rate)
