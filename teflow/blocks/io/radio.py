"""Software-defined radios, through SoapySDR."""

from collections import deque
from contextlib import ExitStack
from time import monotonic
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from teflow._support.units import DECIBELS
from teflow.blocks.modem.relaying import at_antennas
from teflow.errors import InputError, RunError
from teflow.radio import BurstTransmitter, Device, RadioSettings, Receiver, StreamTransmitter
from teflow.radio.gains import ReceiveGainControl, TransmitGainControl
from teflow.radio.playout import Playout
from teflow.radio.settings import ReceiveGain
from teflow.runtime import Block, In, MessageOut, Out, Samples

MAX_BURST = 1 << 24
_READ_SECONDS = 0.002
_LONGEST_READ_SECONDS = 0.03  # the node's other blocks wait meanwhile
_RETRY_SECONDS = 0.001
_NEWS_SECONDS = 0.05  # each timed burst fetches the driver's news, so only a longer pause needs to
_FAST_RATE = 1e6
_REMEMBERED_BURSTS = 4096
_timed_sinks: dict[Device, "RadioSink"] = {}


class RadioSource(Block):
    """Receive from a radio, at the ticks of its own clock. Lost samples are gaps.

    While a demodulator that it feeds awaits more samples, one read gathers them, up to 30 ms.
    If the radio has several `antennas`, each item holds a sample of each, and all have one gain.
    """

    output = Out(lambda self: at_antennas(np.complex64, self.radio.antennas))
    radio: RadioSettings = Field(description="Which radio, and how it is tuned.")
    read_size: Annotated[int, Field(ge=1, le=1 << 24)] | None = Field(
        default=None,
        description="The fewest samples at a time; by default 2 ms of them. Fewer answer sooner, and cost more.",
    )
    rx_gain: ReceiveGain | None = Field(
        default=None, description='In dB, or "auto". By default the radio\'s.'
    )
    loopback: bool = Field(
        default=False,
        description='Whether rx_gain = "auto" heeds the timed bursts that this radio sends itself.',
    )
    live = ("rx_gain",)
    role = "receiver"
    _gain: ReceiveGainControl | None = None

    def configure(self) -> None:
        self.radio.check_role("destination")
        if self._gain and isinstance(self.rx_gain, float):
            self.radio.check_gain("rx", self.rx_gain, self._gain.span)
        self._wanted_gain = self.radio.rx_gain if self.rx_gain is None else self.rx_gain

    def output_rate(self, input_rate: float | None) -> float:
        return self.radio.sample_rate

    def start(self) -> None:
        with ExitStack() as opened:
            device = opened.enter_context(Device.open(self.radio))
            self._receiver = opened.enter_context(Receiver(device))
            self._gain = ReceiveGainControl(self._receiver, self._wanted_gain)
            self._count = self.read_size or max(256, round(_READ_SECONDS * device.sample_rate))
            self._most = max(self._count, round(_LONGEST_READ_SECONDS * device.sample_rate))
            self._opened = opened.pop_all()

    def work(self) -> None:
        sink = _timed_sinks.get(self._receiver.device)
        if sink and sink._can_send():
            return  # a block takes one chunk a turn, and a read between two would use up their lead
        assert self._gain
        self._gain.follow(self._wanted_gain)
        awaited = self.output.awaited_tick() - self._receiver.tick
        runs = self._receiver.read(min(max(awaited, self._count), self._most))
        self._gain.hear(runs, sink._bursts if sink and not self.loopback else None)
        for tick, samples in runs:
            self.output.send(samples, tick)
        if not runs:
            self.wait_for(timeout=_RETRY_SECONDS)

    def stop(self) -> None:
        self._opened.close()

    def report(self) -> dict[str, Any]:
        assert self._gain
        return (
            self._receiver.counts() | self._gain.report() | {"sample_rate": self._receiver.device.sample_rate}
        )


