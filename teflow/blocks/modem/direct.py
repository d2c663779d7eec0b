"""Blocks that decode the source's own bursts, or combine them with the relays'."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from teflow.blocks.modem.decoding import (
    LEAST_SNR,
    AntennaSnr,
    Observer,
    PayloadReaders,
    channel_type,
    figures_type,
    noise_type,
    received_type,
)
from teflow.blocks.modem.ofdm import PROGRESS, Progress
from teflow.blocks.modem.packets import runs
from teflow.blocks.modem.relaying import Forwarder, fade_type, grid_type, listen
from teflow.blocks.modem.sounding import ARRIVAL, SourceSounder, is_wanted
from teflow.blocks.types import Count
from teflow.phy.antennas.chain import side_by_side
from teflow.phy.destination import Observation, header_llrs
from teflow.phy.direct import heard_directly, observe_directly
from teflow.phy.frame import MAX_SKEW, Frame
from teflow.phy.frame.header import GOOD
from teflow.phy.relay import RelayChain
from teflow.phy.source import build_bursts
from teflow.runtime import Block, In, MessageOut, Out, Samples


class DirectEstimator(Observer):
    """Estimate the channel from the source itself, in a network without relays."""

    input = In(lambda self: grid_type(self.frame, 1, self.frame.antennas))
    direct_fades = In(lambda self: fade_type(self.frame, self.frame.antennas), optional=True)
    direct_sounding = MessageOut()
    role = "estimator"

    def start(self) -> None:
        self._listener, self._sounder = RelayChain(self.frame, 0), SourceSounder(self.frame, 0)
        self._antenna_snr = AntennaSnr(self.frame.antennas)

    def report(self) -> dict[str, Any]:
        return self._listener.estimate.report() | self._antenna_snr.report()

    def work(self, grids: Samples, fades: Samples | None) -> tuple[Samples, ...]:
        listening = listen(self._listener, self.input, grids, fades)
        if is_wanted(self.direct_sounding):
            self.direct_sounding.post(self._sounder(self.input, listening, fades))
        figures = (
            self._figures(listening.estimate)
            if listening.estimate
            else np.zeros(len(grids), self.figures.dtype)
        )
        return (*side_by_side(observe_directly(self.frame, *listening), self.frame.antennas), figures)


class DirectCombiner(Block):
    """Put what came straight from the source beside an estimator's outputs, as one more relay in slots of its own."""

    earlier_received = In(received_type)
    earlier_channel = In(channel_type)
    earlier_noise = In(noise_type)
    earlier_figures = In(figures_type)
    direct = In(lambda self: grid_type(self.frame, 1, self.frame.antennas))
    direct_fades = In(lambda self: fade_type(self.frame, self.frame.antennas), optional=True)
    received = Out(lambda self: received_type(self._both), axes=Observer.received.axes)
    channel = Out(lambda self: channel_type(self._both), axes=Observer.channel.axes)
    noise = Out(lambda self: noise_type(self._both), axes=Observer.noise.axes)
    figures = Out(figures_type, axes=Observer.figures.axes)
    direct_sounding = MessageOut()
    frame: Frame = Field(description="The network's frame.")
    inputs_are = "summed"
    forwards_tags = False

    def configure(self) -> None:
        self._both = Observer(heard_directly(self.frame, beside_relays=True))

    def start(self) -> None:
        self._listener, self._sounder = RelayChain(self.frame, 0), SourceSounder(self.frame, 0)

    def work(
        self,
        received: Samples,
        channel: Samples,
        noise: Samples,
        figures: Samples,
        grids: Samples,
        fades: Samples | None,
    ) -> tuple[Samples, ...]:
        listening = listen(self._listener, self.direct, grids, fades)
        if is_wanted(self.direct_sounding):
            self.direct_sounding.post(self._sounder(self.direct, listening, fades))
        own = observe_directly(self.frame, *listening)
        unheard = np.logical_not(channel.any((1, 2)))
        figures = figures.copy()
        figures[unheard, 0] = 10 * math.log10(LEAST_SNR)
        for tag in self.earlier_figures.tags:
            self.figures.tag(*tag)
        relayed = received, channel, np.where(unheard[:, None, None], np.float32(1), noise)
        both = (
            np.concatenate((first.reshape(len(second), -1, first.shape[2]), second), axis=1)
            for first, second in zip(relayed, own, strict=True)
        )
        return (*side_by_side(Observation(*both), self.frame.antennas), figures)


class _Burst(NamedTuple):
    tick: int
    """When the relays' burst arrived, or would have."""
    grid: Samples
    tags: dict[str, Any]


