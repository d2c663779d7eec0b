"""Endless test signals. Each sample depends on its tick alone."""

from fractions import Fraction
from typing import Literal

import numpy as np
from pydantic import Field

from teflow.blocks.types import Decibels, Hertz, Rate, Seed
from teflow.channel.oscillator import TURN, Oscillator
from teflow.channel.random import normals, position, stream_key
from teflow.runtime import Block, Out, Samples

_SHAPES = {
    "sine": lambda turns: np.sin(2 * np.pi * turns),
    "cosine": lambda turns: np.cos(2 * np.pi * turns),
    "square": lambda turns: np.where(turns < 0.5, 1.0, -1.0),
    "triangle": lambda turns: 1 - np.abs(4 * turns - 2),
    "sawtooth": lambda turns: 2 * turns - 1,
}


class SignalSource(Block):
    """Send a periodic waveform for ever. It keeps its phase when retuned."""

    output = Out(lambda self: np.complex64 if self.waveform == "tone" else np.float32)
    hz: Hertz = Field(default=1e3, description="The frequency, in hertz.")
    sample_rate: Rate = Field(default=1e6, description="In samples per second.")
    waveform: Literal["tone", "sine", "cosine", "square", "triangle", "sawtooth"] = Field(
        default="tone", description="A tone is complex64. The others are float32, and phased as SciPy's."
    )
    amplitude: float = Field(default=1.0, ge=0, le=1e10, description="The peak value.")
    phase_deg: float = Field(default=0.0, description="The phase at tick 0.")
    live = ("hz", "amplitude")

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.sample_rate

    def start(self) -> None:
        self._oscillator = Oscillator(Fraction(0), Fraction(self.phase_deg) / 360)

    def work(self) -> Samples:
        tick, count = self.output.tick, self.output.chunk_items
        frequency = Fraction(self.hz) / Fraction(self.sample_rate)
        if frequency != self._oscillator.frequency:
            self._oscillator = self._oscillator.retuned(frequency, tick)
        if self.waveform == "tone":
            return self._oscillator.mix(np.full(count, self.amplitude, np.complex64), tick)
        # Rounded up, so that a sample that lies exactly on an edge falls after it.
        first, step = (
            position(-(-turns * TURN // 1))
            for turns in (self._oscillator.phase + frequency * tick, frequency)
        )
        turns = ((first + step * np.arange(count, dtype=np.uint64)) >> np.uint64(11)) / 2**53
        return self.amplitude * _SHAPES[self.waveform](turns)


class NoiseSource(Block):
    """Send white Gaussian noise for ever."""

    output = Out(lambda self: self.dtype)
    power_db: Decibels = Field(default=0.0, description="The mean power, both components together.")
    seed: Seed = Field(default=0, description="Blocks of different names draw independently.")
    dtype: Literal["complex64", "float32"] = Field(default="complex64", description="The type of the items.")
    sample_rate: Rate | None = Field(default=None, description="In samples per second.")
    live = ("power_db",)

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.sample_rate

    def start(self) -> None:
        self._key = stream_key(self.seed, self.name)

    def work(self) -> Samples:
        parts = 1 if self.dtype == "complex64" else 2  # items from each complex draw
        draws = normals(self._key, self.output.tick // parts, self.output.chunk_items // parts)
        draws.view(np.float32)[:] *= (parts * 10 ** (self.power_db / 10)) ** 0.5
        return draws.view(self.dtype)
