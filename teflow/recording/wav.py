"""IQ in WAV files: I on the left, Q on the right."""

import struct
from pathlib import Path

from teflow.errors import InputError
from teflow.recording.datatypes import Datatype
from teflow.recording.reader import MAX_CHANNELS, Recording, Segment
from teflow.recording.storage import file_blob

MAX_CHUNKS = 1000
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 1): "u", (_PCM, 2): "i", (_PCM, 3): "i", (_PCM, 4): "i", (_FLOAT, 4): "f", (_FLOAT, 8): "f"}
_UNKNOWN = 0xFFFFFFFF


def read_wav(path: Path) -> Recording:
    blob = file_blob(path)
    chunks: dict[bytes, bytes] = {}
    with blob.open() as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RF64", b"BW64") or head[8:] != b"WAVE":
            raise InputError("it has no WAV header; if it is raw samples, give --datatype")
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
    rest = blob.size - offset
    if size == _UNKNOWN:
        size = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
    elif rest > _UNKNOWN:
        size = rest  # the stated length has wrapped round
    length = min(size or rest, rest) // (datatype.size * channels)  # an interrupted recorder leaves 0
    frequency = _frequency(chunks.get(b"auxi", b""))
    return Recording((path,), blob, datatype, [Segment(0, offset, length)], channels, rate or None, frequency)


def _format(chunk: bytes) -> tuple[Datatype, int, int]:
    if len(chunk) < 16:
        raise InputError("it has no fmt chunk before its samples")
    code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if code == _EXTENSIBLE:
        code = int.from_bytes(chunk[24:26], "little")
    width = -(-bits // 8)
    if (code, width) not in _KINDS:
        raise InputError(f"WAV format {code} with {bits} bits is neither plain PCM nor floating point")
    if channels % 2 or not 2 <= channels <= 2 * MAX_CHANNELS:
        raise InputError(f"IQ needs two channels, and this has {channels}; it may be demodulated audio")
    return Datatype(_KINDS[code, width], width), channels // 2, rate


def _frequency(auxi: bytes) -> float | None:
    """It follows two timestamps. Some programs store XML in this chunk instead."""
    if len(auxi) < 36 or b"<" in auxi[:4]:
        return None
    return int.from_bytes(auxi[32:36], "little") or None
