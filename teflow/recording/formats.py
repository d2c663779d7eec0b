"""Tells a recording's format, and opens it."""

import math
import os
import re
from dataclasses import replace
from pathlib import Path, PurePosixPath

from teflow._support.files import as_path
from teflow.errors import InputError, suggest
from teflow.recording.datatypes import Datatype
from teflow.recording.gnuradio_meta import HEADER_BYTES, is_header, read_gnuradio_meta
from teflow.recording.names import read_name
from teflow.recording.reader import MAX_CHANNELS, Recording, Segment, whole_samples
from teflow.recording.sigmf import DATA, META, read_sigmf
from teflow.recording.storage import Blob, archive_members, file_blob, is_tar, reading, unpacked
from teflow.recording.wav import read_audio, read_wav

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tgz", ".tar.gz", ".tar.xz", ".zip")
_PACKED = (".gz", ".xz")
_UNREAD = {
    rb"\x93NUMPY": "a NumPy file; save its samples with tofile",
    rb"MATLAB \d": "a MATLAB file; save its samples with fwrite",
    rb"BLUE(?:IEEE|EEEI)": "a Midas BLUE file; convert it to SigMF",
    rb"fLaC": "FLAC; convert it to WAV",
    rb"riff\x2e\x91\xcf\x11": "Wave64; convert it to WAV",
    rb"BZh[1-9]1AY&SY|\x28\xb5\x2f\xfd|7z\xbc\xaf\x27\x1c|PK\x03\x04|\x1f\x8b\x08": "packed; unpack it",
}
"""How files begin whose header would otherwise pass for samples."""


def open_recording(
    path: str | Path,
    *,
    datatype: str | None = None,
    sample_rate: float | None = None,
    member: str | None = None,
    channels: int | None = None,
) -> Recording:
    """Open a SigMF pair or archive, IQ WAV, a File Meta Sink's or raw samples. The arguments override the file.

    `member` picks one of several recordings in an archive or a folder. `channels` says how many are interleaved
    in raw samples or a File Meta Sink's, which do not tell.
    """
    if sample_rate is not None and not 0 < sample_rate < math.inf:
        raise InputError(f"the sample rate must be above 0 and finite, not {sample_rate}")
    if channels is not None and not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"a recording has 1 to {MAX_CHANNELS:,} channels, not {channels}")
    given = Datatype.parse(datatype) if datatype else None
    with reading(as_path(path)):
        recording = _open(_locate(Path(path)), given, member, channels or 1)
        if channels not in (None, recording.channels):
            raise InputError(f"it states its channels, which are {recording.channels}; leave --channels out")
    return replace(recording, sample_rate=sample_rate or recording.sample_rate)


def open_audio(path: Path) -> Recording:
    """Open a WAV file as real samples, with any number of channels."""
    with reading(as_path(path)):
        audio = read_audio(
            path, unpacked(path), "convert other audio to WAV, or read raw items with a file_source"
        )
        if not audio.sample_rate:
            raise InputError("its header states a sample rate of 0")
    return audio


def recording_files(path: Path) -> tuple[Path, ...]:
    """All that belong to a recording, as far as that can be told."""
    try:
        with reading(path):
            found = _locate(path)
            is_pair = found.is_dir() or found.name.endswith(META)
            return (
                _open(found, Datatype.parse("cu8"), None).files if is_pair else (found, _header_file(found))
            )
    except InputError:
        return (path,)


def _locate(path: Path) -> Path:
    """The file that a bare name, or either half of a pair, stands for."""
    bare = str(path).removesuffix(DATA)
    endings = [META] if path.is_file() else [META, *_ARCHIVES[:4]]
    if bare == str(path) and path.exists():
        return path
    return next((Path(bare + ending) for ending in endings if os.path.lexists(bare + ending)), path)


