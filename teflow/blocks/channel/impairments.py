"""The faults of real radios."""

import cmath
import itertools
import math
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from teflow._support.units import HERTZ, Unit
from teflow.blocks.types import Decibels, Seed
from teflow.channel.clock import TAPS, Resampler
from teflow.channel.coloured import masked_phase
from teflow.channel.frontend import quantize, unbalance
from teflow.channel.oscillator import WienerPhase, settling_turns, turn
from teflow.channel.random import stream_key
from teflow.errors import InputError
from teflow.runtime import Block, In, Out, Samples

Ppm = Annotated[float, Field(ge=-1000, le=1000)]
Epoch = Annotated[int, Field(ge=-(1 << 62), le=1 << 62)]
Settling = Annotated[float, Field(ge=1e-6, le=1e6)]
_DBC = Unit("a density in dBc/Hz", '"-100 dBc/Hz" or -100', ("dbc/hz", "dbc", "db"))


def _rising(mask: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if any(low[0] >= high[0] for low, high in itertools.pairwise(mask)):
        raise ValueError("the offsets must rise, as in [[1e3, -90], [1e5, -110]]")
    return mask


Mask = Annotated[
    list[
        tuple[Annotated[float, Field(ge=1e-3, le=1e10), HERTZ], Annotated[float, Field(ge=-300, le=0), _DBC]]
    ],
    Field(max_length=64),
    AfterValidator(_rising),
]


class ClockOffset(Block):
    """Resample from one node's clock to another's. At true time τ, a tick is epoch + τ (1 + ppm / 10⁶)."""

    input = In(np.complex64)
    output = Out(np.complex64)
    from_ppm: Ppm = Field(default=0.0, description="The error of the sender's clock, in ppm.")
    to_ppm: Ppm = Field(default=0.0, description="The error of the receiver's clock, in ppm.")
    from_epoch: Epoch = Field(default=0, description="The sender's tick at true time 0.")
    to_epoch: Epoch = Field(default=0, description="The receiver's tick at true time 0.")
    delay: float = Field(default=0.0, ge=-1e12, le=1e12, description="In nominal samples.")
    ratio = None
    history = TAPS - 1

    def output_rate(self, input_rate: float | None) -> float | None:
        return input_rate

    def start(self) -> None:
        self._resampler = Resampler(self.from_ppm, self.to_ppm, self.from_epoch, self.to_epoch, self.delay)
        self._tail: tuple[Samples, int] | None = None

    def work(self, samples: Samples) -> None:
        for tick, key, value in self.input.tags:
            self.output.tag(self._resampler.nearest_output(tick), key, value)
        self.output.send(*self._resampler.resample(samples, self.input.tick))
        self._tail = samples[-self.history :], self.input.tick + len(samples) - self.history

    def skip(self, tick: int) -> None:
        self._tail = None
        self.output.skip_to(self._resampler.first_output(tick))

    def flush(self) -> None:
        if self._tail:
            samples, tick = self._tail
            self.output.send(*self._resampler.resample(np.pad(samples, (0, self.history)), tick))


class PhaseNoise(Block):
    """Turn the signal at random: by a walk, as a free oscillator does, or to a mask, as a locked one does."""

    input = In(np.complex64)
    output = Out(np.complex64)
    linewidth_hz: float = Field(
        default=0.0, ge=0, description="The full width of the walk's Lorentzian line at half power, in hertz."
    )
    seed: Seed = Field(default=0, description="Decides the random draws, together with the block's name.")
    mask: Mask = Field(default=[], description="Pairs of an offset in hertz and the noise there in dBc/Hz.")
    oscillator: str | None = Field(
        default=None,
        description="Blocks with one oscillator and seed turn alike. By default the block's name.",
    )

    def start(self) -> None:
        if self.linewidth_hz > (rate := self.sample_rate_in):
            raise InputError(f"{self.name}: linewidth_hz must not exceed the sample rate, {rate:g}")
        name = self.oscillator or self.name
        self._walk = WienerPhase(stream_key(self.seed, name), math.tau * self.linewidth_hz / rate)
        if self.mask:
            self._jitter = masked_phase(stream_key(self.seed, f"{name} mask"), self.mask, rate)

    def work(self, samples: Samples) -> Samples:
        if self.linewidth_hz or not self.mask:
            samples = self._walk.mix(samples, self.input.tick)
        if self.mask:
            samples = turn(samples, self._jitter.take(self.input.tick, len(samples)) / math.tau)
        return samples


class Drift(Block):
    """Shift by a frequency that grows from nothing and settles, as an oscillator's does while it warms up."""

    input = In(np.complex64)
    output = Out(np.complex64)
    hz: float = Field(ge=-1e9, le=1e9, description="The shift that it settles at, in hertz.")
    seconds: Settling = Field(default=60.0, description="The time constant, in seconds.")
    epoch: Epoch = Field(default=0, description="The tick at which it begins.")

    def start(self) -> None:
        self._course = self.hz / self.sample_rate_in, self.seconds * self.sample_rate_in

    def work(self, samples: Samples) -> Samples:
        return turn(samples, settling_turns(self.input.tick - self.epoch, len(samples), *self._course))


class DcOffset(Block):
    """Add a constant, as a mixer's leakage does."""

    input = In(np.complex64)
    output = Out(np.complex64)
    level_db: Decibels = Field(description="The constant's power.")
    phase_deg: float = Field(default=0.0, description="The constant's angle, in degrees.")

    def work(self, samples: Samples) -> Samples:
        return samples + np.complex64(cmath.rect(10 ** (self.level_db / 20), math.radians(self.phase_deg)))


class IqImbalance(Block):
    """Give the Q branch an error of gain and phase, which mirrors some of the spectrum."""

    input = In(np.complex64)
    output = Out(np.complex64)
    gain_db: Decibels = Field(default=0.0, description="Q against I, in dB.")
    phase_deg: float = Field(default=0.0, description="The error in their right angle, in degrees.")

    def work(self, samples: Samples) -> Samples:
        return unbalance(samples, 10 ** (self.gain_db / 20), math.radians(self.phase_deg))


class Quantizer(Block):
    """Round and clip I and Q, as a converter does. Reports how many samples clipped."""

    input = In(np.complex64)
    output = Out(np.complex64)
    bits: int = Field(ge=2, le=24, description="Of each component.")
    full_scale: float = Field(default=1.0, ge=1e-20, le=1e20, description="Of each component.")

    def start(self) -> None:
        self._clipped = 0

    def work(self, samples: Samples) -> Samples:
        rounded, clipped = quantize(samples, self.bits, self.full_scale)
        self._clipped += clipped
        return rounded

    def report(self) -> dict[str, Any]:
        return {"clipped": self._clipped}
