"""Other users of the band."""

import cmath
import math
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PlainSerializer

from teflow._support.units import HERTZ
from teflow.blocks.channel.impairments import Epoch, Ppm
from teflow.blocks.types import Seed
from teflow.channel.interference import CARRIER, CHIRP, FSK, SAMPLED, Emission, Neighbour, fit_to_band
from teflow.channel.random import stream_key, uniforms
from teflow.errors import InputError
from teflow.recording import open_recording, recording_files
from teflow.runtime import Block, In, Out, Samples

HEARING = ("power_db", "sender", "ppm", "epoch", "shift_hz", "seed")
"""The parameters that say how one receiver hears the signal. The others say what the signal is."""
MAX_RECORDED = 1 << 22
_OWN_KEYS = {
    "width_hz": ("chirp", "fsk", "noise", "pulses"),
    "symbol_rate": ("chirp", "fsk"),
    "path": ("recording",),
    "datatype": ("recording",),
    "recorded_rate": ("recording",),
}
_Offset = Annotated[float, Field(ge=-1e10, le=1e10), HERTZ]
_Positive = Annotated[float, Field(ge=1e-3, le=1e10)]


class Interferer(Block):
    """Add another user of the band, which may hop, and come and go."""

    input = In(np.complex64)
    output = Out(np.complex64)
    kind: Literal["tone", "chirp", "fsk", "noise", "pulses", "recording"] = Field(
        default="tone", description="What it sends. Pulses are noise that is on briefly and seldom."
    )
    hz: _Offset = Field(default=0.0, description="Its centre, in hertz from the centre of the band.")
    power_db: float = Field(default=0.0, ge=-500, le=300, description="Its power while it sends, in dB.")
    width_hz: _Positive | None = Field(
        default=None,
        description="In hertz: a chirp's sweep (125 kHz by default), the distance between FSK's two tones"
        " (50 kHz), or the width of noise and pulses (the whole band).",
    )
    symbol_rate: _Positive | None = Field(
        default=None, description="Sweeps or bits a second. By default width_hz / 128 and width_hz."
    )
    duty: Annotated[float, Field(ge=0, le=1)] | None = Field(
        default=None, description="The share of the time that it sends. By default 1, and 0.01 for pulses."
    )
    on_seconds: Annotated[float, Field(ge=1e-9, le=1e6)] | None = Field(
        default=None,
        description="The length of one transmission or hop, in seconds. By default 20 ms, and 100 µs for pulses.",
    )
    hops_hz: list[_Offset] = Field(
        default=[0.0],
        min_length=1,
        max_length=1024,
        description="Offsets from hz, in hertz. Each transmission draws one.",
    )
    path: Annotated[Path, PlainSerializer(str)] | None = Field(
        default=None, description="A recording, of which up to 2^22 samples play in a loop."
    )
    datatype: str | None = Field(default=None, description="Such as cs16. By default the recording tells.")
    recorded_rate: _Positive | None = Field(
        default=None,
        description="In samples a second. By default the recording tells, or it is the stream's.",
    )
    sender: str | None = Field(
        default=None,
        description="Blocks with one sender and seed hear one signal. By default the block's name.",
    )
    ppm: Ppm = Field(default=0.0, description="The error of the receiver's sample clock, in ppm.")
    epoch: Epoch = Field(default=0, description="The receiver's tick at true time 0.")
    shift_hz: _Offset = Field(default=0.0, description="What the receiver's oscillator adds, in hertz.")
    seed: Seed = Field(default=0, description="Decides when and what it sends.")
    live = ("power_db",)

    def configure(self) -> None:
        for key, kinds in _OWN_KEYS.items():
            if getattr(self, key) is not None and self.kind not in kinds:
                raise InputError(
                    f'{key} means nothing for kind = "{self.kind}"; it is for {", ".join(kinds)}'
                )
        if self.kind == "recording" and self.path is None:
            raise InputError('kind = "recording" needs a path')

    def check(self, rate: float) -> None:
        """Refuse now what would not start at this sample rate."""
        self._signal(rate)

    def start(self) -> None:
        key = stream_key(self.seed, self.name if self.sender is None else f"interferer {self.sender}")
        self._neighbour = Neighbour(key, *self._signal(self.sample_rate_in))
        self._phase = math.tau * uniforms(stream_key(self.seed, f"{self.name} phase"), 0, 1)[0]

    def work(self, samples: Samples) -> Samples:
        gain = cmath.rect(10 ** (self.power_db / 20), self._phase)
        return self._neighbour.add(samples, self.input.tick - self.epoch, 1 / (1 + self.ppm / 1e6), gain)

    def _signal(self, rate: float) -> tuple[Emission, Samples | None]:
        shape, loop = SAMPLED, None
        if self.kind == "tone":
            shape, width, symbols = CARRIER, 0.0, rate
        elif self.kind in ("chirp", "fsk"):
            shape, usual, chips = (CHIRP, 125e3, 128) if self.kind == "chirp" else (FSK, 50e3, 1)
            width = self.width_hz or usual
            if (symbols := self.symbol_rate or width / chips) > rate:
                raise InputError(f"a symbol_rate of {symbols:g} exceeds the sample rate, {rate:g}")
        elif self.path is None:
            width = symbols = self.width_hz or rate
        else:
            loop, symbols = self._recorded(self.path, rate)
            width = symbols
        centres = self.hz + np.array(self.hops_hz)
        if abs(centres).min() - (0 if shape == SAMPLED else width / 2) > rate / 2:
            raise InputError(
                f"at {centres[0]:g} Hz it lies outside the band of ±{rate / 2:g} Hz; hz counts from the band's centre"
            )
        if shape == SAMPLED and self.width_hz and abs(centres).max() + width / 2 > rate / 2:
            raise InputError(f"noise {width:g} Hz wide must lie wholly within the band of ±{rate / 2:g} Hz")
        duty, seconds = (0.01, 100e-6) if self.kind == "pulses" else (1.0, 0.02)
        emission = Emission(
            shape,
            width / rate,
            symbols / rate,
            (self.on_seconds or seconds) * rate,
            duty if self.duty is None else self.duty,
            (centres + self.shift_hz) / rate,
        )
        return emission, loop

    def files_read(self) -> tuple[Path, ...]:
        return recording_files(self.path) if self.path else ()

    def _recorded(self, path: Path, rate: float) -> tuple[Samples, float]:
        recording = open_recording(path, datatype=self.datatype, sample_rate=self.recorded_rate)
        samples, own_rate = recording.read(0, MAX_RECORDED), recording.sample_rate or rate
        norm = float(np.linalg.norm(samples.astype(np.complex128)))
        if not 0 < norm < math.inf:
            raise InputError(f"{path} is silent, or holds values that are not numbers")
        samples = (samples * np.float64(math.sqrt(len(samples)) / norm)).astype(np.complex64)
        return fit_to_band(samples, own_rate / rate, (self.hz + self.shift_hz) / rate), own_rate
