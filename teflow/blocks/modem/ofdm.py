"""Between resource grids and samples. A transmitter's stream is bursts, with gaps between them."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from teflow.blocks.modem.relaying import GRID_AXES, INTERFERENCE, at_antennas, grid_type
from teflow.blocks.modem.sounding import ARRIVAL
from teflow.blocks.types import Count
from teflow.codes.power import source_load
from teflow.errors import InputError
from teflow.phy.frame import MAX_SKEW, Frame
from teflow.phy.frame.settings import MAX_ANTENNAS
from teflow.phy.ofdm.modulator import OfdmModulator, cell_amplitude
from teflow.phy.ofdm.spectra import Offsets
from teflow.phy.sync.synchroniser import Bursts, Synchroniser
from teflow.runtime import Block, In, Out, Samples
from teflow.runtime.stream import NEVER

Backoff = Annotated[float, Field(ge=0, le=60, description="A burst's mean power below full scale, in dB.")]
DEFAULT_BACKOFF_DB = 18.0
PROGRESS = np.dtype([("bursts", np.int64), ("settled", np.int64)])
"""So many bursts have been found, and no other begins before the tick `settled`."""


class Progress:
    """Follows a demodulator's progress, as far as its bursts have been dealt with."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[int, int]] = deque()
        self.settled = NEVER

    def follow(self, progress: Samples, bursts: float) -> list[int]:
        """The ticks that have become settled, given that so many bursts are in hand."""
        self._waiting.extend(progress.tolist())
        ticks = []
        while self._waiting and self._waiting[0][0] <= max(bursts, 0):
            ticks.append(self._waiting.popleft()[1])
        self.settled = max([self.settled, *ticks])
        return ticks


class _Modulator(Block):
    output = Out(np.complex64)
    frame: Frame = Field(description="The network's frame.")
    ratio = None

    def output_rate(self, input_rate: float | None) -> float:
        return self.frame.sample_rate

    def report(self) -> dict[str, Any]:
        return {"bursts": self._bursts, "limited": self._limited}

    def _prepare(self, phase: int, backoff_db: float) -> None:
        self._ofdm = OfdmModulator(self.frame.layout, phase)
        if phase == 1:  # the source pays for α
            backoff_db += 10 * math.log10(source_load(self.frame.design))
        self._amplitude = cell_amplitude(self.frame.layout, backoff_db)
        self._bursts = self._limited = 0

    def _send(self, ticks: Iterable[int], grids: Samples, shifts: list[tuple[float, float, float]]) -> None:
        """Each burst is shifted by a fraction of a sample, a frequency and a skew."""
        delays, *offsets = np.array(shifts).T.copy()
        bursts, limited = self._ofdm(grids, self._amplitude, delays, Offsets(*offsets))
        for tick, samples in zip(ticks, bursts, strict=True):
            self.output.tag(tick, "tx_sob")
            self.output.tag(tick + len(samples) - 1, "tx_eob")
            self.output.send(samples, tick)
        self._bursts += len(bursts)
        self._limited += limited


class SourceModulator(_Modulator):
    """Send phase-1 grids as OFDM bursts, one each period. A burst that would clip is turned down."""

    input = In(lambda self: grid_type(self.frame, 1))
    period: Annotated[int, Field(ge=1)] = Field(description="From one burst's start to the next, in samples.")
    backoff_db: Backoff = DEFAULT_BACKOFF_DB

    def start(self) -> None:
        self._prepare(1, self.backoff_db)
        if self.period < self._ofdm.length:
            raise InputError(
                f"a period of {self.period} samples is shorter than a burst, {self._ofdm.length}"
            )

    def work(self, grids: Samples) -> None:
        numbers = range(self.input.tick, self.input.tick + len(grids))
        self._send(map(self._slot, numbers), grids, [(0.0, 0.0, 0.0)] * len(grids))
        self.output.skip_to(self._slot(self.input.tick + len(grids)))

    def skip(self, tick: int) -> None:
        self.output.skip_to(tick * self.period)

    def _slot(self, number: int) -> int:
        """The stream opens with a silent period, as it would on the air."""
        return (number + 1) * self.period


