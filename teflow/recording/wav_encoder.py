"""The bytes of a WAV file: its header, and samples of full scale 1."""

import struct
from typing import Literal

import numpy as np

from teflow._jit import Array, contiguous, ordered_kernel
from teflow.errors import InputError
from teflow.recording.reader import MAX_CHANNELS
from teflow.recording.wav import FLOAT, PCM, UNKNOWN_SIZE

Encoding = Literal["pcm8", "pcm16", "pcm24", "pcm32", "float"]
_WIDTHS = {"pcm8": 1, "pcm16": 2, "pcm24": 3, "pcm32": 4, "float": 4}
_DS64 = struct.Struct("<QQQI")


class WavEncoder:
    """Counts the frames that it has encoded, the values that clipped, and those that were no finite number."""

    def __init__(self, encoding: Encoding, channels: int, sample_rate: int) -> None:
        self._is_float, self._width = encoding == "float", _WIDTHS[encoding]
        self._channels, self._rate, self._frame_bytes = channels, sample_rate, channels * self._width
        if channels > MAX_CHANNELS:
            raise InputError(f"a WAV file takes at most {MAX_CHANNELS:,} channels, not {channels:,}")
        most = UNKNOWN_SIZE // self._frame_bytes
        if not 1 <= sample_rate <= most:
            raise InputError(f"such a WAV file holds 1 to {most:,} samples a second, not {sample_rate:g}")
        self.frames = self.clipped = self.non_finite = 0

    def encode(self, frames: Array) -> memoryview:
        """`frames` has a row of float32 for each. What is not finite becomes silence."""
        values = contiguous(frames, np.float32).reshape(-1)
        self.frames += len(frames)
        if not (is_finite := np.isfinite(values)).all():
            self.non_finite += len(values) - int(is_finite.sum())
            values = np.where(is_finite, values, np.float32(0))
        if self._is_float:
            return values.astype("<f4", copy=False).view(np.uint8).data
        codes = np.empty(len(values), "<i4")
        self.clipped += _quantize(values, 2.0 ** (8 * self._width - 1), codes)
        if self._width == 3:
            packed = np.empty(len(codes), [("low", "<u2"), ("high", "u1")])
            packed["low"], packed["high"] = codes, codes >> 16
            return packed.view(np.uint8).data
        stored = (
            (codes + 128).astype(np.uint8)
            if self._width == 1
            else codes.astype(f"<i{self._width}", copy=False)
        )
        return stored.view(np.uint8).data

    def padding(self) -> bytes:
        """What follows the last frame, since a chunk has an even length."""
        return bytes(self.frames * self._frame_bytes % 2)

    def header(self, is_final: bool) -> bytes:
        """Always of one length. Until it `is_final`, it states no size, as that of a pipe does.

        A file over 4 GiB becomes RF64, whose sizes take the place of a chunk that other files' readers skip.
        """
        code, bits = FLOAT if self._is_float else PCM, 8 * self._width
        form = struct.pack(
            "<HHIIHH",
            code,
            self._channels,
            self._rate,
            self._rate * self._frame_bytes,
            self._frame_bytes,
            bits,
        )
        chunks = _chunk(b"fmt ", form)
        if self._is_float:
            frames = min(self.frames, UNKNOWN_SIZE) if is_final else UNKNOWN_SIZE
            chunks = _chunk(b"fmt ", form + bytes(2)) + _chunk(b"fact", struct.pack("<I", frames))
        mark, sizes = b"RIFF", _chunk(b"JUNK", bytes(_DS64.size))
        data = self.frames * self._frame_bytes
        whole = len(b"WAVE" + sizes + chunks + _chunk(b"data", self.padding())) + data
        if is_final and whole >= UNKNOWN_SIZE:
            mark, sizes = b"RF64", _chunk(b"ds64", _DS64.pack(whole, data, self.frames, 0))
        if not is_final or whole >= UNKNOWN_SIZE:
            whole = data = UNKNOWN_SIZE
        return (
            struct.pack("<4sI4s", mark, whole, b"WAVE") + sizes + chunks + struct.pack("<4sI", b"data", data)
        )


def _chunk(name: bytes, content: bytes) -> bytes:
    return struct.pack("<4sI", name, len(content)) + content


@ordered_kernel
def _quantize(values: Array, full_scale: float, codes: Array) -> int:
    """Returns how many lay beyond ±1. The value 1 itself lacks a code, but is only one step off."""
    clipped = 0
    for i in range(len(values)):
        clipped += abs(values[i]) > 1
        codes[i] = np.int32(min(max(np.rint(values[i] * full_scale), -full_scale), full_scale - 1))
    return clipped
