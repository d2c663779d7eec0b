"""Samples from and to recordings."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from teflow.blocks.modem.relaying import at_antennas
from teflow.blocks.types import Count, Rate
from teflow.recording import SigmfWriter, open_recording, sigmf_pair
from teflow.recording.reader import MAX_CHANNELS
from teflow.runtime import Block, In, Out, Samples

_Channels = Annotated[int, Field(ge=1, le=MAX_CHANNELS)]


class RecordingSource(Block):
    """Read a SigMF pair or archive, an IQ WAV file, or raw cf32, cs16, cs8 or cu8 samples.

    The first sample stored has tick 0, and lost samples are gaps. An "rx_freq" tag marks each tuning.
    """

    output = Out(lambda self: at_antennas(np.complex64, self.antennas))
    path: Path = Field(description="The recording.")
    datatype: str | None = Field(default=None, description="Such as cs16. By default the file tells.")
    sample_rate: Rate | None = Field(default=None, description="By default the file tells.")
    member: str | None = Field(default=None, description="One of several recordings in an archive.")
    channel: Count = Field(default=0, description="One of several interleaved channels, from 0.")
    first: Count = Field(default=0, description="How many stored samples to skip.")
    count: Count | None = Field(default=None, description="How many to read. By default all.")
    antennas: _Channels = Field(
        default=1, description="How many channels to read side by side, from `channel` on."
    )
    channels: _Channels | None = Field(
        default=None, description="How many are interleaved. By default the file tells."
    )

    def configure(self) -> None:
        self.recording = open_recording(
            self.path,
            datatype=self.datatype,
            sample_rate=self.sample_rate,
            member=self.member,
            channels=self.channels,
        )
        self.recording.check_channel(self.channel, self.antennas)

    def files_read(self) -> tuple[Path, ...]:
        return self.recording.files

    def output_rate(self, input_rate: float | None) -> float | None:
        return self.recording.sample_rate

    def start(self) -> None:
        self._chunks = self.recording.chunks(
            self.first, self.count, self.channel, self.output.chunk_items, self.antennas
        )
        self._upcoming = self.recording.segments[::-1]
        self._frequency: float | None = None

    def work(self) -> None:
        if (chunk := next(self._chunks, None)) is None:
            self.finish()
            return
        tick, samples = chunk
        frequency = self._frequency or self.recording.frequency
        while self._upcoming and self._upcoming[-1].tick <= tick:
            frequency = self._upcoming.pop().frequency or frequency
        if frequency != self._frequency:
            self._frequency = frequency
            self.output.tag(tick, "rx_freq", frequency)
        self.output.send(samples, tick)

    def stop(self) -> None:
        self._chunks.close()


class RecordingSink(Block):
    """Write a SigMF pair that opens however the run ends. It never overwrites one.

    A gap starts a new capture. `bursts` takes the first tick of each burst to annotate.
    """

    input = In(lambda self: at_antennas(np.complex64, self.antennas))
    bursts = In(np.int64, optional=True)
    path: Path = Field(description="Without .sigmf-meta or .sigmf-data.")
    frequency: float | None = Field(default=None, description="The centre, in hertz.")
    description: str | None = Field(default=None, description="A line for the metadata.")
    burst_length: Annotated[int, Field(ge=1, lt=1 << 31)] = Field(default=1, description="In samples.")
    extension: dict[str, Any] | None = Field(default=None, description="Keys of the teflow extension.")
    antennas: _Channels = Field(default=1, description="How many each item holds. They become the channels.")
    inputs_are = "separate"

    def files_written(self) -> tuple[Path, Path]:
        return sigmf_pair(self.path)

    def files_read(self) -> tuple[()]:
        return ()

    def start(self) -> None:
        self._writer = SigmfWriter(
            self.path, self.input.rate, self.frequency, self.description, self.extension, self.antennas
        )

    def work(self, samples: Samples, bursts: Samples | None) -> None:
        for tick in [] if bursts is None else bursts.tolist():
            self._writer.annotate(tick, self.burst_length)
        self._writer.write(self.input.tick, samples)

    def stop(self) -> None:
        self._writer.close()

    def report(self) -> dict[str, Any]:
        return {"samples": self._writer.samples, "gaps": self._writer.gaps, "bursts": self._writer.bursts}