def _open(path: Path, datatype: Datatype | None, member: str | None, channels: int = 1) -> Recording:
    if path.is_dir():
        path = path / _pick([each.name for each in path.iterdir()], member)
    elif path.name.lower().endswith(_ARCHIVES) or is_tar(path):
        return _open_archive(path, datatype, member)
    elif member:
        raise InputError("--member picks from an archive or a folder, and this is neither")
    if path.name.endswith(META):

        def sibling(name: str) -> tuple[Path, Blob]:
            return path.parent / name, file_blob(path.parent / name)

        return read_sigmf(file_blob(path), path.name.removesuffix(META), sibling, path, datatype)
    return _open_single(path, datatype, channels)


def _header_file(path: Path) -> Path:
    return Path(f"{path}.hdr")


def _head(blob: Blob) -> bytes:
    return replace(blob, size=min(blob.size, HEADER_BYTES)).read()


def _open_single(path: Path, datatype: Datatype | None, channels: int) -> Recording:
    name = Path(path.stem if path.suffix.lower() in _PACKED else path.name)
    blob, hints = unpacked(path), read_name(name.name)
    head = _head(blob)
    for start, kind in _UNREAD.items():
        if re.match(start, head):
            raise InputError(f"it is {kind}")
    if is_header(head):
        return _hinted(read_gnuradio_meta((path,), blob, None, datatype, channels), hints.frequency)
    if os.path.isfile(beside := _header_file(path)) and is_header(_head(headers := file_blob(beside))):  # noqa: PTH113
        return _hinted(read_gnuradio_meta((path, beside), blob, headers, datatype, channels), hints.frequency)
    if head[8:12] == b"WAVE" or (name.suffix.lower() == ".wav" and not datatype):
        recording = read_wav(path, blob)
        if datatype and datatype != replace(recording.datatype, idle_bits=0):
            raise InputError("its WAV header states another datatype; leave --datatype out")
        # The header's field holds only 32 bits, and the name may have been rounded.
        stated = recording.frequency if (hints.frequency or 0) < 1 << 32 else None
        return replace(recording, frequency=stated or hints.frequency)
    if not (datatype := datatype or (Datatype.parse(hints.datatype) if hints.datatype else None)):
        cause = f"its {META} file is missing" if path.suffix == DATA else "its name does not tell its type"
        raise InputError(f"{cause}; give --datatype cf32, cs16, cs8 or cu8")
    whole = Segment(0, 0, whole_samples(path, blob.size, datatype.size * channels))
    return Recording((path,), blob, datatype, [whole], channels, hints.sample_rate, hints.frequency)


def _hinted(recording: Recording, frequency: float | None) -> Recording:
    return replace(recording, frequency=recording.frequency or frequency)


def _open_archive(path: Path, datatype: Datatype | None, member: str | None) -> Recording:
    members = {str(PurePosixPath(name)): blob for name, blob in archive_members(path).items()}
    meta = PurePosixPath(_pick(list(members), member))

    def sibling(name: str) -> tuple[Path, Blob]:
        if (wanted := str(meta.parent / name)) not in members:
            raise InputError(f"it lacks {wanted!r:.100}")
        return path, members[wanted]

    return read_sigmf(members[str(meta)], meta.name.removesuffix(META), sibling, path, datatype)


def _pick(files: list[str], member: str | None) -> str:
    # macOS adds a "._" twin of each file.
    metas = [name for name in files if name.endswith(META) and not PurePosixPath(name).name.startswith("._")]
    names = sorted(name.removesuffix(META) for name in metas)
    if not names:
        raise InputError(f"it holds no {META} file")
    if member:
        wanted = member.removesuffix(META).removesuffix(DATA)
        matches = [wanted] if wanted in names else [name for name in names if name.endswith(f"/{wanted}")]
        if not matches:
            raise InputError(f"it holds no recording {member!r:.80}; {suggest(wanted, names):.400}")
        names = matches
    if len(names) > 1:
        raise InputError(f"it holds {len(names)} recordings; pick one with --member: {', '.join(names):.400}")
    return names[0] + META
