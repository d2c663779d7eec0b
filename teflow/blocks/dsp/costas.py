"""Carrier recovery for BPSK, QPSK and 8PSK."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from teflow._jit import Array, contiguous, lean_ordered_kernel
from teflow._jit.numerics import TINY
from teflow._support.buffers import new_items
from teflow.blocks.dsp._loops import gains_for_bandwidth, loop_gains, share_of_rate
from teflow.blocks.dsp._phasors import phasor_table, turned, wrapped
from teflow.blocks.types import Rate
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples

_USUAL_BANDWIDTH, _MAX_BANDWIDTH = 0.01, 0.2  # as shares of the rate
_MAX_FREQUENCY = 1.0  # radians per sample
_TAN_22_5 = math.sqrt(2) - 1
_SLOPES = {2: 1.0, 4: math.sqrt(2), 8: math.hypot(1, _TAN_22_5)}
"""Of each order's phase detector, at amplitude 1."""
_AVERAGED = 4096  # the time constant of the figures reported, in samples


class CostasLoop(Block):
    """Take the carrier's frequency and phase out of PSK symbols of amplitude 1, as an agc gives them.

    BPSK ends on the real axis, QPSK at 45° and 8PSK at 22.5°, but turned by any multiple of 360° / order.
    It reports the carrier's `frequency_hz`, and `mer_db`: the power of the nearest points against the errors'.
    """

    input = In(np.complex64)
    output = Out(np.complex64)
    order: Literal[2, 4, 8] = Field(description="2 for BPSK, 4 for QPSK and 8 for 8PSK.")
    bandwidth_hz: Rate | None = Field(
        default=None, description="The loop's noise bandwidth. By default 1 % of the rate."
    )
    loop_bw: float | None = Field(
        default=None, gt=0, le=0.5, description="In its place: GNU Radio's, in radians per sample."
    )
    live = ("bandwidth_hz", "loop_bw")

    def configure(self) -> None:
        if self.bandwidth_hz and self.loop_bw:
            raise InputError(f"{self.name}: give either bandwidth_hz or loop_bw")
        if self.input.rate or not self.bandwidth_hz:
            self._tune()

    def output_rate(self, input_rate: float | None) -> float | None:
        self._tune()
        return input_rate

    def start(self) -> None:
        self._loop = (0.0, 0.0)  # the phase that it adds, and that phase's step
        # Of 1, of that step, of the part along the nearest point, and of the power.
        self._means = (0.0, 0.0, 0.0, 0.0)
        self._next_tick = 0

    def work(self, samples: Samples) -> Samples:
        phase, step = self._loop
        if gap := self.input.tick - self._next_tick:  # the carrier runs on
            phase = (phase + step * gap) % math.tau
        self._next_tick = self.input.tick + len(samples)
        out = new_items(len(samples), np.complex64)
        self._loop, self._means = _track(
            contiguous(samples, np.complex64),
            self.order,
            self._gains,
            (phase, step),
            self._means,
            phasor_table(),
            out,
        )
        return out

    def report(self) -> dict[str, Any]:
        if not (weight := self._means[0]):
            return {}
        step, along, power = (each / weight for each in self._means[1:])
        wanted = (along / _SLOPES[self.order]) ** 2
        frequency = {"frequency_hz": -step * rate / math.tau} if (rate := self.input.rate) else {}
        return frequency | {"mer_db": 10 * math.log10(max(wanted, TINY) / max(power - wanted, TINY))}

    def _tune(self) -> None:
        if self.loop_bw:
            self._gains = loop_gains(self.loop_bw)
            return
        share = _USUAL_BANDWIDTH
        if self.bandwidth_hz:
            share = share_of_rate(self.name, self.bandwidth_hz, self.sample_rate_in, _MAX_BANDWIDTH)
        proportional, integral = gains_for_bandwidth(share)
        self._gains = proportional / _SLOPES[self.order], integral / _SLOPES[self.order]


@lean_ordered_kernel
def _track(
    samples: Array,
    order: int,
    gains: tuple[float, float],
    loop: tuple[float, float],
    means: tuple[float, float, float, float],
    table: Array,
    out: Array,
) -> tuple[tuple[float, float], tuple[float, float, float, float]]:
    proportional, integral = gains
    phase, step = loop
    weight, mean_step, mean_along, mean_power = means
    for i in range(len(samples)):
        real, imag = turned(table, np.float64(samples[i].real), np.float64(samples[i].imag), phase)
        out[i] = complex(real, imag)
        power = real * real + imag * imag
        if not power < math.inf:  # the loop coasts
            phase = wrapped(phase + step)
            continue
        error, along = _detect(real, imag, order)
        if abs(error) > 1:
            error = math.copysign(1.0, error)
        step -= integral * error
        phase = wrapped(phase + step - proportional * error)
        if abs(step) > _MAX_FREQUENCY:
            step = math.copysign(_MAX_FREQUENCY, step)
        weight += (1 - weight) * (1 / _AVERAGED)
        mean_step += (step + TINY - mean_step) * (1 / _AVERAGED)
        mean_along += (along + TINY - mean_along) * (1 / _AVERAGED)
        mean_power += (power + TINY - mean_power) * (1 / _AVERAGED)
    return (phase, step), (weight, mean_step, mean_along, mean_power)


@lean_ordered_kernel
def _detect(real: float, imag: float, order: int) -> tuple[float, float]:
    """The parts of a sample across and along the nearest point, whose size is the detector's slope."""
    if order == 2:
        return real * imag, abs(real)
    x = y = 1.0
    if order == 8:
        x, y = (1.0, _TAN_22_5) if abs(real) >= abs(imag) else (_TAN_22_5, 1.0)
    x, y = math.copysign(x, real), math.copysign(y, imag)
    return x * imag - y * real, x * real + y * imag
