"""Filters and the rational resampler, for float32 or complex64."""

import math
from collections import deque
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from teflow.blocks.dsp._fast_convolution import OverlapSave
from teflow.blocks.dsp._fir import Convolver, Polyphase, kaiser_order, low_pass
from teflow.blocks.types import Numbers, Rate
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples
from teflow.runtime.stream import describe

MAX_TAPS = 1 << 20
MAX_FACTOR = 1 << 16
_OUTPUTS_AT_ONCE = 9 << 14
_WORTH_A_CALL = 1 << 15


def _checked_taps(taps: Samples) -> Samples:
    if taps.ndim != 1 or taps.dtype.names or not 1 <= len(taps) <= MAX_TAPS:
        raise ValueError(f"must be a flat list of 1 to {MAX_TAPS} numbers")
    if not (np.abs(taps) < np.finfo(np.float32).max).all():
        raise ValueError("must be finite")
    return taps.astype(np.complex64) if taps.imag.any() else taps.real.astype(np.float32)


Taps = Annotated[Numbers, AfterValidator(_checked_taps)]
Factor = Annotated[int, Field(ge=1, le=MAX_FACTOR)]
RateFactor = Annotated[int, Field(ge=1, lt=1 << 63)]


def _check_samples(port: In) -> None:
    if port.dtype not in (np.float32, np.complex64):
        raise InputError(f"{port} takes float32 or complex64, not {describe(port.dtype)}")


class _Filter(Block):
    input = In()
    output = Out(lambda self: np.complex64 if np.iscomplexobj(self.taps) else self.input.dtype)
    taps: Taps | None = Field(default=None, description="Real or complex. Or else give cutoff_hz.")
    cutoff_hz: Rate | None = Field(default=None, description="Design a low-pass that is 6 dB down here.")
    transition_hz: Rate | None = Field(
        default=None, description="From its passband to 60 dB down. By default a fifth of cutoff_hz."
    )

    def configure(self) -> None:
        if (self.taps is None) == (self.cutoff_hz is None) or (self.transition_hz and not self.cutoff_hz):
            raise InputError(f"{self.name}: give either taps, or cutoff_hz and perhaps transition_hz")

    def output_rate(self, input_rate: float | None) -> float | None:
        # The first moment at which type and rate are known, and still before anything starts.
        _check_samples(self.input)
        self._taps = self._design(self.cutoff_hz) if self.cutoff_hz else np.asarray(self.taps)
        return input_rate

    def _design(self, cutoff_hz: float) -> Samples:
        rate = self.sample_rate_in
        if cutoff_hz >= rate / 2:
            raise InputError(f"{self.name}: cutoff_hz must be below half the sample rate, {rate / 2:g}")
        count, beta = kaiser_order(max((self.transition_hz or cutoff_hz / 5) / rate, 1 / MAX_TAPS))
        if count > MAX_TAPS:
            raise InputError(f"{self.name}: this needs more than {MAX_TAPS} taps; widen transition_hz")
        return low_pass(count, cutoff_hz / rate, beta).astype(np.float32)


class FirFilter(_Filter):
    """Convolve float32 or complex64 with taps, as scipy.signal.lfilter does, and perhaps decimate."""

    decimation: Factor = Field(default=1, description="Keep the ticks that are multiples of this.")

    def configure(self) -> None:
        super().configure()
        self.ratio = (1, self.decimation)

    def output_rate(self, input_rate: float | None) -> float | None:
        super().output_rate(input_rate)
        parts = [self._taps.real, self._taps.imag] if np.iscomplexobj(self._taps) else [self._taps]
        self._convolvers = [Convolver(part.copy()) for part in parts]
        self._decimators = [Polyphase(part, 1, self.decimation) for part in parts if self.decimation > 1]
        self.history = (self._decimators[0].width if self._decimators else len(self._taps)) - 1
        return input_rate and input_rate / self.decimation

    def work(self, samples: Samples) -> Samples:
        count = (len(samples) - self.history) // self.decimation
        parts = [decimate(samples, 0, count) for decimate in self._decimators]
        parts = parts or [convolve(samples) for convolve in self._convolvers]
        return parts[0] if len(parts) == 1 else parts[0] + np.complex64(1j) * parts[1]


