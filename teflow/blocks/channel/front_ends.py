"""The faults of a radio's amplifiers, switches and filters."""

import cmath
import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from teflow.blocks.dsp._fir import Convolver
from teflow.blocks.types import Decibels, Seed
from teflow.channel.coloured import flicker
from teflow.channel.frontend import butterworth_taps, compress
from teflow.channel.random import stream_key
from teflow.runtime import Block, In, Out, Samples

Smoothness = Annotated[float, Field(ge=0.5, le=10)]
Passband = Annotated[float, Field(ge=0.25, le=2)]
Rise = Annotated[int, Field(ge=0, le=1 << 20)]
Corner = Annotated[float, Field(ge=0, le=1e9)]


class Amplifier(Block):
    """Compress peaks as Rapp's model of a power amplifier does. Weak signals and all phases pass as they are."""

    input = In(np.complex64)
    output = Out(np.complex64)
    saturation_db: Decibels = Field(default=0.0, description="The power that the output tends to, in dB.")
    smoothness: Smoothness = Field(
        default=2.0, description="Rapp's exponent. The higher, the sharper the knee."
    )

    def work(self, samples: Samples) -> Samples:
        return compress(samples, 10 ** (self.saturation_db / 20), self.smoothness)


class CarrierLeak(Block):
    """Add a constant while a transmitter sends. Gaps and samples of exactly zero are silence, and stay so."""

    input = In(np.complex64)
    output = Out(np.complex64)
    level_db: float = Field(ge=-300, le=200, description="The constant's power, in dB.")
    phase_deg: float = Field(default=0.0, description="Its phase, in degrees.")

    def work(self, samples: Samples) -> Samples:
        leak = np.complex64(cmath.rect(10 ** (self.level_db / 20), math.radians(self.phase_deg)))
        return np.where(samples == 0, samples, samples + leak)


class SlowStart(Block):
    """Raise the gain from 0 to 1, along half a cosine, after each "tx_sob" tag."""

    input = In(np.complex64)
    output = Out(np.complex64)
    rise_samples: Rise = Field(description="How long that takes, in samples.")

    def start(self) -> None:
        angles = np.linspace(0, np.pi, self.rise_samples, endpoint=False)
        self._gains = ((1 - np.cos(angles)) / 2).astype(np.float32)
        self._latest: list[int] = []

    def work(self, samples: Samples) -> Samples:
        tick, out = self.input.tick, samples.copy()
        starts = self._latest + [tag.tick for tag in self.input.tags if tag.key == "tx_sob"]
        for start in starts:  # each overwrites the rest of the one before
            first = max(start - tick, 0)
            gains = self._gains[tick + first - start :][: len(out) - first]
            out[first : first + len(gains)] = samples[first : first + len(gains)] * gains
        self._latest = starts[-1:]
        return out


class RollOff(Block):
    """Weaken the edges of the band as a Butterworth filter does. The phase is linear: a delay of 16 samples."""

    DELAY: ClassVar[int] = 16
    input = In(np.complex64)
    output = Out(np.complex64)
    passband: Passband = Field(description="The width between the half-power points, over the sample rate.")
    order: int = Field(default=4, ge=1, le=6, description="The number of poles.")
    history = 2 * DELAY

    def configure(self) -> None:
        self._convolve = Convolver(butterworth_taps(self.passband, self.order, self.DELAY))

    def work(self, samples: Samples) -> Samples:
        return self._convolve(samples)


class FlickerNoise(Block):
    """Add Gaussian noise whose density falls as 1/f on both sides of the band's centre."""

    input = In(np.complex64)
    output = Out(np.complex64)
    corner_hz: Corner = Field(description="Where it is as dense as the white noise, in hertz.")
    power_db: Decibels = Field(
        default=0.0, description="The power of that white noise, in dB. It is not added."
    )
    seed: Seed = Field(default=0, description="Blocks of different names draw independently.")

    def start(self) -> None:
        corner = self.corner_hz / self.sample_rate_in
        self._noise = flicker(stream_key(self.seed, self.name), corner, 10 ** (self.power_db / 10))

    def work(self, samples: Samples) -> Samples:
        return samples + self._noise.take(self.input.tick, len(samples))
