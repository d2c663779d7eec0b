"""Sums, products and frequency shifts."""

import functools
from fractions import Fraction

import numpy as np
from pydantic import Field

from teflow.blocks._samples import check_samples
from teflow.blocks.dsp._products import product, scaled
from teflow.blocks.types import Decibels
from teflow.channel.oscillator import Oscillator
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples


class Add(Block):
    """Sum any number of streams of one type. It ends with the shortest."""

    inputs = In(many=True)
    output = Out()

    def work(self, *streams: Samples) -> Samples:
        return functools.reduce(np.add, streams)


class Multiply(Block):
    """Multiply any number of streams of one type. It ends with the shortest."""

    inputs = In(many=True)
    output = Out()

    def work(self, *streams: Samples) -> Samples:
        return functools.reduce(product, streams)


class MultiplyConst(Block):
    """Multiply float32 or complex64 by a constant."""

    input = In()
    output = Out()
    constant: complex = Field(description='In a file, a complex one is text: "1+2j".')
    live = ("constant",)

    def configure(self) -> None:
        if not all(abs(part) < 1e38 for part in (self.constant.real, self.constant.imag)):
            raise InputError(f"{self.name}: constant must be finite in float32, not {self.constant}")
        if self.constant.imag and self.input.dtype.base == np.float32:
            raise InputError(f"{self.input} gets float32, so its constant must be real")

    def output_rate(self, input_rate: float | None) -> float | None:
        check_samples(self.input, or_vectors=True)
        self.configure()
        return input_rate

    def work(self, items: Samples, *, out: Samples | None = None) -> Samples:
        if items.dtype.kind == "c":
            return scaled(items, self.constant, out)
        return np.multiply(items, self.constant.real, out=out)


class Gain(Block):
    """Amplify or attenuate."""

    input = In(np.complex64)
    output = Out(np.complex64)
    db: Decibels = Field(default=0.0, description="The gain, in dB.")
    live = ("db",)

    def work(self, samples: Samples, *, out: Samples | None = None) -> Samples:
        return np.multiply(samples, np.float32(10 ** (self.db / 20)), out=out)


class FrequencyShift(Block):
    """Move a signal up by `hz`. The oscillator runs on through gaps, and keeps its phase when retuned."""

    input = In(np.complex64)
    output = Out(np.complex64)
    hz: float = Field(default=0.0, description="The shift, in hertz.")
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