class _LookingAhead(Block):
    """Holds each output back until the inputs that it needs have come, or are known to be silence."""

    input = In()
    output = Out()
    ratio = None

    def _begin(self, up: int, down: int, memory: int, tail: int = 0) -> None:
        """No output needs inputs that lie `memory` apart. Outputs run `tail` ticks into a gap."""
        self._up, self._down, self._memory, self._tail = up, down, memory, tail
        self._held = np.zeros(memory, self.input.dtype)
        self._known: int | None = None  # the tick after the last one held
        self._owed: deque[list[int]] = deque()  # spans of output ticks

    def _computable(self, known: int) -> int:
        """The first output that needs the input at `known`, or a later one."""
        raise NotImplementedError

    def _compute(self, held: Samples, held_tick: int, start: int, stop: int) -> Samples:
        raise NotImplementedError

    def work(self, samples: Samples) -> None:
        tick = self.input.tick
        for tag in self.input.tags:
            self.output.tag(tag.tick * self._up // self._down, tag.key, tag.value)
        start = max(tick * self._up // self._down, self.output.tick if self.output.sent else -math.inf)
        stop = self._first_output_from(tick + len(samples)) + self._tail
        if self._owed and start <= self._owed[-1][1]:
            self._owed[-1][1] = stop
        elif start < stop:
            self._owed.append([int(start), stop])
        self._take(samples, tick)

    def skip(self, tick: int) -> None:
        if self._known is not None:
            self._take(np.zeros(min(tick - self._known, self._memory), self.input.dtype), self._known)
        self._known = tick
        self.output.skip_to(self._owed[0][0] if self._owed else tick * self._up // self._down)

    def flush(self) -> None:
        if self._known is not None and self._owed:
            self._owed[-1][1] = min(self._owed[-1][1], self._first_output_from(self._known))
            self._take(np.zeros(self._memory, self.input.dtype), self._known)

    def _first_output_from(self, tick: int) -> int:
        return -(-tick * self._up // self._down)

    def _take(self, samples: Samples, tick: int) -> None:
        if len(samples) > max(_WORTH_A_CALL, 8 * self._memory):  # then only its start is copied
            self._take(samples[: self._memory], tick)
            held, tick = samples, tick + self._memory
        else:
            held = np.concatenate((self._held, samples))
        self._held, self._known = held[-self._memory :], tick + len(held) - self._memory
        limit = self._computable(self._known)
        while self._owed and (span := self._owed[0])[0] < limit:
            start, stop = span[0], min(span[1], limit, span[0] + _OUTPUTS_AT_ONCE)
            if start < stop:
                self.output.send(self._compute(held, tick - self._memory, start, stop), start)
            span[0] = stop
            if stop == span[1]:
                self._owed.popleft()


class FftFilter(_Filter, _LookingAhead):
    """A fir_filter by fast convolution, for long filters. It holds back a few times as many samples as taps."""

    def start(self) -> None:
        self._filter = OverlapSave(self._taps)
        self._size, self._step = self._filter.size, self._filter.step
        self._begin(1, 1, memory=self._size + len(self._taps), tail=len(self._taps) - 1)

    def _computable(self, known: int) -> int:
        return known - known % self._step

    def _compute(self, held: Samples, held_tick: int, start: int, stop: int) -> Samples:
        # Overlap-save, in segments that begin at multiples of the step, so that chunks do not matter.
        overlap, early = self._size - self._step, start % self._step
        segments = -(-(early + stop - start) // self._step)
        out = self._filter(held[start - early - overlap - held_tick :], segments)[
            early : early + stop - start
        ]
        return out if self.output.dtype.kind == "c" else out.real.copy()


class RationalResampler(_LookingAhead):
    """Change the rate of float32 or complex64, as scipy.signal.resample_poly does: no delay, and no end lost."""

    interpolation: RateFactor = Field(default=1, description="The rate is multiplied by this.")
    decimation: RateFactor = Field(
        default=1, description=f"And divided by this. In lowest terms, each is at most {MAX_FACTOR}."
    )
    taps: Taps | None = Field(
        default=None,
        description="A real low-pass of unit gain, at interpolation times the input rate. By default SciPy's.",
    )

    def configure(self) -> None:
        if self.taps is not None and np.iscomplexobj(self.taps):
            raise InputError(f"{self.name}: taps must be real")
        # Given taps are made for the ratio as it is written.
        common = math.gcd(self.interpolation, self.decimation) if self.taps is None else 1
        self._factors = up, down = self.interpolation // common, self.decimation // common
        if max(up, down) > MAX_FACTOR:
            raise InputError(
                f"{self.name}: interpolation and decimation come to {up}/{down}, and neither may exceed {MAX_FACTOR}"
            )

    def output_rate(self, input_rate: float | None) -> float | None:
        _check_samples(self.input)
        return input_rate and input_rate * self.interpolation / self.decimation

    def start(self) -> None:
        up, down = self._factors
        most, taps = max(up, down), self.taps
        if taps is None:
            taps = low_pass(20 * most + 1, 0.5 / most, 5.0) if most > 1 else np.ones(1)
        self._filter = Polyphase(up * taps, up, down)
        self._centre = (len(taps) - 1) // 2
        self._reach = max(self._centre, down - 1)  # an output also waits for the inputs whose tags it gets
        self._begin(up, down, memory=self._filter.width + (self._reach + down) // up + 2)

    def _computable(self, known: int) -> int:
        return -((self._reach - known * self._up) // self._down)

    def _compute(self, held: Samples, held_tick: int, start: int, stop: int) -> Samples:
        newest, phase = divmod(start * self._down + self._centre, self._up)
        return self._filter(held[newest + 1 - self._filter.width - held_tick :], phase, stop - start)
