"""Relay selection: the destination measures every relay, and tells them which is to send."""

from collections import deque
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from teflow.blocks.modem.decoding import ChannelEstimator, Observer, channel_type, noise_type
from teflow.blocks.modem.ofdm import PROGRESS, Progress
from teflow.blocks.modem.relaying import Forwarder
from teflow.blocks.modem.sounding import ARRIVAL
from teflow.blocks.types import Count
from teflow.phy.antennas.chain import ArrayChain
from teflow.phy.destination import read_headers
from teflow.phy.direct import heard_directly, observe_directly
from teflow.phy.frame import Frame
from teflow.phy.frame.header import GOOD
from teflow.phy.selection import mark, pick_sender, read_marks
from teflow.runtime import Block, In, MessageIn, MessageOut, Out, Samples

Delay = Annotated[
    int, Field(ge=1, description="From the burst that is measured to the one that is chosen for.")
]
RANKING = np.dtype([("tick", np.int64), ("number", np.int64), ("best", np.int64)])
"""A burst's arrival, its number or -1 if the header failed, and the relay that had the best SNR, from 1."""
_REMEMBERED = 1 << 14


class _Held(NamedTuple):
    tick: int
    number: int
    grid: Samples
    noise: float
    arrival: Any


class SelectiveForwarder(Forwarder):
    """A relay that always sends pilots, and amplifies and forwards only the bursts for which it was chosen.

    A message on `feedback` is (a burst's number, the relay that sends from that burst on). At first it is relay 1.
    """

    feedback = MessageIn()
    delay: Delay = 2
    waits: bool = Field(default=True, description="Hold a burst until its choice has come. A radio cannot.")

    def start(self) -> None:
        super().start()
        self._view = heard_directly(self.frame)
        self._held: deque[_Held] = deque()
        self._choices: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED)
        self._chosen, self._told, self._passed, self._since = 1, self.delay - 1, 0, 0
        self._times_chosen = self._late = 0

    def ready(self) -> bool:
        if not self.feedback.senders and not self.feedback.mailbox:
            self._release()
        return not self._held or bool(self.feedback.mailbox)

    def on_feedback(self, message: Any) -> None:
        number, relay = message
        self._choices.append((number, relay))
        self._told = max(self._told, number)
        self._release()

    def skip(self, tick: int) -> None:
        if self.muted:
            self._since = tick
        self._passed = tick
        super().skip(self._held[0].tick if self._held else tick)

    def report(self) -> dict[str, Any]:
        return super().report() | {"chosen": self._times_chosen, "choices_late": self._late}

    def _forward(self, tick: int, grids: Samples, fades: Samples | None) -> None:
        listening = self._listen(grids, None)
        heard, estimate, _ = listening
        assert estimate
        scale, arrivals = self._scale(estimate, len(grids)), self._arrivals(estimate)
        numbers, status = np.arange(tick, tick + len(grids)), np.full(len(grids), GOOD)
        if arrivals:
            numbers, status = read_headers(self._view, observe_directly(self.frame, *listening))
        sent, noise = self._chain.forward(heard, scale, self.process), estimate.noise * scale**2
        for burst in np.flatnonzero(status == GOOD).tolist():
            at = tick + burst
            self._held.append(_Held(at, int(numbers[burst]), sent[burst], noise[burst], arrivals.get(at)))
        self._release()
        self._sound(listening, None, scale)

    def _release(self) -> None:
        while self._held:
            tick, number, grid, noise, arrival = self._held[0]
            # Without OFDM the destination has no clock, and answers only bursts that were sent.
            answered = arrival or number - self.delay >= self._since
            if (
                number > self._told
                and self.waits
                and answered
                and (self.feedback.senders or self.feedback.mailbox)
            ):
                return self.output.skip_to(tick)
            self._held.popleft()
            while self._choices and self._choices[0][0] <= number:
                self._chosen = self._choices.popleft()[1]
            self._late += number > self._told
            self._times_chosen += self._chosen == self.relay
            mark(self.frame.layout, grid, self.relay - 1, noise, self._chosen == self.relay)
            self._tag({tick: arrival} if arrival else {})
            self.output.send(grid[None], tick)
        self.output.skip_to(self._passed)


