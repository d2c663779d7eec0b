"""Where a node's worker runs: on a thread of this process, or in a forked process."""

import contextlib
import gc
import os
import shutil
import signal
import sys
import threading
import time
import traceback
import warnings
from typing import Any, NoReturn

from teflow._support.forking import no_compiling
from teflow.errors import RunError, TeflowWarning
from teflow.launching.worker import Worker

GRACE_SECONDS = 3.0
"""A cancelled node has this long to finish its call, and as long again once it is interrupted."""


class ThreadHost:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._abandoned = threading.Event()
        self._thread = threading.Thread(
            target=worker.run, args=(self._abandoned.is_set,), name=worker.node, daemon=True
        )
        self._thread.start()

    def fate(self) -> str | None:
        """How the node came to an end, or None while it lives."""
        if self._abandoned.is_set():
            return "was abandoned"
        return None if self._thread.is_alive() else "ended"

    def interrupt(self) -> None:
        """A thread cannot be interrupted. It stops its blocks if its call ever returns."""
        self.kill()

    def kill(self) -> None:
        self._worker.scheduler.cancel()
        self._abandoned.set()


class ProcessHost:
    def __init__(self, worker: Worker, folder: str) -> None:
        """`folder` holds the run's sockets. The child removes it if the parent dies."""
        parent = os.getpid()
        _flush_output()
        try:
            with no_compiling():
                self._pid = os.fork()
        except OSError as error:
            raise RunError(f"cannot start node {worker.node}: {error.strerror}") from None
        if not self._pid:
            _live_as_child(worker, parent, folder)
        self._fate: str | None = None

    def fate(self) -> str | None:
        return self._fate or self._reap(os.WNOHANG)

    def interrupt(self) -> None:
        """Raise an error in the call that hangs, so that every block of the node is still stopped."""
        if not self.fate():
            os.kill(self._pid, signal.SIGUSR1)

    def kill(self) -> None:
        if not self.fate():
            os.kill(self._pid, signal.SIGKILL)
            self._reap(0)

    def _reap(self, flags: int) -> str | None:
        try:
            pid, status = os.waitpid(self._pid, flags)
        except ChildProcessError:  # the application reaps children by itself
            self._fate = "ended"
        else:
            if pid:
                code = os.waitstatus_to_exitcode(status)
                names = {each.value: each.name for each in signal.Signals}
                killed = f"was killed by {names.get(-code, f'signal {-code}')}"
                self._fate = killed if code < 0 else f"exited with status {code}"
        return self._fate


def _live_as_child(worker: Worker, parent: int, folder: str) -> NoReturn:
    def interrupt(*_: Any) -> None:
        if worker.running:
            raise RunError("was interrupted in a call that did not return")

    def note_signal(number: int, _: Any) -> None:
        """Only the supervisor knows whether it went to the whole group, and so asks for a wind-down."""
        worker.signal = signal.Signals(number).name

    def orphaned() -> bool:
        if os.getppid() == parent:
            return False
        threading.Thread(target=_force_exit, args=(folder,), daemon=True).start()
        return True

    status = 1
    try:
        gc.freeze()  # a full collection over Numba's objects would outlast a relay's gap
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and ends the run
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, note_signal)
        signal.signal(signal.SIGUSR1, interrupt)
        _forward_warnings(worker)
        worker.run(orphaned)
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        if os.getppid() != parent:
            shutil.rmtree(folder, ignore_errors=True)
        _flush_output()
        os._exit(status)


def _force_exit(folder: str) -> None:
    """With no supervisor left, an orphan enforces its own deadlines."""
    time.sleep(GRACE_SECONDS)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)
    time.sleep(GRACE_SECONDS)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _forward_warnings(worker: Worker) -> None:
    def show(message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: Any) -> None:
        if issubclass(category, TeflowWarning):
            worker.warnings.append(str(message))
        else:
            sys.stderr.write(warnings.formatwarning(message, category, filename, lineno))

    warnings.showwarning = show  # type: ignore[assignment]


def _flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()
