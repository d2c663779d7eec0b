"""Symbol timing recovery, by Gardner's detector."""

import math
from collections import deque
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from teflow._jit import Array, contiguous, lean_ordered_kernel
from teflow._jit.numerics import TINY
from teflow.blocks._samples import check_samples
from teflow.blocks.dsp._loops import gains_for_bandwidth, share_of_rate
from teflow.blocks.types import Rate
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples, Tag

MIN_PERIOD, MAX_PERIOD = 2, 10_000
_TAPS, _PHASES = 8, 256
_BEFORE = _TAPS // 2 - 1  # the taps before the sample at which an interpolated point lies
_WIDEST_BAND = 0.4  # cycles per sample; eight taps cannot follow more
_USUAL_BANDWIDTH, _MAX_BANDWIDTH = 0.005, 0.05  # as shares of the symbol rate
_MAX_ERROR = 2.0  # symbols; with the other limits, no step is shorter than half a symbol
_LEVEL_SYMBOLS, _CLOCK_SYMBOLS = 64, 16384  # the time constants of the level, and of the clock reported


class _Clock(NamedTuple):
    """What the loop carries from one symbol to the next. Times are in samples."""

    fraction: float
    """How far the next symbol lies after a whole sample."""
    period: float
    mean_step: float
    last_real: float = 0.0
    last_imag: float = 0.0
    level: float = 0.0
    symbols: float = 0.0


