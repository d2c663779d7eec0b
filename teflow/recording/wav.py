"""Reads WAV files: audio, or IQ with I on the left and Q on the right."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from teflow.errors import InputError, warn
from teflow.recording.datatypes import Datatype
from teflow.recording.reader import MAX_CHANNELS, Recording, Segment
from teflow.recording.storage import Blob

MAX_CHUNKS = 1000
PCM, FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(PCM, 1): "u", (PCM, 2): "i", (PCM, 3): "i", (PCM, 4): "i", (FLOAT, 4): "f", (FLOAT, 8): "f"}
UNKNOWN_SIZE = 0xFFFFFFFF
_PROBE_BYTES = 1 << 16


def read_wav(path: Path, blob: Blob) -> Recording:
    """Each pair of channels as one of complex samples."""
    audio = read_audio(path, blob, "if it is raw samples, give --datatype")
    if audio.channels % 2:
        raise InputError(
            f"IQ needs two channels, and this has {audio.channels}; it may be demodulated audio, for a wav_source"
        )
    return replace(audio, datatype=replace(audio.datatype, is_complex=True), channels=audio.channels // 2)


def read_audio(path: Path, blob: Blob, advice: str) -> Recording:
    """Each channel as real samples. The `advice` is for a file that is no WAV at all."""
    chunks: dict[bytes, bytes] = {}
    with blob.open() as file:
        head = file.read(12)
        if head[:4] == b"RIFX":
            raise InputError("it is big-endian WAV (RIFX); convert it to plain WAV")
        if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
            raise InputError(f"it has no WAV header; {advice}")
        for _ in range(MAX_CHUNKS):
            if len(header := file.read(8)) < 8:
                raise InputError("it has no data chunk")
            name, size = struct.unpack("<4sI", header)
            offset = file.tell()
            if name == b"data":
                break
            chunks[name] = file.read(min(size, 64))
            file.seek(offset + size + size % 2)
        else:
            raise InputError(f"it has more than the limit of {MAX_CHUNKS} chunks before its samples")
        datatype, channels, rate = _format(chunks.get(b"fmt ", b""))
        if size == UNKNOWN_SIZE:
            size = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
        held = _true_size(file, offset, size, blob.size)
        if size and held % (1 << 32) != size % (1 << 32):  # a recorder that was interrupted leaves 0
            warn(f"{path} states {size:,} bytes of samples but holds {held:,}, which are all read")
        if datatype.idle_bits and not _is_low_aligned(file, offset, held):
            datatype = replace(datatype, idle_bits=0)
    length = held // (datatype.size * channels)
    frequency = _frequency(chunks.get(b"auxi", b""))
    return Recording((path,), blob, datatype, [Segment(0, offset, length)], channels, rate or None, frequency)


def _true_size(file: Any, offset: int, stated: int, end: int) -> int:
    """The stated size is believed only if no samples follow it. Above 4 GiB it may have wrapped round."""
    sizes = range(stated, end - offset + 1, 1 << 32)
    return next((size for size in sizes if _only_chunks(file, offset + size + size % 2, end)), end - offset)


def _only_chunks(file: Any, position: int, end: int) -> bool:
    for _ in range(MAX_CHUNKS):
        if end - position < 2:
            return end - position >= -1  # the last byte of padding may be missing, or one too many
        file.seek(position)
        header = file.read(min(8, end - position))
        if header[:4] in (b"ID3\3", b"ID3\4") or (header[:3] == b"TAG" and end - position == 128):
            return True  # taggers append these bare
        if len(header) < 8 or not all(32 <= byte < 127 for byte in header[:4]):
            return False
        size = int.from_bytes(header[4:], "little")
        position += 8 + size + size % 2
    return False


def _is_low_aligned(file: Any, offset: int, size: int) -> bool:
    """The standard puts a short number in the high bits of its container, and ALSA in the low ones."""
    for start in (0, size // 8 * 4, max(0, size - _PROBE_BYTES) // 4 * 4):
        file.seek(offset + start)
        raw = file.read(min(_PROBE_BYTES, size - start))
        words = np.frombuffer(raw, np.uint8, len(raw) // 4 * 4).reshape(-1, 4)
        if words.any():
            return bool(words[:, 0].any() and np.isin(words[:, 3], (0, 255)).all())
    return False


def _format(chunk: bytes) -> tuple[Datatype, int, int]:
    if len(chunk) < 16:
        raise InputError("it has no fmt chunk before its samples")
    code, channels, rate, _, alignment, bits = struct.unpack_from("<HHIIHH", chunk)
    width = -(-bits // 8)
    if channels and not alignment % channels and alignment // channels > width:
        width = alignment // channels
    if code == _EXTENSIBLE:
        bits = int.from_bytes(chunk[18:20], "little") or bits
        code = int.from_bytes(chunk[24:26], "little")
    if (code, width) not in _KINDS:
        raise InputError(f"WAV format {code} with {bits} bits is neither plain PCM nor floating point")
    if not 1 <= channels <= 2 * MAX_CHANNELS:
        raise InputError(f"it states {channels:,} channels, and the limits are 1 and {2 * MAX_CHANNELS:,}")
    idle_bits = 8 if (code, bits, width) == (PCM, 24, 4) else 0
    return Datatype(_KINDS[code, width], width, is_complex=False, idle_bits=idle_bits), channels, rate


def _frequency(auxi: bytes) -> float | None:
    """It follows two timestamps. Some programs store XML in this chunk instead."""
    if len(auxi) < 36 or b"<" in auxi[:4]:
        return None
    return int.from_bytes(auxi[32:36], "little") or None
