"""Where teflow's own files and the user's are."""

import os
import tempfile
from pathlib import Path
from typing import Literal

_XDG_DEFAULTS = {"CACHE": ".cache", "CONFIG": ".config", "DATA": ".local/share"}
_LONGEST_SOCKET_FOLDER = 70  # a socket's path has about 100 bytes


def bundled(folder: str) -> Path:
    """Inside the package if it came from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    inside = package / "_bundled" / folder
    return inside if inside.is_dir() else package.parent / folder


def user_folder(kind: Literal["CACHE", "CONFIG", "DATA"]) -> Path:
    return Path(os.environ.get(f"XDG_{kind}_HOME") or _home() / _XDG_DEFAULTS[kind]) / "teflow"


def socket_folder() -> Path:
    """The folder for temporary files, unless its name leaves no room for that of a Unix socket in it."""
    folder = tempfile.gettempdir()
    return Path(folder if len(os.fsencode(folder)) <= _LONGEST_SOCKET_FOLDER else "/tmp")


def _home() -> Path:
    try:
        return Path.home()
    except RuntimeError:  # as in a container: then nothing is found there, and nothing can be saved
        return Path(os.devnull, "no home folder")