class RadioSink(Block):
    """Transmit bursts, which run from a "tx_sob" tag to a "tx_eob" tag.

    If `timed`, each leaves at its tick on the clock of the radio_source with the same settings, or not
    at all. Otherwise the radio sends one continuous stream, with zeros for the gaps. Once the last
    sample has left the antenna, `sent` posts the tick at which the input ended. On a radio whose clock
    runs while it only transmits, `began` posts after each write when the stream began, by `time.monotonic`.
    """

    input = In(np.complex64)
    sent = MessageOut()
    began = MessageOut()
    radio: RadioSettings = Field(description="Which radio, and how it is tuned.")
    timed: bool = Field(default=False, description="Whether each burst leaves at its tick.")
    gap: int | None = Field(
        default=None,
        description="From the last sample that a timed burst answers to its start, to measure the turnaround.",
    )
    tx_gain: Annotated[float, DECIBELS] | None = Field(
        default=None,
        description="In dB, up to the radio's max_tx_gain or else its tx_gain. By default its tx_gain.",
    )
    oversampling: int = Field(
        default=1,
        ge=1,
        description="How many of the input's samples `sent` counts as one, after a resampler.",
    )
    calibrated: bool | None = Field(
        default=None, description="For the report: whether a relay's latency is known."
    )
    live = ("tx_gain",)
    role = "transmitter"
    _allowed = False
    _gain: TransmitGainControl | None = None

    def allow_transmit(self) -> None:
        """Let a physical radio transmit. It is not a parameter, so that no file can grant it."""
        self._allowed = True

    def check_permission(self) -> None:
        """Raise InputError if the radio may not transmit. Opens nothing."""
        self.radio.check_permission(self._allowed)

    def configure(self) -> None:
        self.radio.check_role("relay" if self.timed else "source")
        self.fills_gaps = not self.timed  # a burst and the silence after it are then one write
        self.input.is_urgent = True
        if self.tx_gain is not None:
            self.radio.check_gain("tx", self.tx_gain, self._gain.span if self._gain else (0, 0))
        # Only what has passed the guard is ever applied: a refused `set` leaves its value in tx_gain.
        self._wanted_gain = self.radio.tx_gain if self.tx_gain is None else self.tx_gain

    def input_pace(self) -> float | None:
        # A faster radio's queues are short already, and in smaller chunks it could run dry as it starts.
        return None if self.timed or self.radio.sample_rate >= _FAST_RATE else self.radio.sample_rate

    def start(self) -> None:
        self.check_permission()
        rate, wanted = self.input.rate, self.radio.sample_rate
        if rate and abs(rate / wanted - 1) > max(self.radio.rate_tolerance, 1e-9):
            raise InputError(f"{self.input} gets {rate:g} S/s, but {self.radio.label} is set to {wanted:g}")
        self._position: int | None = None
        self._parts: list[Samples] = []
        self._length = 0
        self._bursts: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_BURSTS)
        self._flushed = self._blocked = False
        self._news_due = 0.0
        with ExitStack() as opened:
            device = opened.enter_context(Device.open(self.radio))
            self._transmitter: BurstTransmitter | StreamTransmitter = (
                BurstTransmitter(device, self._allowed, self.gap)
                if self.timed
                else StreamTransmitter(device, self._allowed)
            )
            opened.callback(self._transmitter.close)
            self._playout = None
            if isinstance(self._transmitter, StreamTransmitter) and self.began.receivers:
                self._playout = Playout(self._transmitter) if device.profile.clock_runs_alone else None
            self._gain = TransmitGainControl(device, self._wanted_gain)
            if self.timed:
                _timed_sinks[device] = self
                opened.callback(_timed_sinks.pop, device)
            self._opened = opened.pop_all()

    def ready(self) -> bool:
        assert self._gain
        self._gain.follow(self._wanted_gain)
        transmitter = self._transmitter
        # The block's message ports close when the runtime flushes it, so it drains before that.
        if self._input_is_over():
            self.flush()
        elif monotonic() < self._news_due:
            return True
        self._blocked = not (transmitter.drained() if self._flushed else transmitter.takes_more())
        if self._playout and not self._flushed and (origin := self._playout.origin()) is not None:
            self.began.post(origin)
        if self._blocked or (self.timed and not transmitter.pump()):  # it may keep bursts back
            self.wait_for(timeout=_RETRY_SECONDS)
        if self._flushed and not (self._blocked or self.sent.posted):
            self.sent.post(-(-(self._position or 0) // self.oversampling))
        return not self._blocked

    def skip(self, tick: int) -> None:
        self._end_burst()
        self._position = tick

    def work(self, samples: Samples) -> None:
        first = self._position = self.input.tick
        if isinstance(self._transmitter, StreamTransmitter):
            self._transmitter.send(samples)
            self._position += len(samples)
            return
        edges = {tick + (key == "tx_eob") for tick, key, _ in self.input.tags if key in ("tx_sob", "tx_eob")}
        for edge in sorted(edges):
            self._extend_burst(samples[self._position - first : edge - first])
            self._end_burst()
        self._extend_burst(samples[self._position - first :])

    def flush(self) -> None:
        self._end_burst()
        self._flushed = True

    def stop(self) -> None:
        self._opened.close()

    def report(self) -> dict[str, Any]:
        assert self._gain
        counts = self._transmitter.counts() | (self._playout.counts() if self._playout else {})
        return counts | self._gain.report() | {"calibrated": self.calibrated, "mtu": self._transmitter.mtu}

    def _input_is_over(self) -> bool:
        queue = self.input.queues[0]
        return (
            queue.ended and not queue.chunks and (self._position is None or self._position >= queue.horizon)
        )

    def _can_send(self) -> bool:
        return bool(self.input.queues[0].chunks) and not self._blocked

    def _extend_burst(self, samples: Samples) -> None:
        """A burst is gathered whole, so that it cannot run dry on the air."""
        if len(samples) and self._position is not None:
            self._parts.append(samples)
            self._length += len(samples)
            self._position += len(samples)
            if self._length > MAX_BURST:
                raise RunError(f"a timed burst has no tx_eob tag within the limit of {MAX_BURST} samples")

    def _end_burst(self) -> None:
        if parts := self._parts:
            assert isinstance(self._transmitter, BurstTransmitter) and self._position is not None
            start, self._parts, self._length = self._position - self._length, [], 0
            self._bursts.append((start, self._position))
            written = self._transmitter.send(start, parts[0] if len(parts) == 1 else np.concatenate(parts))
            self._news_due = monotonic() + _NEWS_SECONDS if written else 0.0
