"""Frequency modulation, and its demodulation."""

import math

import numpy as np
from pydantic import Field

from teflow._jit import Array, contiguous, lean_ordered_kernel, ordered_kernel
from teflow._support.buffers import new_items
from teflow.blocks.dsp._phasors import phasor_table, turned, wrapped
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples

_LEAST = np.float32(np.finfo(np.float32).tiny)
_QUARTER_TURN, _HALF_TURN = np.float32(math.pi / 2), np.float32(math.pi)
# A least-squares fit of atan(r) / r from 0 to 1, in powers of r². The angle errs by under 3e-7.
_ARCTANGENT = tuple(
    map(np.float32, (0.99999562, -0.33316001, 0.19796881, -0.13195862, 0.07899910, -0.03310461, 0.00665807))
)


class QuadratureDemod(Block):
    """Demodulate FM or FSK: the angle from each sample to the next, in radians, times a gain."""

    input = In(np.complex64)
    output = Out(np.float32)
    gain: float | None = Field(default=None, ge=-1e30, le=1e30, description="By default 1.")
    deviation_hz: float | None = Field(
        default=None, ge=1e-6, description="In place of gain: the frequency that gives an output of 1."
    )
    history = 1
    live = ("gain", "deviation_hz")

    def configure(self) -> None:
        if self.gain is not None and self.deviation_hz:
            raise InputError(f"{self.name}: give either gain or deviation_hz")

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.sample_rate_in if self.deviation_hz else input_rate

    def work(self, samples: Samples) -> Samples:
        gain = self.sample_rate_in / (math.tau * self.deviation_hz) if self.deviation_hz else self.gain
        out = new_items(len(samples) - 1, np.float32)
        parts = contiguous(samples, np.complex64).view(np.float32)
        _discriminate(parts[:-2], parts[2:], np.float32(1 if gain is None else gain), out)
        return out


@ordered_kernel
def _discriminate(before: Array, after: Array, gain: np.float32, out: Array) -> None:
    """The arctangent is written out, since LLVM cannot vectorise the C library's."""
    c0, c1, c2, c3, c4, c5, c6 = _ARCTANGENT
    for i in range(len(out)):
        real = after[2 * i] * before[2 * i] + after[2 * i + 1] * before[2 * i + 1]
        imag = after[2 * i + 1] * before[2 * i] - after[2 * i] * before[2 * i + 1]
        x, y = abs(real), abs(imag)
        is_steep = y > x
        ratio = (x if is_steep else y) / ((y if is_steep else x) + _LEAST)
        s = ratio * ratio
        angle = ratio * (c0 + s * (c1 + s * (c2 + s * (c3 + s * (c4 + s * (c5 + s * c6))))))
        angle = _QUARTER_TURN - angle if is_steep else angle
        angle = _HALF_TURN - angle if real < 0 else angle
        out[i] = gain * (-angle if imag < 0 else angle)


class FrequencyMod(Block):
    """Send a carrier of amplitude 1, whose frequency follows the input. Its phase rests during gaps."""

    input = In(np.float32)
    output = Out(np.complex64)
    deviation_hz: float = Field(ge=-1e12, le=1e12, description="The frequency at an input of 1.")
    live = ("deviation_hz",)

    def output_rate(self, input_rate: float | None) -> float:
        return self.sample_rate_in

    def start(self) -> None:
        self._phase = 0.0

    def work(self, signal: Samples) -> Samples:
        out = new_items(len(signal), np.complex64)
        sensitivity = math.tau * self.deviation_hz / self.sample_rate_in
        self._phase = _modulate(contiguous(signal, np.float32), sensitivity, self._phase, phasor_table(), out)
        return out


@lean_ordered_kernel
def _modulate(signal: Array, sensitivity: float, phase: float, table: Array, out: Array) -> float:
    for i in range(len(signal)):
        step = sensitivity * signal[i]
        phase = wrapped(phase + (step if abs(step) < math.inf else 0.0))
        real, imag = turned(table, 1.0, 0.0, phase)
        out[i] = complex(real, imag)
    return phase
