"""What an unfinished sweep has counted, kept under a hash of everything that decides its result."""

import contextlib
import hashlib
import json
import time
from typing import Any

from teflow._support.files import write_file
from teflow._support.folders import user_folder
from teflow.errors import TeflowError, warn
from teflow.experiment.batches import Tally

VERSION = 1
_SAVE_SECONDS = 1.0


class Checkpoint:
    def __init__(self, identity: Any) -> None:
        digest = hashlib.sha256(json.dumps([VERSION, identity], sort_keys=True).encode()).hexdigest()
        self._path = user_folder("DATA") / "sweeps" / f"{digest[:32]}.json"
        self._due = time.monotonic() + _SAVE_SECONDS

    def load(self, points: int) -> list[Tally]:
        """A checkpoint only saves time, so one that cannot be read counts as none."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            if len(tallies := json.loads(self._path.read_bytes())) == points:
                return [Tally.from_list(each) for each in tallies]
        return [Tally()] * points

    def save(self, tallies: list[Tally], now: bool = False) -> None:
        if not now and time.monotonic() < self._due:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_file(self._path, json.dumps([tally.as_list() for tally in tallies]).encode())
        except (OSError, TeflowError) as error:
            warn(f"this sweep cannot be resumed: {error}")
        self._due = time.monotonic() + _SAVE_SECONDS

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
