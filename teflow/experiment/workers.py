"""Where batches run: here, in other processes, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from types import ModuleType
from typing import NamedTuple

from teflow._support.forking import can_fork, no_compiling
from teflow.errors import InputError, RunError
from teflow.experiment.batches import Batch, Tally, run_batch

MAX_WORKERS = 1024
_MOST_ON_WINDOWS = 61  # Python's pool refuses more


class Workers(NamedTuple):
    submit: Callable[[Batch], Future[Tally]]
    capacity: Callable[[], int]
    """How many batches to keep under way."""


@contextlib.contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    if count == 1 or multiprocessing.current_process().daemon:  # Python allows a daemon no children
        yield Workers(_run_here, lambda: 1)
        return
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    method = "fork" if can_fork() else "spawn"
    pool = ProcessPoolExecutor(count, multiprocessing.get_context(method), _follow_parent, (os.getpid(),))
    try:
        with no_compiling() if can_fork() else _without_main_script():
            for _ in range(count):  # so that they all start in here
                pool.submit(int)
        yield Workers(lambda batch: pool.submit(run_batch, batch), lambda: 2 * count)
    except BrokenProcessPool:
        raise RunError("a worker process was killed; run the sweep again, and it resumes") from None
    finally:
        # What still runs was only started in case it would be needed.
        for process in list(pool._processes.values()):
            process.kill()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('a scheduler needs Dask; install teflow with its "dask" extra') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    executor = client.get_executor(pure=False)
    try:
        yield Workers(
            lambda batch: executor.submit(run_batch, batch),
            lambda: 2 * max(1, sum(client.nthreads().values())),
        )
    except Exception as error:
        # What Dask raises once its scheduler has gone depends on the moment.
        is_lost = client.status != "running" or isinstance(error, CancelledError)
        if not (is_lost or isinstance(error, OSError | KilledWorker | ImportError)):
            raise
        cause = f"its scheduler at {address} was lost" if is_lost else error
        raise RunError(f"the Dask cluster failed ({cause}); run the sweep again, and it resumes") from None
    finally:
        with contextlib.suppress(Exception):  # likewise
            client.close()


@contextlib.contextmanager
def _without_main_script() -> Iterator[None]:
    """A spawned worker needs nothing of the user's script, but would run it again, and the sweep with it."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _run_here(batch: Batch) -> Future[Tally]:
    future: Future[Tally] = Future()
    future.set_result(run_batch(batch))
    return future


def _follow_parent(parent: int) -> None:
    def watch() -> None:
        process = multiprocessing.parent_process()  # on Windows, getppid outlives the parent
        while os.getppid() == parent and process and process.is_alive():
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
