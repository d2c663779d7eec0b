"""Scaling and shifting complex samples."""

from fractions import Fraction

import numpy as np
from pydantic import Field

from teflow.blocks.types import Decibels
from teflow.channel.oscillator import Oscillator
from teflow.runtime import Block, In, Out, Samples


class Gain(Block):
    """Amplify or attenuate."""

    input = In(np.complex64)
    output = Out(np.complex64)
    db: Decibels = 0.0
    live = ("db",)

    def work(self, samples: Samples) -> Samples:
        return samples * np.float32(10 ** (self.db / 20))


class FrequencyShift(Block):
    """Move a signal up by `hz`. The oscillator runs on through gaps, and keeps its phase when retuned."""

    input = In(np.complex64)
    output = Out(np.complex64)
    hz: float = 0.0
    phase_deg: float = Field(default=0.0, description="The phase at tick 0.")
    live = ("hz",)

    def start(self) -> None:
        self._tuned_hz = self.hz
        self._oscillator = Oscillator(self._frequency(), Fraction(self.phase_deg) / 360)

    def work(self, samples: Samples) -> Samples:
        if self.hz != self._tuned_hz:
            self._tuned_hz = self.hz
            self._oscillator = self._oscillator.retuned(self._frequency(), self.input.tick)
        return self._oscillator.mix(samples, self.input.tick)

    def _frequency(self) -> Fraction:
        return Fraction(self.hz) / Fraction(self.sample_rate_in)
