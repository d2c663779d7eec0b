"""Measuring a stream's level and speed, and holding its level steady."""

import math
from time import monotonic
from typing import Any

import numpy as np
from pydantic import Field

from teflow._jit import Array, contiguous, ordered_kernel
from teflow.blocks.types import Decibels
from teflow.runtime import Block, In, Out, Samples

_FLOOR = 1e-30  # keeps silence at a finite -300 dB, and averages clear of slow subnormal numbers


class Agc(Block):
    """Hold the mean power at a target, by dividing by its moving average. The gain rests during gaps."""

    input = In(np.complex64)
    output = Out(np.complex64)
    target_db: Decibels = Field(default=0.0, description="The mean power of the output, in dB against 1.")
    window: float = Field(default=1000.0, ge=1, description="The average's time constant, in samples.")
    max_gain_db: Decibels = Field(default=60.0, description="The most that it amplifies, in dB.")
    live = ("target_db", "window", "max_gain_db")

    def start(self) -> None:
        self._power = 10 ** (self.target_db / 10)

    def work(self, samples: Samples) -> Samples:
        out = np.empty(len(samples), np.complex64)
        target, least = 10 ** (self.target_db / 10), 10 ** ((self.target_db - self.max_gain_db) / 10)
        self._power = _level(
            contiguous(samples, np.complex64), self._power, 1 / self.window, target, least, out
        )
        return out

    def report(self) -> dict[str, Any]:
        return {"gain_db": self.target_db - 10 * math.log10(self._power)}


@ordered_kernel
def _level(samples: Array, average: float, weight: float, target: float, least: float, out: Array) -> float:
    for i, sample in enumerate(samples):
        power = np.float64(sample.real) ** 2 + np.float64(sample.imag) ** 2
        if power < math.inf:  # one NaN must not spoil the gain for ever
            average = max(average * (1 - weight) + power * weight, least)
        out[i] = sample * np.float32(math.sqrt(target / average))
    return average


class LevelProbe(Block):
    """Report power: `mean_db` and `peak_db` of the whole stream, and `recent_db`."""

    input = In()
    window: float = Field(default=1000.0, ge=1, description="The time constant of recent_db, in samples.")

    def start(self) -> None:
        self._count, self._sums = 0, (0.0, 0.0, 0.0)

    def work(self, items: Samples) -> None:
        self._sums = _measure(contiguous(items, np.complex64).reshape(-1), 1 / self.window, *self._sums)
        self._count += items.size

    def report(self) -> dict[str, Any]:
        if not self._count:
            return {}
        energy, peak, recent = self._sums
        settled = 1 - (1 - 1 / self.window) ** self._count or 1
        powers = {"mean_db": energy / self._count, "peak_db": peak, "recent_db": recent / settled}
        return {key: 10 * math.log10(max(power, _FLOOR)) for key, power in powers.items()}


@ordered_kernel
def _measure(
    samples: Array, weight: float, energy: float, peak: float, recent: float
) -> tuple[float, float, float]:
    for sample in samples:
        power = np.float64(sample.real) ** 2 + np.float64(sample.imag) ** 2
        if not power < math.inf:  # it counts as silence, or it would spoil every figure for ever
            power = np.float64(0)
        energy += power
        peak = max(peak, power)
        recent = recent * (1 - weight) + (power + _FLOOR) * weight
    return energy, peak, recent


class RateProbe(Block):
    """Report `items_per_second` by the wall clock, from the start of the run to the latest item."""

    input = In()

    def start(self) -> None:
        self._count = 0
        self._began = self._latest = monotonic()

    def work(self, items: Samples) -> None:
        self._count += len(items)
        self._latest = monotonic()

    def report(self) -> dict[str, Any]:
        seconds = self._latest - self._began
        return {"items_per_second": self._count / seconds if seconds else 0.0}