class BurstPairer(Block):
    """Give each of the relays' bursts the source's burst that it answers. If only one was found, the other is zeros."""

    input = In(lambda self: grid_type(self.frame, 2, self.frame.antennas))
    earlier_progress = In(PROGRESS)
    first = In(lambda self: grid_type(self.frame, 1, self.frame.antennas))
    first_progress = In(PROGRESS)
    output = Out(lambda self: grid_type(self.frame, 2, self.frame.antennas))
    direct = Out(lambda self: grid_type(self.frame, 1, self.frame.antennas))
    progress = Out(PROGRESS, optional=True)
    frame: Frame = Field(description="The network's frame.")
    delay: Count = Field(description="From the start of phase 1 to that of phase 2, in samples.")
    inputs_are = "separate"
    ratio = None

    def start(self) -> None:
        self._slack = 3 * self.frame.symbol_length + round(MAX_SKEW * self.delay)
        self._bursts: tuple[deque[_Burst], deque[_Burst]] = deque(), deque()
        self._progress, self._counts = (Progress(), Progress()), [0, 0]
        self._began = False

    def work(self, second: Samples, progress: Samples, first: Samples, first_progress: Samples) -> None:
        for side, (port, grids, shift) in enumerate(
            ((self.input, second, 0), (self.first, first, self.delay))
        ):
            tags: list[dict[str, Any]] = [{} for _ in grids]
            for tick, key, value in port.tags:
                tags[tick - port.tick][key] = value
            self._bursts[side].extend(
                _Burst(own[ARRIVAL][0] + shift, grid, own) for grid, own in zip(grids, tags, strict=True)
            )
            self._counts[side] += len(grids)
        if (ticks := self._progress[0].follow(progress, self._counts[0])) and not self._began:
            self._began = True
            self.progress.send(np.array([(0, ticks[0] - self._slack)], PROGRESS))
        self._progress[1].follow(first_progress, self._counts[1])
        self._release(min(self._progress[0].settled, self._progress[1].settled + self.delay) - self._slack)

    def flush(self) -> None:
        self._release(math.inf)

    def _release(self, until: float) -> None:
        """Send the bursts before `until`: a partner of theirs would have been found by now."""
        while (tick := min((each[0].tick for each in self._bursts if each), default=math.inf)) < until:
            second, first = (
                each.popleft() if each and each[0].tick <= tick + self._slack else None
                for each in self._bursts
            )
            if first and not second:
                self.output.tag(self.output.tick, ARRIVAL, (first.tick, *first.tags[ARRIVAL][1:]))
            for port, burst in (self.output, second), (self.direct, first):
                for key, value in burst.tags.items() if burst else ():
                    port.tag(port.tick, key, value)
                port.send(burst.grid[None] if burst else np.zeros(1, port.dtype))
        if self._began and abs(until) < 1 << 62:
            self.progress.send(np.array([(self.output.sent, until)], PROGRESS))


class DecodingForwarder(Forwarder):
    """A relay that decodes each packet. If the CRC holds it sends its column of the code afresh, and else nothing."""

    def start(self) -> None:
        super().start()
        self._view = heard_directly(self.frame)
        self._readers = PayloadReaders(self._view, self.frame.packets.soft, refines=not self.csi.queues)
        self._unfaded = np.ones(1, fade_type(self.frame))

    def _forward(self, tick: int, grids: Samples, fades: Samples | None) -> None:
        listening = self._listen(grids, fades)
        observation, arrivals = observe_directly(self.frame, *listening), self._arrivals(listening.estimate)
        numbers, status, codings = self.frame.headers.read(header_llrs(self._view, observation))
        usable = [each == GOOD and self._readers.takes(codings[i]) for i, each in enumerate(status.tolist())]
        for coding, run in runs([each if usable[i] else self.frame.coding for i, each in enumerate(codings)]):
            frame = self.frame.coded(coding)
            payload = self._readers[coding](Observation(*(plane[run] for plane in observation)))
            packets, intact = frame.packets.decode(payload.labels, payload.llrs)
            clean = build_bursts(frame, numbers[run], frame.packets.encode(packets))
            self._send_afresh(tick + run.start, clean, intact & usable[run], arrivals)
        self._sound(listening, fades, None)

    def _send_afresh(self, tick: int, clean: Samples, intact: Samples, arrivals: dict[int, Any]) -> None:
        for burst in np.flatnonzero(intact).tolist():
            heard = self._chain.hear_ideally(clean[burst : burst + 1], self._unfaded)
            self._tag({at: arrivals[at] for at in arrivals.keys() & {tick + burst}})
            self.output.send(self._chain.forward(heard, np.ones(1), self.process), tick + burst)
            self._tell_scaling(tick + burst, heard.channel, np.ones(1), noisy=False)
