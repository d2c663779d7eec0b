"""Numba compiles on one core, and in silence. Other processes can fill the cache with what is needed later."""

import functools
import gc
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from teflow._support.forking import local_cores
from teflow.errors import announce, warn

GC_THRESHOLD = 200_000
"""While compiling. At the default, a tenth of the time goes to collecting."""
_QUIET_SECONDS = 2.0
NOTICE = "teflow is compiling its kernels, which can take a minute. Later runs reuse them."


class _Listener(event.Listener):
    def __init__(self, program: Sequence[str], jobs: Sequence[str], cleanup: ExitStack) -> None:
        self._program, self._jobs, self._cleanup = program, jobs, cleanup
        self._began: float | None = None
        self._told = False

    def on_start(self, _: Any) -> None:
        if self._began is None:
            self._began = time.monotonic()
            self._cleanup.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(GC_THRESHOLD)
            helpers = min(local_cores() - 1, len(self._jobs))
            for first in range(helpers):
                self._start_helper(self._jobs[first::helpers])
        self.on_end(None)

    def on_end(self, _: Any) -> None:
        if not self._told and self._began and time.monotonic() - self._began > _QUIET_SECONDS:
            self._told = True
            announce(NOTICE)

    def _start_helper(self, jobs: Sequence[str]) -> None:
        quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        command = [sys.executable or "", "-P", "-m", *self._program, *jobs]
        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        with suppress(OSError):  # then this process compiles it all
            helper = subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, **quiet)
            self._cleanup.callback(helper.wait)
            self._cleanup.callback(helper.kill)


@functools.cache
def say_uncached() -> None:
    warn("kernels cannot be cached, so each run compiles them anew; set NUMBA_CACHE_DIR to a writable folder")


@contextmanager
def compiling(program: Sequence[str] = (), jobs: Sequence[str] = ()) -> Iterator[None]:
    """If kernels have to be compiled in here, say so, and deal `jobs` out to a `program` on each spare core.

    That is a module's name, and the arguments that go before the jobs.
    """
    with ExitStack() as cleanup, event.install_listener("numba:compile", _Listener(program, jobs, cleanup)):
        yield
