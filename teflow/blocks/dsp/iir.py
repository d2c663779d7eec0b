"""Recursive filters, which SciPy designs and runs. It is imported only for them, since that takes a second."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from teflow._jit import Array
from teflow.blocks._samples import check_samples
from teflow.blocks.types import Numbers, Rate
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples

MAX_ORDER = 64
MAX_SECTIONS = 64
_USUAL_ORDER = 4
_MAX_RADIUS = 1 - 1e-10  # rounding may put a pole of the unit circle this far inside it
_RUNG_OUT = 1e-30  # of the slowest pole's response; far below float32, since repeated poles ring longer
_MAX_RINGING = 1 << 26
_OFFSET = np.float64(1e-150)  # keeps a state that dies away clear of slow subnormal numbers


def _real(values: Samples) -> Samples:
    if values.dtype.names or values.imag.any() or not np.isfinite(values).all():
        raise ValueError("must be real and finite")
    return values.real.astype(float)


def _polynomial(values: Samples) -> Samples:
    if values.ndim != 1 or not 1 <= len(values) <= MAX_ORDER + 1:
        raise ValueError(f"must be a flat list of 1 to {MAX_ORDER + 1} numbers")
    return _real(values)


def _rows_of_six(values: Samples) -> Samples:
    values = np.atleast_2d(values)
    if values.shape[1:] != (6,) or not 1 <= len(values) <= MAX_SECTIONS:
        raise ValueError(f"must be 1 to {MAX_SECTIONS} rows of b0, b1, b2, a0, a1, a2")
    return _real(values)


Polynomial = Annotated[Numbers, AfterValidator(_polynomial)]
Sections = Annotated[Numbers, AfterValidator(_rows_of_six)]


class IirFilter(Block):
    """Filter float32 or complex64, as scipy.signal.lfilter and sosfilt do. Give one of four descriptions.

    They are b and a, sos, cutoff_hz for a Butterworth filter, or deemphasis_seconds for FM.
    Each element of a vector, such as a channel of stereo, is filtered by itself.
    """

    input = In()
    output = Out()
    b: Polynomial | None = Field(default=None, description="The feed-forward taps.")
    a: Polynomial | None = Field(default=None, description="The feedback taps, with SciPy's signs.")
    sos: Sections | None = Field(default=None, description="Second-order sections, as SciPy's.")
    cutoff_hz: Rate | None = Field(default=None, description="Design a filter that is 3 dB down here.")
    kind: Literal["lowpass", "highpass", "bandpass", "bandstop"] = Field(
        default="lowpass", description="Of that design. A band runs from cutoff_hz to upper_cutoff_hz."
    )
    upper_cutoff_hz: Rate | None = Field(default=None, description="The upper edge of a band.")
    order: int = Field(default=_USUAL_ORDER, ge=1, le=24, description="Of that design, at each edge.")
    deemphasis_seconds: float | None = Field(
        default=None, gt=0, le=1, description='FM\'s time constant: "75 us" in the Americas, or "50 us".'
    )
    live = ("cutoff_hz", "upper_cutoff_hz", "deemphasis_seconds")

    def configure(self) -> None:
        given = [each is not None for each in (self.b, self.sos, self.cutoff_hz, self.deemphasis_seconds)]
        if sum(given) != 1 or (self.a is None) != (self.b is None):
            raise InputError(f"{self.name}: give either b and a, or sos, or cutoff_hz, or deemphasis_seconds")
        if not self.cutoff_hz and (self.kind, self.order) != ("lowpass", _USUAL_ORDER):
            raise InputError(f"{self.name}: kind and order go only with cutoff_hz")
        if self.kind.startswith("band") != bool(self.upper_cutoff_hz):
            raise InputError(
                f"{self.name}: a bandpass or bandstop needs upper_cutoff_hz, and no other kind takes it"
            )
        if self.input.rate or not (self.cutoff_hz or self.deemphasis_seconds):
            self._design()

    def output_rate(self, input_rate: float | None) -> float | None:
        check_samples(self.input, or_vectors=True)
        self._design()
        return input_rate

    def start(self) -> None:
        self._last = np.zeros(self.input.dtype.itemsize // 4)  # the latest input of each channel
        self._settle()
        self._next_tick: int | None = None

    def work(self, samples: Samples) -> Samples:
        if self._settled_for is not self._sections:
            self._settle()
        if self._next_tick is not None and self.input.tick > self._next_tick:
            self._ring_out(self.input.tick - self._next_tick)
        self._next_tick = self.input.tick + len(samples)
        frames = np.ascontiguousarray(samples).reshape(len(samples), -1).view(np.float32)
        if not (is_finite := np.isfinite(frames)).all():  # or it would stay in the state for ever
            frames = np.where(is_finite, frames, 0)
        return self._filter(frames).view(samples.dtype).reshape(samples.shape)

    def _settle(self) -> None:
        """Begin a design as if the input had always had its latest value, so that a change makes no thump."""
        from scipy import signal

        states, levels = [], self._last
        for b, a in self._sections:
            states.append(np.outer(levels, signal.lfilter_zi(b, a)))
            levels = levels * b.sum() / a.sum()
        self._state, self._settled_for = np.array(states), self._sections

    def _filter(self, frames: Array) -> Array:
        """From float32 (samples, channels) to the same, in double precision."""
        from scipy import signal

        rows, sections = np.add(frames.T, _OFFSET, order="C"), self._sections
        self._last = rows[:, -1].copy()
        if len(sections) > 1:
            rows, self._state = signal.sosfilt(sections.reshape(-1, 6), rows, zi=self._state)
        else:
            rows, self._state[0] = signal.lfilter(*sections[0], rows, zi=self._state[0])
        return np.ascontiguousarray(rows.T, np.float32)

    def _ring_out(self, gap: int) -> None:
        """A gap is silence, in which the state dies away."""
        if gap > self._ringing:
            self._state[:] = 0
            return
        for done in range(0, gap, step := self.output.chunk_items):
            self._filter(np.zeros((min(step, gap - done), len(self._last)), np.float32))

    def _design(self) -> None:
        if self.cutoff_hz:
            sections = self._butterworth(self.cutoff_hz)
        elif self.deemphasis_seconds:
            sections = self._deemphasis(self.deemphasis_seconds)
        elif self.sos is not None:
            sections = self.sos.reshape(-1, 2, 3)
        else:
            assert self.b is not None and self.a is not None
            taps = max(len(self.b), len(self.a), 2)
            sections = np.array([[np.pad(each, (0, taps - len(each))) for each in (self.b, self.a)]])
        with np.errstate(all="ignore"):
            sections = sections / sections[:, 1:, :1]
        if not np.isfinite(sections).all():
            raise InputError(f"{self.name}: the first feedback tap, a0, must not be 0")
        radius = max(np.abs(np.roots(a)).max() for _, a in sections)
        if radius > _MAX_RADIUS:
            advice = (
                "its frequency is too near 0 or half the sample rate"
                if self.cutoff_hz or self.deemphasis_seconds
                else "the signs are SciPy's, not GNU Radio's old style, and a high order needs sos"
            )
            raise InputError(f"{self.name} is unstable, with a pole at radius {radius:.6g}; {advice}")
        self._sections = sections
        self._ringing = min(sections.size + math.log(_RUNG_OUT, max(radius, _RUNG_OUT)), _MAX_RINGING)

    def _butterworth(self, cutoff_hz: float) -> Array:
        from scipy import signal

        rate, upper = self.sample_rate_in, self.upper_cutoff_hz
        if (upper or cutoff_hz) >= rate / 2:
            raise InputError(f"{self.name}: a cutoff must be below half the sample rate, {rate / 2:g}")
        if upper and upper <= cutoff_hz:
            raise InputError(f"{self.name}: upper_cutoff_hz must be above cutoff_hz")
        edges = (cutoff_hz, upper) if upper else cutoff_hz
        return np.reshape(signal.butter(self.order, edges, self.kind, output="sos", fs=rate), (-1, 2, 3))

    def _deemphasis(self, seconds: float) -> Array:
        """An RC low-pass by the bilinear transform, with its corner kept in place."""
        rate, corner = self.sample_rate_in, 1 / (math.tau * seconds)
        if corner >= rate / 2:
            raise InputError(
                f"{self.name}: deemphasis_seconds puts the corner at {corner:g} Hz,"
                f" which must be below half the sample rate, {rate / 2:g}"
            )
        warped = math.tan(math.pi * corner / rate)
        return np.array([[[warped, warped], [warped + 1, warped - 1]]])
