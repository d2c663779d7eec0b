"""The guard that keeps an output from being an input too, or another output."""

import os
import stat
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import NamedTuple

from teflow.errors import InputError


class Use(NamedTuple):
    """A file, and what it serves as."""

    role: str
    """Such as "the flowgraph" or "--report"."""
    place: str | Path | None
    """As text, "-" is the standard stream and "udp://…" no file."""


def check_apart(read: Iterable[Use], written: Iterable[Use]) -> None:
    """Raise InputError if a file that is written has another use, under any name. Devices and pipes may be shared."""
    outputs = [(key, use) for use in written if (key := _identity(use.place, 1))]
    if not outputs:
        return
    taken = {_identity(use.place, 0): (use, "read") for use in read}
    for key, use in outputs:
        if key in taken:
            other, verb = taken[key]
            alias = "" if str(other.place) == str(use.place) else f" as {other.place}"
            raise InputError(
                f"{use.role} would overwrite {use.place}, which is {verb}{alias} for {other.role};"
                " name another file"
            )
        taken[key] = use, "written"
    for key, use in outputs:
        for folder in key.parents if isinstance(key, Path) else ():
            if folder in taken:
                raise InputError(f"{use.role} needs the folder {folder}, which is {taken[folder][0].role}")


def _identity(place: str | Path | None, standard_stream: int) -> Hashable | None:
    """The same for all names of one file, even of one that does not exist yet. None for what holds no data."""
    if place is None or (isinstance(place, str) and place.lower().startswith("udp://")):
        return None
    try:
        status = os.fstat(standard_stream) if place == "-" else Path(place).stat()
    except FileNotFoundError:
        return Path(os.path.normcase(os.path.realpath(place)))
    except (OSError, ValueError):  # whoever opens it will say why it cannot be
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