class SymbolSync(Block):
    """Find the symbols' clock in float32 or complex64 after a matched filter, and send one sample for each.

    Gardner's detector needs neither decisions nor the carrier's phase, and the level does not matter.
    A tag moves to the nearest symbol. It reports `clock_ppm`, by which the symbols come faster than stated.
    """

    input = In()
    output = Out()
    samples_per_symbol: float | None = Field(
        default=None, ge=MIN_PERIOD, le=MAX_PERIOD, description="It need not be whole."
    )
    bandwidth_hz: Rate | None = Field(
        default=None, description="The loop's noise bandwidth. By default 0.5 % of the symbol rate."
    )
    symbol_rate: Rate | None = Field(default=None, description="In place of samples_per_symbol.")
    rolloff: float = Field(
        default=0.35,
        ge=0.05,
        le=1,
        description="The pulses' excess bandwidth, which sets the detector's gain.",
    )
    max_ppm: float = Field(default=10_000, ge=0, le=100_000, description="The largest error of the clock.")
    ratio = None
    live = ("bandwidth_hz",)

    def configure(self) -> None:
        if (self.samples_per_symbol is None) == (self.symbol_rate is None):
            raise InputError(f"{self.name}: give either samples_per_symbol or symbol_rate")
        if self.input.rate or not (self.symbol_rate or self.bandwidth_hz):
            self._tune()

    def output_rate(self, input_rate: float | None) -> float | None:
        check_samples(self.input)
        self._tune()
        return self.symbol_rate or (input_rate and input_rate / self._period)

    def start(self) -> None:
        self._interpolator = _interpolator(min((1 + self.rolloff) / (2 * self._period), _WIDEST_BAND))
        self._clock = _Clock(0.0, self._period, self._period)
        self._symbol = self._sample = 0  # the next symbol's tick, and that of the sample at which it lies
        self._is_placed = False
        self._tags: deque[Tag] = deque()
        self._tail: tuple[Samples, int] | None = None

    def work(self, samples: Samples) -> None:
        if not self._tail:
            self._symbol, self._sample, fraction = self._resumed(self.input.tick)
            self._clock, self._is_placed = self._clock._replace(fraction=fraction), True
        self._tags += self.input.tags
        first = self.input.tick - self.history
        self._send(samples, first)
        self._tail = samples[-self.history :].copy(), first + len(samples) - self.history

    def skip(self, tick: int) -> None:
        self._tail = None
        self.output.skip_to(self._resumed(tick)[0])

    def flush(self) -> None:
        if self._tail:
            samples, first = self._tail
            self._send(np.pad(samples, (0, self._ahead)), first)

    def report(self) -> dict[str, Any]:
        return {"clock_ppm": 1e6 * (self._period / self._clock.mean_step - 1)} if self._clock.symbols else {}

    def _tune(self) -> None:
        period = self.samples_per_symbol or self.sample_rate_in / (self.symbol_rate or 1)
        if not MIN_PERIOD <= period <= MAX_PERIOD:
            raise InputError(
                f"{self.name}: symbol_rate gives {period:g} samples per symbol;"
                f" resample to {MIN_PERIOD} to {MAX_PERIOD}"
            )
        share = _USUAL_BANDWIDTH
        if self.bandwidth_hz:
            share = share_of_rate(self.name, self.bandwidth_hz, self.sample_rate_in / period, _MAX_BANDWIDTH)
        proportional, integral = gains_for_bandwidth(share)
        # The detector's output for each symbol of error, on raised-cosine pulses of unit power.
        slope = 2 * math.sin(math.pi * self.rolloff / 2) / (1 - self.rolloff**2 / 4)
        shortest, longest = (period / (1 + sign * self.max_ppm / 1e6) for sign in (1, -1))
        self._period, self._loop = (
            period,
            (proportional * period, integral * period, slope, shortest, longest),
        )
        # A symbol waits for the samples that its taps reach, and for those whose tags it gets.
        self._ahead = max(_TAPS // 2, int(period / 2))
        self.history = self._ahead + math.ceil(longest / 2) + _BEFORE + 1

    def _resumed(self, tick: int) -> tuple[int, int, float]:
        """The tick, sample and fraction of the first symbol from `tick` on. The clock runs on through a gap."""
        period, time = Fraction(self._clock.period), self._sample + Fraction(self._clock.fraction)
        missed = math.ceil((tick - time) / period)
        missed = max(missed, 0) if self._is_placed else missed
        sample, fraction = divmod(time + missed * period, 1)
        return self._symbol + missed, sample, float(fraction)

    def _send(self, samples: Samples, first: int) -> None:
        """Every symbol that lies far enough inside `samples`, which begin at tick `first`."""
        room = int(2 * len(samples) / self._period) + 1
        symbols, places = np.empty(room, np.complex64), np.empty(room, np.int64)
        count, place, clock = _recover(
            contiguous(samples, np.complex64),
            self._sample - first,
            len(samples) - self._ahead,
            tuple(self._clock),
            self._loop,
            self._interpolator,
            symbols,
            places,
        )
        while self._tags:
            tick, key, value = self._tags[0]
            if (
                nearest := int(np.searchsorted(places[:count], tick - first - int(self._period / 2)))
            ) == count:
                break
            self.output.tag(self._symbol + nearest, key, value)
            self._tags.popleft()
        if count:
            self.output.send(
                symbols[:count] if samples.dtype.kind == "c" else symbols[:count].real.copy(), self._symbol
            )
        self._symbol, self._sample, self._clock = self._symbol + count, first + place, _Clock(*clock)


def _interpolator(band: float) -> Array:
    """For each fraction of a sample, the taps of least squared error up to `band` cycles per sample."""
    offsets = np.arange(_TAPS) - _BEFORE
    # A little white noise keeps the taps small where the band is narrow.
    among = np.sinc(2 * band * (offsets[:, None] - offsets)) + 1e-6 * np.eye(_TAPS)
    wanted = np.sinc(2 * band * (offsets[:, None] - np.arange(_PHASES + 1) / _PHASES))
    return contiguous(np.linalg.solve(among, wanted).T, np.float32)


@lean_ordered_kernel
def _interpolate(samples: Array, interpolator: Array, place: int, fraction: float) -> tuple[float, float]:
    phase, real, imag = np.uint64(fraction * _PHASES + 0.5), np.float32(0), np.float32(0)
    for k in range(_TAPS):
        sample, tap = samples[np.uint64(place - _BEFORE + k)], interpolator[phase, k]
        real += tap * sample.real
        imag += tap * sample.imag
    return np.float64(real), np.float64(imag)


@lean_ordered_kernel
def _recover(
    samples: Array,
    place: int,
    stop: int,
    clock: tuple[float, ...],
    loop: tuple[float, ...],
    interpolator: Array,
    symbols: Array,
    places: Array,
) -> tuple[int, int, tuple[float, ...]]:
    """Returns how many symbols lay from `place` to `stop`, the next one's place, and the `_Clock`."""
    fraction, period, mean_step, last_real, last_imag, level, seen = clock
    proportional, integral, slope, shortest, longest = loop
    count = 0
    while place < stop:
        real, imag = _interpolate(samples, interpolator, place, fraction)
        back = math.floor(fraction - period / 2)
        between_real, between_imag = _interpolate(
            samples, interpolator, place + back, fraction - period / 2 - back
        )
        symbols[count], places[count] = complex(real, imag), place
        count += 1
        # Half-way between two symbols that differ, the signal crosses their mean if the clock is right.
        early = (last_real - real) * between_real + (last_imag - imag) * between_imag
        last_real, last_imag, step = real, imag, period
        if abs(early) < math.inf:  # or else the loop coasts
            seen += 1
            level += (real * real + imag * imag + TINY - level) * (1 / min(seen, _LEVEL_SYMBOLS))
            error = min(max(early / (slope * level), -_MAX_ERROR), _MAX_ERROR)
            period = min(max(period + integral * error, shortest), longest)
            step = period + proportional * error
            mean_step += (step - mean_step) * (1 / min(seen, _CLOCK_SYMBOLS))
        whole = int(fraction + step)
        place, fraction = place + whole, fraction + step - whole
    return count, place, (fraction, period, mean_step, last_real, last_imag, level, seen)
