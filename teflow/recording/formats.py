"""Tells a recording's format, and opens it."""

import math
import os
from dataclasses import replace
from pathlib import Path, PurePosixPath

from teflow.errors import InputError, suggest
from teflow.recording.datatypes import Datatype
from teflow.recording.names import read_name
from teflow.recording.reader import Recording, Segment
from teflow.recording.sigmf import DATA, META, read_sigmf
from teflow.recording.storage import Blob, archive_members, file_blob, reading
from teflow.recording.wav import read_wav

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tgz", ".gz", ".xz", ".zip")


def open_recording(
    path: str | Path,
    *,
    datatype: str | None = None,
    sample_rate: float | None = None,
    frequency: float | None = None,
    member: str | None = None,
) -> Recording:
    """Open a SigMF pair or archive, an IQ WAV file or raw samples. The arguments override the file.

    `member` picks one of several recordings in an archive or a folder.
    """
    if sample_rate is not None and not 0 < sample_rate < math.inf:
        raise InputError(f"the sample rate must be above 0 and finite, not {sample_rate}")
    if frequency is not None and not math.isfinite(frequency):
        raise InputError(f"the frequency must be finite, not {frequency}")
    given = Datatype.parse(datatype) if datatype else None
    with reading(Path(path)):
        recording = _open(_locate(Path(path)), given, member)
    return replace(
        recording,
        sample_rate=sample_rate or recording.sample_rate,
        frequency=recording.frequency if frequency is None else frequency,
    )


def recording_files(path: Path) -> tuple[Path, ...]:
    """All that belong to a recording, as far as that can be told."""
    try:
        with reading(path):
            found = _locate(path)
            is_pair = found.is_dir() or found.name.endswith(META)
            return _open(found, Datatype.parse("cu8"), None).files if is_pair else (found,)
    except InputError:
        return (path,)


def _locate(path: Path) -> Path:
    """The file that a bare name, or either half of a pair, stands for."""
    bare = str(path).removesuffix(DATA)
    endings = [META] if path.is_file() else [META, *_ARCHIVES[:4]]
    if bare == str(path) and path.exists():
        return path
    return next((Path(bare + ending) for ending in endings if os.path.lexists(bare + ending)), path)


def _open(path: Path, datatype: Datatype | None, member: str | None) -> Recording:
    if path.is_dir():
        path = path / _pick([each.name for each in path.iterdir()], member)
    elif path.name.lower().endswith(_ARCHIVES):
        return _open_archive(path, datatype, member)
    elif member:
        raise InputError("--member picks from an archive or a folder, and this is neither")
    if path.name.endswith(META):

        def sibling(name: str) -> tuple[Path, Blob]:
            return path.parent / name, file_blob(path.parent / name)

        return read_sigmf(file_blob(path), path.name.removesuffix(META), sibling, path, datatype)
    blob, hints = file_blob(path), read_name(path.name)
    with blob.open() as file:
        has_header = file.read(12)[8:] == b"WAVE"
    if has_header or (path.suffix.lower() == ".wav" and not datatype):
        recording = read_wav(path)
        if datatype and datatype != recording.datatype:
            raise InputError("its WAV header states another datatype; leave --datatype out")
        # The header's field holds only 32 bits, and the name may have been rounded.
        stated = recording.frequency if (hints.frequency or 0) < 1 << 32 else None
        return replace(recording, frequency=stated or hints.frequency)
    if not (datatype := datatype or (Datatype.parse(hints.datatype) if hints.datatype else None)):
        cause = f"its {META} file is missing" if path.suffix == DATA else "its name does not tell its type"
        raise InputError(f"{cause}; give --datatype cf32, cs16, cs8 or cu8")
    whole = Segment(0, 0, blob.size // datatype.size)
    return Recording((path,), blob, datatype, [whole], 1, hints.sample_rate, hints.frequency)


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