class RelayModulator(_Modulator):
    """Send each phase-2 grid a fixed time after its phase 1 arrived, on the source's carrier and clock.

    The relay is half duplex: a burst that arrived while it was sending is dropped.
    """

    input = In(lambda self: grid_type(self.frame, 2))
    progress = In(PROGRESS)
    delay: Count = Field(description="From the start of phase 1 to that of phase 2, in the source's samples.")
    latency: float = Field(
        default=0.0, description="The radio's own, from receiver to transmitter, in samples."
    )
    backoff_db: Backoff = DEFAULT_BACKOFF_DB
    inputs_are = "separate"

    def start(self) -> None:
        self._heard_length = self._prepare_answers()
        self._earliest = math.floor(self.delay * (1 - MAX_SKEW) - self.latency) - 2 * self.frame.prefix
        if self.delay - self.latency < self._heard_length:
            raise InputError(
                f"a delay of {self.delay} samples, less {self.latency:g} of latency,"
                f" is over before phase 1 is, at {self._heard_length}"
            )
        self._planned: deque[int] = deque()
        self._progress = Progress()
        self._skipped, self._began = 0, False

    def work(self, grids: Samples, progress: Samples) -> None:
        if len(progress) and not self._began:  # the very first is where the stream begins
            self._began = True
            self._promise([int(progress["settled"][0])])
        if len(grids):
            self._schedule(grids)
        self._promise(self._progress.follow(progress, self.input.tick + len(grids)))

    def skip(self, tick: float) -> None:
        self._promise(self._progress.follow(np.empty(0, PROGRESS), tick))

    def flush(self) -> None:
        self.skip(math.inf)

    def _prepare_answers(self) -> int:
        """Returns the length of the bursts that it answers."""
        self._prepare(2, self.backoff_db)
        return self.frame.layout.length(1)

    def _promise(self, settled: list[int]) -> None:
        if settled:
            self.output.skip_to(settled[-1] + self._earliest)

    def _schedule(self, grids: Samples) -> None:
        chosen, starts, shifts = [], [], []
        for number, key, value in self.input.tags:
            if key == ARRIVAL:
                heard, fraction, frequency = value
                skew = self.frame.skew(frequency)
                wait = fraction + self.delay * (1 - skew) - self.latency
                if self._book(heard, heard + round(wait)):
                    chosen.append(number - self.input.tick)
                    starts.append(heard + round(wait))
                    shifts.append((wait - round(wait), frequency, skew))
        self._skipped += len(grids) - len(chosen)
        if chosen:
            self._send(starts, grids if len(chosen) == len(grids) else grids[chosen], shifts)

    def report(self) -> dict[str, Any]:
        return super().report() | {"skipped": self._skipped}

    def _book(self, heard: int, start: int) -> bool:
        """Take the transmitter from `start` on, unless it is busy then or was while the burst arrived."""
        planned, length = self._planned, self._ofdm.length
        while planned and heard - planned[0] >= self.latency + length:
            planned.popleft()
        if planned and (
            heard - planned[0] > self.latency - self._heard_length or start < planned[-1] + length
        ):
            return False
        planned.append(start)
        return True


class EndModulator(RelayModulator):
    """The same for an end of a duplex link: it sends phase-1 grids, each a fixed time after its "arrival" tag."""

    input = In(lambda self: grid_type(self.frame, 1))
    heard_length: Count = Field(default=0, description="Of the bursts that it answers, in samples.")

    def _prepare_answers(self) -> int:
        self._prepare(1, self.backoff_db)
        return self.heard_length


class Demodulator(Block):
    """Find one phase's bursts in a stream of samples, and take their timing, carrier and clock out.

    Each grid has an "arrival" tag. A burst that touches a gap or a NaN is dropped. `progress` tells a
    relay's modulator how far the search has come, so that it can promise silence.
    """

    input = In(lambda self: at_antennas(np.complex64, self.antennas))
    output = Out(lambda self: grid_type(self.frame, self.phase, self.antennas), axes=GRID_AXES)
    progress = Out(PROGRESS, optional=True)
    frame: Frame = Field(description="The network's frame.")
    phase: Literal[1, 2] = Field(description="1 for the source's bursts, 2 for the relays'.")
    stride: Count = Field(
        default=0,
        description="After a burst, it rests until one that begins this many samples later is whole."
        " At the period, that delays no burst; at a multiple, it takes so many at a time.",
    )
    period: Count = Field(
        default=0,
        description="From one burst to the next, in samples. With it, a second network with the same id is noticed,"
        " and of two such sources only the stronger is passed on.",
    )
    antennas: Annotated[int, Field(ge=1, le=MAX_ANTENNAS)] = Field(
        default=1, description="With several, each item is a stack: of one sample, or of one grid, for each."
    )
    ratio = None
    role = "demodulator"

    def configure(self) -> None:
        if self.antennas > 1:
            self.output.axes = GRID_AXES[0], "antenna", *GRID_AXES[1:]

    def start(self) -> None:
        rate = self.input.rate
        if rate and abs(rate / self.frame.sample_rate - 1) > 1e-4:
            raise InputError(f"{self.input} gets {rate:g} S/s, but the frame has {self.frame.sample_rate:g}")
        self._synchroniser = Synchroniser(self.frame, self.phase, self.period, self.antennas)
        self._frequency: float | None = None
        self._settled = self._next_burst = NEVER

    def awaited_tick(self) -> int:
        return self._synchroniser.awaited(self._next_burst)

    def work(self, samples: Samples) -> None:
        self._send(self._synchroniser.feed(self.input.tick, samples))

    def skip(self, tick: int) -> None:
        self._send(self._synchroniser.feed(tick, np.empty(0, self.input.dtype)))

    def flush(self) -> None:
        self._send(self._synchroniser.finish())

    def report(self) -> dict[str, Any]:
        return {
            "bursts": self.output.sent,
            "frequency_offset_hz": self._frequency,
        } | self._synchroniser.report()

    def _send(self, batches: Iterable[Bursts]) -> None:
        progress: list[tuple[int, int]] = []
        for ticks, frequencies, grids, interference in batches:
            progress += enumerate(ticks.tolist(), self.output.sent)
            found = zip(ticks.tolist(), frequencies.tolist(), interference, strict=True)
            for number, (tick, frequency, noise) in enumerate(found, self.output.tick):
                self.output.tag(number, ARRIVAL, (tick, 0.0, frequency))
                if noise is not None:
                    self.output.tag(number, INTERFERENCE, noise)
            self._frequency = frequency * self.frame.sample_rate
            self._next_burst = tick + self.stride - self.frame.prefix  # its timing may wander that far
            self.output.send(grids)
        settled = self._synchroniser.settled
        if (progress or settled != self._settled) and self.progress.connected:
            self._settled = settled
            self.progress.send(np.array([*progress, (self.output.sent, settled)], PROGRESS))
