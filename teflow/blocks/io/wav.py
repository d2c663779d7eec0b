"""Audio from and to WAV files."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from teflow._support.files import AtomicFile
from teflow._support.pipes import RETRY_SECONDS, Outlet, is_pipe, is_stdout
from teflow.blocks._samples import check_samples
from teflow.blocks.types import Count, Rate
from teflow.errors import InputError, warn, within
from teflow.recording import open_audio
from teflow.recording.wav_encoder import Encoding, WavEncoder
from teflow.runtime import Block, In, Out, Samples

_OTHER_AUDIO = (".aac", ".aif", ".aiff", ".au", ".flac", ".m4a", ".mp3", ".ogg", ".opus")
_AUDIBLE_DETUNING = 1e-4  # a header's rate is whole, and is rounded without a word up to this share


class WavSource(Block):
    """Read audio as float32 of full scale 1, at the file's rate. Several channels come as vectors.

    For I and Q in a WAV file, use a recording_source.
    """

    output = Out(lambda self: (np.float32, self._shape))
    path: Path = Field(description="The file to read.")
    repeat: bool = Field(default=False, description="Start again at the end, for ever.")
    channel: Count | None = Field(default=None, description="Send only this one. 0 is the left.")

    def configure(self) -> None:
        self._audio = open_audio(self.path)
        self._audio.check_channel(self.channel or 0)
        self._shape = (self._audio.channels,) if self.channel is None and self._audio.channels > 1 else ()

    def output_rate(self, input_rate: float | None) -> float | None:
        return self._audio.sample_rate

    def start(self) -> None:
        self._pieces = self._audio.stored(size=self.output.chunk_items)
        self._sent_before = 0  # this pass
        self._cycle: Samples | None = None

    def work(self) -> Samples | None:
        if self._cycle is not None:
            return self._cycle
        if (piece := next(self._pieces, None)) is None:
            if not self.repeat or self.output.sent == self._sent_before:
                self.finish()
                return None
            self._pieces, self._sent_before = (
                self._audio.stored(size=self.output.chunk_items),
                self.output.sent,
            )
            return self.work()
        frames = self._audio.datatype.numbers(piece[1], self._audio.channels)
        items = frames[..., 0] if self._shape else np.ascontiguousarray(frames[:, self.channel or 0, 0])
        if self.repeat and len(items) == self._audio.samples:  # a short file is read only once
            items = self._cycle = np.concatenate([items] * (self.output.chunk_items // len(items)))
            items.flags.writeable = False
        return items

    def stop(self) -> None:
        self._pieces.close()


class WavSink(Block):
    """Write float32 of full scale 1 as audio. The file appears whole, however the run ends. Gaps are silence.

    Each connection is a channel, left first. So is each element of a vector, and each part of complex64.
    It reports the `seconds_written`, and how many values `clipped` or were `non_finite`.
    """

    input = In(many=True)
    path: Path = Field(description="The file to write, or a pipe such as /dev/stdout.")
    encoding: Encoding = Field(default="pcm16", description="Of each value. Only float does not clip.")
    sample_rate: Rate | None = Field(default=None, description="For a stream that has none.")
    fills_gaps = True

    def configure(self) -> None:
        if self.path.suffix.lower() in _OTHER_AUDIO:
            raise InputError(f"{self.name} writes only WAV, so end {self.path} in .wav")

    def files_written(self) -> list[Path]:
        return [self.path]

    def start(self) -> None:
        check_samples(self.input, or_vectors=True)
        channels = len(self.input.queues) * self.input.dtype.itemsize // 4
        self._rate = self._whole_rate()
        with within(self.name):
            self._encoder = WavEncoder(self.encoding, channels, self._rate)
        self._file = (
            Outlet(self.path) if is_pipe(self.path) or is_stdout(self.path) else AtomicFile(self.path)
        )
        self._file.write(self._encoder.header(is_final=False))
        self._is_worth_keeping = False  # if another block fails to start, the old file stays

    def ready(self) -> bool:
        if isinstance(self._file, Outlet) and not self._file.pump():
            self.wait_for(timeout=RETRY_SECONDS)
            return False
        return True

    def work(self, *streams: Samples) -> None:
        columns = [np.ascontiguousarray(each).reshape(len(each), -1).view(np.float32) for each in streams]
        data = self._encoder.encode(np.hstack(columns) if len(columns) > 1 else columns[0])
        self._is_worth_keeping = False  # a write that fails discards the file
        self._file.write(data)
        self._is_worth_keeping = True

    def flush(self) -> None:
        self._is_worth_keeping = True

    def stop(self) -> None:
        if isinstance(self._file, Outlet):
            self._file.close()
        elif self._is_worth_keeping:
            self._file.write(self._encoder.padding())
            self._file.rewrite_start(self._encoder.header(is_final=True))
            self._file.commit()
        else:
            self._file.abort()
        if clipped := self._encoder.clipped:
            warn(
                f'{self.path} clipped in {clipped:,} of its values; keep them within ±1, or set encoding = "float"'
            )
        if non_finite := self._encoder.non_finite:
            warn(f"{self.path} has silence in place of NaN or infinity, in {non_finite:,} of its values")

    def report(self) -> dict[str, Any]:
        counts = {"clipped": self._encoder.clipped, "non_finite": self._encoder.non_finite}
        return {"seconds_written": self._encoder.frames / self._rate} | counts

    def _whole_rate(self) -> int:
        rate = self.input.rate or self.sample_rate or self.sample_rate_in
        if self.sample_rate and abs(self.sample_rate / rate - 1) > _AUDIBLE_DETUNING:
            raise InputError(
                f"{self.input} gets {rate:g} S/s, not {self.sample_rate:g};"
                " leave sample_rate out, or put a rational_resampler before it"
            )
        if rate >= 1 and abs(round(rate) / rate - 1) > _AUDIBLE_DETUNING:
            warn(
                f"{self.path} will state {round(rate)} S/s in place of {rate:g}, since WAV's rates are whole"
            )
        return round(rate)
