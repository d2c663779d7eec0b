"""Between resource grids and samples. A transmitter's stream is bursts, with gaps between them."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from teflow._jit import plain
from teflow.blocks.relaying import CARRIER_OFFSET, TIMING_OFFSET, grid_type
from teflow.blocks.types import Count
from teflow.errors import InputError
from teflow.phy.frame import MAX_SKEW, Frame
from teflow.phy.ofdm import Ofdm, cell_amplitude
from teflow.phy.synchroniser import Burst, Synchroniser
from teflow.runtime import Block, In, Out, Samples

Backoff = Annotated[float, Field(ge=0, le=60, description="A burst's mean power below full scale, in dB.")]
DEFAULT_BACKOFF_DB = 18.0


class _Modulator(Block):
    output = Out(np.complex64)
    frame: Frame
    ratio = None

    def output_rate(self, input_rate: float | None) -> float:
        return self.frame.sample_rate

    def report(self) -> dict[str, Any]:
        return {"bursts": self._bursts, "limited": self._limited}

    def _prepare(self, phase: int, backoff_db: float) -> None:
        self._ofdm = Ofdm(self.frame.layout, phase)
        self._amplitude = cell_amplitude(self.frame.layout, backoff_db)
        self._bursts = self._limited = 0

    def _send(self, tick: int, grid: Samples, delay: float = 0.0, frequency: float = 0.0) -> None:
        samples, limited = self._ofdm.modulate(
            plain(grid, np.complex64), self._amplitude, delay, frequency, self.frame.skew(frequency)
        )
        self.output.tag(tick, "tx_sob")
        self.output.tag(tick + len(samples) - 1, "tx_eob")
        self.output.send(samples, tick)
        self._bursts += 1
        self._limited += limited


class SourceModulator(_Modulator):
    """Send phase-1 grids as OFDM bursts, one each period. A burst that would clip is turned down."""

    input = In(lambda self: grid_type(self.frame, 1))
    period: Annotated[int, Field(ge=1)] = Field(description="From one burst's start to the next, in samples.")
    backoff_db: Backoff = DEFAULT_BACKOFF_DB

    def start(self) -> None:
        self._prepare(1, self.backoff_db)
        if self.period < self._ofdm.length:
            raise InputError(f"a period of {self.period} samples is shorter than a burst, {self._ofdm.length}")

    def work(self, grids: Samples) -> None:
        for number, grid in enumerate(grids, self.input.tick):
            self._send(self._slot(number), grid)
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
    delay: Count = Field(description="From the start of phase 1 to that of phase 2, in the source's samples.")
    latency: float = Field(default=0.0, description="The radio's own, from receiver to transmitter, in samples.")
    backoff_db: Backoff = DEFAULT_BACKOFF_DB

    def start(self) -> None:
        self._prepare(2, self.backoff_db)
        self._heard_length = self.frame.layout.shape[1][0] * self.frame.symbol_length
        self._earliest = math.floor(self.delay * (1 - MAX_SKEW) - self.latency) - 2 * self.frame.prefix
        if self.delay - self.latency < self._heard_length:
            raise InputError(
                f"a delay of {self.delay} samples, less {self.latency:g} of latency,"
                f" is over before phase 1 is, at {self._heard_length}"
            )
        self._planned: deque[int] = deque()
        self._skipped = 0

    def work(self, grids: Samples) -> None:
        notes = {(tag.tick, tag.key): tag.value for tag in self.input.tags}
        for tick, grid in enumerate(grids, self.input.tick):
            frequency = notes.get((tick, CARRIER_OFFSET), 0.0)
            wait = notes.get((tick, TIMING_OFFSET), 0.0) + self.delay * (1 - self.frame.skew(frequency))
            wait -= self.latency
            start = tick + round(wait)
            if start < self.output.tick or self._was_sending(tick):
                self._skipped += 1
            else:
                self._planned.append(start)
                self._send(start, grid, wait - round(wait), frequency)

    def skip(self, tick: int) -> None:
        self.output.skip_to(tick + self._earliest)

    def report(self) -> dict[str, Any]:
        return super().report() | {"skipped": self._skipped}

    def _was_sending(self, tick: int) -> bool:
        while self._planned and self._planned[0] + self.latency + self._ofdm.length <= tick:
            self._planned.popleft()
        return bool(self._planned) and self._planned[0] + self.latency < tick + self._heard_length


class Demodulator(Block):
    """Find one phase's bursts in a stream of samples, and take their timing, carrier and clock out.

    Each grid leaves at the tick where its burst began. A burst that touches a gap or a NaN is dropped.
    """

    input = In(np.complex64)
    output = Out(lambda self: grid_type(self.frame, self.phase))
    frame: Frame
    phase: Literal[1, 2]
    ratio = None

    def start(self) -> None:
        rate = self.input.rate
        if rate and abs(rate / self.frame.sample_rate - 1) > 1e-4:
            raise InputError(f"{self.input} gets {rate:g} S/s, but the frame has {self.frame.sample_rate:g}")
        self._synchroniser = Synchroniser(self.frame, self.phase)
        self._frequency: float | None = None

    def work(self, samples: Samples) -> None:
        self._send(self._synchroniser.feed(self.input.tick, samples))

    def skip(self, tick: int) -> None:
        self._send(self._synchroniser.feed(tick, np.empty(0, np.complex64)))

    def flush(self) -> None:
        self._send(self._synchroniser.finish())

    def report(self) -> dict[str, Any]:
        counts = {key: getattr(self._synchroniser, key) for key in ("candidates", "damaged", "other_phase")}
        return {"bursts": self.output.sent, "frequency_offset_hz": self._frequency} | counts

    def _send(self, bursts: Iterable[Burst]) -> None:
        for tick, frequency, grid in bursts:
            self._frequency = frequency * self.frame.sample_rate
            self.output.tag(tick, CARRIER_OFFSET, frequency)
            self.output.send(grid[None], tick)
        self.output.skip_to(self._synchroniser.settled)
