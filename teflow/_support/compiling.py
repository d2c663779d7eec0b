"""Numba compiles on one core. A second process can fill the cache with the kernels that are needed later."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import event


class _Starter(event.Listener):
    def __init__(self, command: list[str]) -> None:
        self._command = command
        self.helper: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        command, self._command = self._command, []
        if command:
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):  # then this process compiles it all
                self.helper = subprocess.Popen(command, cwd=Path(__file__).parents[2], **quiet)

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def compiling_beside(module: str, *arguments: str) -> Iterator[None]:
    """As soon as anything has to be compiled in here, run one of teflow's modules beside it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    starter = _Starter([sys.executable, "-m", module, *arguments] if cores > 1 and sys.executable else [])
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.helper:
            starter.helper.kill()
            starter.helper.wait()
