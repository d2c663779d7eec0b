"""Recursive filters. SciPy designs them, and a kernel runs them, since no NaN may enter their state."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from teflow._jit import Array, contiguous, lean_ordered_kernel
from teflow._support.buffers import new_items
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
_TILE = 1024  # samples that pass through all sections while they are in the nearest cache
_OFFSET = 1e-150  # keeps a state that dies away clear of slow subnormal numbers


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
        self._shape = sections, _, taps = self._sections.shape
        self._pasts = np.zeros((self.input.dtype.itemsize // 4, sections + 1, taps - 1))
        self._scratch = np.zeros((sections + 1, taps - 1 + _TILE))
        self._next_tick: int | None = None

    def work(self, samples: Samples) -> Samples:
        if self._sections.shape != self._shape:  # `set` has exchanged one description for another
            self.start()
        if self._next_tick is not None and self.input.tick > self._next_tick:
            self._ring_out(self.input.tick - self._next_tick)
        self._next_tick = self.input.tick + len(samples)
        values = contiguous(samples, samples.dtype).reshape(-1).view(np.float32)
        out = new_items(len(values), np.float32)
        _filter(values, self._sections, self._pasts, self._scratch, out)
        return out.view(samples.dtype).reshape(samples.shape)

    def _ring_out(self, gap: int) -> None:
        """A gap is silence, in which the state dies away."""
        if gap > self._ringing:
            self._pasts[:] = 0
            return
        for done in range(0, gap, step := self.output.chunk_items):
            silence = np.zeros(min(step, gap - done) * len(self._pasts), np.float32)
            _filter(silence, self._sections, self._pasts, self._scratch, silence)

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
        self._sections = contiguous(sections, float)
        self._ringing = min(sections.size + math.log(_RUNG_OUT, max(radius, _RUNG_OUT)), _MAX_RINGING)

    def _butterworth(self, cutoff_hz: float) -> Array:
        from scipy import signal

        rate, upper = self.sample_rate_in, self.upper_cutoff_hz
        if (upper or cutoff_hz) >= rate / 2:
            raise InputError(f"{self.name}: a cutoff must be below half the sample rate, {rate / 2:g}")
        if upper and upper <= cutoff_hz:
            raise InputError(f"{self.name}: upper_cutoff_hz must be above cutoff_hz")
        edges = (cutoff_hz, upper) if upper else cutoff_hz
        sections = signal.butter(self.order, edges, self.kind, output="sos", fs=rate).reshape(-1, 2, 3)
        # With unit gain in each section, what lies between them keeps its level when the cutoff changes.
        angle = math.pi * (self.kind == "highpass")
        if self.kind == "bandpass":
            angle = 2 * math.atan(math.sqrt(np.tan(math.pi * np.array(edges) / rate).prod()))
        with np.errstate(all="ignore"):
            b, a = np.abs(sections @ np.exp(-1j * angle * np.arange(3))).T
            sections[:, 0] *= (a / b)[:, None]
        return np.asarray(sections)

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


@lean_ordered_kernel
def _filter(values: Array, sections: Array, pasts: Array, scratch: Array, out: Array) -> None:
    """Direct form I, in double precision, on interleaved channels.

    Row s of `scratch` is the input of section s and the output of the one before, with its past in front.
    """
    channels, rows, order = pasts.shape
    length = len(values) // channels
    for first in range(0, length, _TILE):
        count = min(_TILE, length - first)
        for channel in range(channels):
            source, target = values[first * channels + channel :], out[first * channels + channel :]
            head, tail = scratch[0, order:], scratch[rows - 1, order:]
            for row in range(rows):
                for k in range(order):
                    scratch[row, k] = pasts[channel, row, k]
            for i in range(count):
                value = source[np.uint64(i * channels)]
                head[i] = value if abs(value) < math.inf else 0.0
            for row in range(rows - 1):
                _section(scratch[row], sections[row, 0], sections[row, 1], count, scratch[row + 1])
            for i in range(count):
                target[np.uint64(i * channels)] = tail[i]
            for row in range(rows):
                for k in range(order):
                    pasts[channel, row, k] = scratch[row, count + k]


@lean_ordered_kernel
def _section(x: Array, b: Array, a: Array, count: int, y: Array) -> None:
    """The feed-forward half is vectorised. Each output waits for the two before, so they stay in registers."""
    order = len(a) - 1
    new = y[order:]
    for i in range(count):
        new[i] = _OFFSET
    for k in range(order + 1):
        tap, delayed = b[k], x[order - k :]
        for i in range(count):
            new[i] += tap * delayed[i]
    a1, y1 = -a[1], y[order - 1]
    a2, y2 = (-a[2], y[order - 2]) if order > 1 else (0.0, 0.0)
    for i in range(count):
        value = new[i]
        for k in range(order - 2):
            value -= a[np.uint64(order - k)] * y[np.uint64(i + k)]
        y1, y2 = value + a2 * y2 + a1 * y1, y1
        new[i] = y1
