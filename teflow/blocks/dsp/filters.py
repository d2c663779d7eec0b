"""Filters and the rational resampler, for float32 or complex64."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field

from teflow.blocks._samples import check_samples
from teflow.blocks.dsp._fast_convolution import OverlapSave
from teflow.blocks.dsp._fir import Convolver, Polyphase, kaiser_order, low_pass
from teflow.blocks.dsp._looking_ahead import LookingAhead
from teflow.blocks.types import Numbers, Rate
from teflow.errors import InputError
from teflow.runtime import Out, Samples

MAX_TAPS = 1 << 20
MAX_FACTOR = 1 << 16
_FFT_COST = 80
"""Measured: a sample costs the FFT as much as 60 real multiply-adds with AVX2, and 120 with AVX-512."""
_SLIGHT_LOAD = 1e8
"""Multiply-adds a second that take under a hundredth of a core, and so are worth no delay."""


def _checked_taps(taps: Samples) -> Samples:
    if taps.ndim != 1 or taps.dtype.names or not 1 <= len(taps) <= MAX_TAPS:
        raise ValueError(f"must be a flat list of 1 to {MAX_TAPS} numbers")
    if not (np.abs(taps) < np.finfo(np.float32).max).all():
        raise ValueError("must be finite")
    return taps.astype(np.complex64) if taps.imag.any() else taps.real.astype(np.float32)


Taps = Annotated[Numbers, AfterValidator(_checked_taps)]
Factor = Annotated[int, Field(ge=1, le=MAX_FACTOR)]
RateFactor = Annotated[int, Field(ge=1, lt=1 << 63)]


class _Filter(LookingAhead):
    """Convolves directly, and then gives each output with its input, or else by FFT, a segment at a time."""

    output = Out(lambda self: np.complex64 if np.iscomplexobj(self.taps) else self.input.dtype)
    taps: Taps | None = Field(default=None, description="Real or complex. Or else give cutoff_hz.")
    cutoff_hz: Rate | None = Field(default=None, description="Design a low-pass that is 6 dB down here.")
    transition_hz: Rate | None = Field(
        default=None, description="From its passband to 60 dB down. By default a fifth of cutoff_hz."
    )
    _down: int = 1
    _fft: OverlapSave | None = None

    def configure(self) -> None:
        if (self.taps is None) == (self.cutoff_hz is None) or (self.transition_hz and not self.cutoff_hz):
            raise InputError(f"{self.name}: give either taps, or cutoff_hz and perhaps transition_hz")

    def output_rate(self, input_rate: float | None) -> float | None:
        # The first moment at which type and rate are known, and still before anything starts.
        check_samples(self.input)
        self._taps = self._design(self.cutoff_hz) if self.cutoff_hz else np.asarray(self.taps)
        taps, down = self._taps, self._down
        parts = [taps.real, taps.imag] if np.iscomplexobj(taps) else [taps]
        self._convolvers = [Convolver(part.copy()) for part in parts]
        self._decimators = [Polyphase(part, 1, down) for part in parts if down > 1]
        self.ratio, self.history = (1, down), (self._decimators[0].width if down > 1 else len(taps)) - 1
        return input_rate and input_rate / down

    def start(self) -> None:
        # Only now is it known whether the stream is urgent.
        self._fft = OverlapSave(self._taps) if self._takes_fft() else None
        if self._fft:
            self.ratio, self.history, taps = None, 0, len(self._taps)
            self._begin(1, self._down, memory=self._fft.size + taps + self._down, tail=taps - 1)

    def work(self, samples: Samples, *, out: Samples | None = None) -> Samples | None:
        if self._fft:
            return super().work(samples, out=out)
        count = (len(samples) - self.history) // self._down
        parts = [decimate(samples, 0, count) for decimate in self._decimators]
        parts = parts or [convolve(samples) for convolve in self._convolvers]
        return parts[0] if len(parts) == 1 else parts[0] + np.complex64(1j) * parts[1]

    def skip(self, tick: int) -> None:
        if self._fft:
            super().skip(tick)

    def flush(self) -> None:
        if self._fft and self._known is not None:
            self._end_at(self._known // self._down)

    def report(self) -> dict[str, Any]:
        return {"method": "fft" if self._fft else "direct"}

    def _design(self, cutoff_hz: float) -> Samples:
        rate = self.sample_rate_in
        if cutoff_hz >= rate / 2:
            raise InputError(f"{self.name}: cutoff_hz must be below half the sample rate, {rate / 2:g}")
        count, beta = kaiser_order(max((self.transition_hz or cutoff_hz / 5) / rate, 1 / MAX_TAPS))
        if count > MAX_TAPS:
            raise InputError(f"{self.name}: this needs more than {MAX_TAPS} taps; widen transition_hz")
        return low_pass(count, cutoff_hz / rate, beta).astype(np.float32)

    def _direct_cost(self) -> float:
        """In real multiply-adds for each input."""
        return self._taps.nbytes // 4 * (self.input.dtype.itemsize // 4) / self._down

    def _takes_fft(self) -> bool:
        raise NotImplementedError

    def _has_own_work(self) -> bool:
        """A subclass's `work` counts on one method, since only the direct one returns its output."""
        return type(self).work is not _Filter.work

    def _computable(self, known: int) -> int:
        # An output also waits for the inputs whose tags it gets.
        assert self._fft
        return min(self._first_output_from(known - known % self._fft.step), known // self._down)

    def _compute(self, held: Samples, held_tick: int, start: int, stop: int) -> Samples:
        # Segments begin at multiples of the step, so that chunks do not matter.
        assert self._fft
        step, first, end = self._fft.step, start * self._down, (stop - 1) * self._down + 1
        begin = first - first % step
        out = self._fft(held[begin + step - self._fft.size - held_tick :], -(-(end - begin) // step))
        out = out[first - begin : end - begin : self._down]
        return np.ascontiguousarray(out if self.output.dtype.kind == "c" else out.real)


class FirFilter(_Filter):
    """Convolve float32 or complex64 with taps, as scipy.signal.lfilter does, and perhaps decimate."""

    decimation: Factor = Field(default=1, description="Keep the ticks that are multiples of this.")
    method: Literal["auto", "direct", "fft"] = Field(
        default="auto",
        description="The FFT holds a segment of samples back. `auto` takes it where it is faster, unless the"
        " stream is slow, or a block downstream keeps to a clock or sends messages.",
    )

    def configure(self) -> None:
        self._down, self.ratio = self.decimation, (1, self.decimation)
        super().configure()

    def _takes_fft(self) -> bool:
        if self.method != "auto":
            return self.method == "fft"
        cost = self._direct_cost()
        is_slow = (self.input.rate or math.inf) * cost < _SLIGHT_LOAD
        return cost > _FFT_COST and not (is_slow or self.output.is_urgent or self._has_own_work())


class FftFilter(_Filter):
    """A fir_filter that takes the FFT wherever it is faster, though that holds a segment of samples back."""

    def _takes_fft(self) -> bool:
        return self._direct_cost() > _FFT_COST or self._has_own_work()


class RationalResampler(LookingAhead):
    """Change the rate of float32 or complex64, as scipy.signal.resample_poly does: no delay, and no end lost."""

    interpolation: RateFactor = Field(default=1, description="The rate is multiplied by this.")
    decimation: RateFactor = Field(
        default=1, description=f"And divided by this. In lowest terms, each is at most {MAX_FACTOR}."
    )
    taps: Taps | None = Field(
        default=None,
        description="A real low-pass of unit gain, at interpolation times the input rate. By default SciPy's.",
    )
    ratio = None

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
        check_samples(self.input)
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
