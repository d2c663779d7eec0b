"""The receiving side of an end of a duplex link."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from teflow.blocks.modem.decoding import channel_type, figures_type, noise_type
from teflow.blocks.modem.ofdm import PROGRESS, Progress
from teflow.blocks.modem.packets import CODING, LENGTH, decision_type, tagged
from teflow.blocks.modem.sounding import ARRIVAL
from teflow.blocks.types import Count
from teflow.phy.frame import Frame
from teflow.runtime import Block, In, MessageIn, MessageOut, Out, Samples
from teflow.runtime.stream import NEVER
from teflow.traffic.rate_control import RateAdviser, burst_quality

_REMEMBERED = 1 << 12


class Heard(NamedTuple):
    """One of the other end's bursts, whose header held."""

    tick: int
    fraction: float
    carrier: float
    """In cycles per sample."""
    packet: bytes | None
    """None if its CRC failed."""
    advice: int
    """The rate that this end would now have the other use."""


class EchoFilter(Block):
    """Drop an end's own bursts, which the relays send back to it too. `expected` takes the tick of each."""

    input = In()
    output = Out()
    expected = MessageIn()
    slack: Count = Field(description="How far from its tick an echo may come, in samples.")
    ratio = None

    def start(self) -> None:
        self._echoes: deque[int] = deque(maxlen=_REMEMBERED)

    def on_expected(self, tick: int) -> None:
        self._echoes.append(tick)

    def work(self, grids: Samples) -> None:
        first, tags = self.input.tick, self.input.tags
        for burst, (arrival, *_) in tagged(self.input, ARRIVAL).items():
            while self._echoes and self._echoes[0] < arrival - self.slack:
                self._echoes.popleft()
            if not self._echoes or self._echoes[0] > arrival + self.slack:
                for tag in tags:
                    if tag.tick == first + burst:
                        self.output.tag(*tag)
                self.output.send(grids[burst : burst + 1], first + burst)
        self.skip(first + len(grids))

    def skip(self, tick: int) -> None:
        self.output.skip_to(tick)


class Listener(Block):
    """Post on `heard` a tick before which nothing more will be heard, and the bursts up to it.

    Decoders drop bursts, so `dropped` and `checked` say what became of each. With `frame.adapt`, it judges the channel.
    """

    figures = In(figures_type)
    channel = In(channel_type)
    noise = In(noise_type)
    decisions = In(lambda self: decision_type(self.frame))
    packets = In(lambda self: (np.uint8, (self.frame.packets.payload_bytes,)))
    progress = In(PROGRESS)
    dropped = MessageIn()
    checked = MessageIn()
    heard = MessageOut()
    frame: Frame = Field(description="The network's frame.")
    inputs_are = "separate"

    def start(self) -> None:
        self._adviser = RateAdviser(self.frame) if self.frame.adapt else None
        self._found: deque[tuple[int, int]] = deque()
        """Each burst's place among the demodulator's, and its arrival."""
        self._channels: deque[Samples] = deque()
        self._noises: deque[Samples] = deque()
        self._decided: deque[tuple[Any, str]] = deque()
        self._packets: deque[bytes] = deque()
        self._intact: dict[int, bool | None] = {}
        """By arrival. None if the header failed."""
        self._progress, self._seen, self._told = Progress(), 0, NEVER

    def on_dropped(self, ticks: Samples) -> None:
        self._intact |= dict.fromkeys(ticks.tolist())
        self._tell()

    def on_checked(self, verdicts: Samples) -> None:
        self._intact |= zip(verdicts["tick"].tolist(), verdicts["intact"].tolist(), strict=True)
        self._tell()

    def work(self, *inputs: Samples) -> None:
        figures, channel, noise, decisions, packets, progress = inputs
        first = self.figures.tick
        self._found += [(first + i, value[0]) for i, value in tagged(self.figures, ARRIVAL).items()]
        self._seen = max(self._seen, first + len(figures))
        self._channels.extend(channel)
        self._noises.extend(noise)
        codings, lengths = tagged(self.decisions, CODING), tagged(self.packets, LENGTH)
        self._decided += [(each, codings.get(i, self.frame.coding)) for i, each in enumerate(decisions)]
        self._packets += [each[: lengths.get(i)].tobytes() for i, each in enumerate(packets)]
        self._progress.follow(progress, 0)
        self._tell()

    def skip(self, tick: int) -> None:
        self._seen = tick
        self._tell()

    def _tell(self) -> None:
        bursts = []
        while self._found and self._is_resolved(self._found[0][1]):
            bursts += self._resolve(self._found.popleft()[1])
        self._progress.follow(np.empty(0, PROGRESS), self._found[0][0] if self._found else self._seen)
        if bursts or self._progress.settled > self._told:
            self._told = self._progress.settled
            self.heard.post((self._told, bursts))

    def _is_resolved(self, tick: int) -> bool:
        if not (tick in self._intact and self._channels and self._noises):
            return False
        return self._intact[tick] is None or bool(self._decided and (self._packets or not self._intact[tick]))

    def _resolve(self, tick: int) -> list[Heard]:
        intact, channel, noise = self._intact.pop(tick), self._channels.popleft(), self._noises.popleft()
        decision, coding = (None, None) if intact is None else self._decided.popleft()
        if self._adviser:
            self._adviser.hear(
                float(burst_quality(self.frame, channel[None], noise[None])[0]), coding, bool(intact)
            )
        if decision is None:
            return []
        # Each relay has its own small errors of time and carrier, and the strong ones count most.
        weights = 10 ** (np.nan_to_num(decision["snr_db"].astype(float), nan=-60, posinf=-60) / 10)
        fraction, hertz = (
            float(np.nan_to_num(decision[name]) @ weights / weights.sum())
            for name in ("timing_offset", "frequency_offset_hz")
        )
        packet, advice = (
            self._packets.popleft() if intact else None,
            self._adviser.advice if self._adviser else 0,
        )
        return [Heard(tick, fraction, hertz / self.frame.sample_rate, packet, advice)]
