"""The root-raised-cosine filter, which shapes pulses and is matched to them."""

import math

import numpy as np
from pydantic import Field

from teflow._jit import Array
from teflow.blocks._samples import check_samples
from teflow.blocks.dsp._fir import Polyphase
from teflow.blocks.dsp.filters import MAX_TAPS, Factor
from teflow.blocks.types import Rate
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples


def root_raised_cosine(count: int, samples_per_symbol: float, rolloff: float) -> Array:
    """Taps that sum to 1. Written with sincs, the pulse has no point at which it divides by zero."""
    time = (np.arange(count) - (count - 1) / 2) / samples_per_symbol
    taps = (1 - rolloff) * np.sinc((1 - rolloff) * time)
    for quarter in (0.25, -0.25):
        taps += rolloff * np.sinc(rolloff * time + quarter) * np.cos(math.pi * (time + quarter))
    return taps / taps.sum()


class RrcFilter(Block):
    """A root-raised-cosine filter for float32 or complex64. It delays by half its span.

    With `interpolation` alone it shapes symbols into pulses of the same power. With `samples_per_symbol`
    or `symbol_rate` it is the matched filter, whose peaks are those symbols again.
    """

    input = In()
    output = Out()
    samples_per_symbol: float | None = Field(
        default=None, gt=1, description="After interpolation and before decimation. It need not be whole."
    )
    rolloff: float = Field(default=0.35, ge=0, le=1, description="The excess bandwidth.")
    span: float = Field(default=12, ge=1, description="The filter's length, in symbols.")
    symbol_rate: Rate | None = Field(default=None, description="In place of samples_per_symbol.")
    interpolation: Factor = Field(default=1, description="The rate is multiplied by this.")
    decimation: Factor = Field(default=1, description="And divided by this.")
    live = ("rolloff",)

    def configure(self) -> None:
        if self.samples_per_symbol and self.symbol_rate:
            raise InputError(f"{self.name}: give either samples_per_symbol or symbol_rate")
        if not (self.samples_per_symbol or self.symbol_rate or self.interpolation > 1):
            raise InputError(
                f"{self.name}: give samples_per_symbol or symbol_rate for a matched filter,"
                " or interpolation to shape symbols"
            )
        self.ratio = (self.interpolation, self.decimation)
        if self.input.rate or not self.symbol_rate:
            self._design()

    def output_rate(self, input_rate: float | None) -> float | None:
        check_samples(self.input)
        self._design()
        return super().output_rate(input_rate)

    def work(self, samples: Samples) -> Samples:
        return self._filter(samples, 0, (len(samples) - self.history) // self.decimation * self.interpolation)

    def _design(self) -> None:
        up = self.interpolation
        period = (
            self.sample_rate_in * up / self.symbol_rate if self.symbol_rate else self.samples_per_symbol or up
        )
        if period <= 1:
            raise InputError(
                f"{self.name}: symbol_rate must be below the sample rate, {self.sample_rate_in * up:g}"
            )
        if self.span * period >= MAX_TAPS:
            raise InputError(
                f"{self.name}: this needs more than {MAX_TAPS} taps; shorten span, or decimate first"
            )
        taps = root_raised_cosine(round(self.span * period) | 1, period, self.rolloff)
        self._filter = Polyphase(up * taps, up, self.decimation)
        self.history = self._filter.width - 1