class SelectionEstimator(ChannelEstimator):
    """Find which relay sent each burst and estimate its channel. `ranking` says which would have been best."""

    ranking = Out(RANKING, optional=True, axes=("burst",))

    def start(self) -> None:
        super().start()
        self._array = ArrayChain(self.frame)

    def work(self, grids: Samples) -> tuple[Samples, ...]:
        bursts = np.arange(len(grids))
        grids, estimate, interference = self._estimate(grids)
        marks = read_marks(self.frame, grids, estimate)
        heard = self._array.observe_apart(grids, estimate, interference)
        ranking = np.empty(len(bursts), RANKING)
        observation, ranking["number"] = pick_sender(self.frame, heard, marks)
        ranking["tick"] = self.input.tick + bursts
        for tick, key, value in self.input.tags:
            if key == ARRIVAL:
                ranking["tick"][tick - self.input.tick] = value[0]
        ranking["best"] = 1 + np.argmax(marks.snr, axis=1)
        return (*observation, self._figures(estimate), ranking)


class RelayChooser(Block):
    """Post on `feedback` which relay is to send each burst: the best of the burst `delay` before it.

    If that burst is not heard, the choice stays. It is known to be missing once `progress` has passed its time.
    """

    ranking = In(RANKING)
    progress = In(PROGRESS, optional=True)
    feedback = MessageOut()
    delay: Delay = 2
    period: Annotated[int, Field(ge=1)] = Field(
        default=1, description="From one burst to the next, in ticks."
    )
    awaited: bool = Field(
        default=True, description="Whether relays wait, so that missing bursts need a choice too."
    )
    inputs_are = "separate"

    def start(self) -> None:
        self._progress, self._seen = Progress(), 0
        self._best, self._next = 1, 0
        self._zero: int | None = None if self.progress.queues else 0
        """The tick of burst 0, going by the latest that was heard."""

    def work(self, ranking: Samples, progress: Samples | None) -> None:
        self._seen += len(ranking)
        if progress is not None:
            if self._zero is None and len(progress) and self.awaited:
                self._zero = int(progress["settled"][0]) + self.period  # a source opens with a silent period
            self._progress.follow(progress, self._seen)
        for tick, number, best in ranking.tolist():
            if self.awaited and self._zero is not None:
                self._pass(tick)
                number = number if number >= 0 else (tick - self._zero + self.period // 4) // self.period
            self._best = best
            if number >= 0:
                self._zero = tick - number * self.period
                self._answer(number)
        if self.awaited:
            self._pass(self._progress.settled)

    def _pass(self, tick: int) -> None:
        """Answer for the bursts that should have begun by `tick`."""
        if self._zero is not None:
            self._answer((tick - 1 - self._zero - self.period // 32) // self.period)

    def _answer(self, number: int) -> None:
        if number >= self._next:
            self.feedback.post((number + self.delay, self._best))
            self._next = number + 1


class BestBranch(Block):
    """Ideal selection: every relay sends in a slot of its own, and only the best is listened to.

    With no delay the best is that of each codeword, and otherwise that of a whole earlier burst.
    """

    earlier_channel = In(channel_type)
    noise = In(noise_type)
    channel = Out(channel_type, axes=Observer.channel.axes)
    frame: Frame = Field(description="The network's frame, of repetition.")
    delay: Count = Field(default=0, description="How many bursts old the choice is.")

    def start(self) -> None:
        self._choices = deque([0] * self.delay)

    def work(self, channel: Samples, noise: Samples) -> Samples:
        antennas, relays = self.frame.antennas, self.frame.design.relays
        snr = (np.abs(channel) ** 2 / noise).reshape(len(channel), antennas, relays, -1).sum(1)
        best = snr.argmax(1)
        if self.delay:
            self._choices.extend(snr.mean(2).argmax(1).tolist())
            best = np.array([self._choices.popleft() for _ in channel])[:, None]
        return channel * (best[:, None] == np.arange(channel.shape[1])[:, None] % relays)
