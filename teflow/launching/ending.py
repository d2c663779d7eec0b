"""What asks a run to end before its streams do: a signal, or its duration."""

import contextlib
import enum
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar

_ECHO_SECONDS = 0.05
"""Signals this close together are one: `timeout` and `sudo` send each to the process and to its group."""
_SAVING_SECONDS = 5.0
"""So long after a run, a signal still waits for its files to be saved."""


class Stage(enum.IntEnum):
    """It only rises."""

    RUNNING = 0
    TIME_UP = 1
    """The sources end, and what is under way arrives."""
    INTERRUPTED = 2
    """The same, and then KeyboardInterrupt is raised."""
    STOPPED = 3
    """An interrupt that does not wait for what is under way."""


class Ending:
    def __init__(self) -> None:
        self.stage = Stage.RUNNING
        self.by_keyboard = False
        self._first_signal_at: float | None = None
        self._deferred_until = 0.0

    @property
    def interrupted(self) -> bool:
        return self.stage >= Stage.INTERRUPTED

    def reach(self, stage: Stage) -> None:
        self.stage = max(self.stage, stage)

    @contextlib.contextmanager
    def deferring(self) -> Iterator[None]:
        """Only note signals, lest they cut the clean-up short."""
        self._deferred_until = math.inf
        try:
            yield
        finally:
            self._deferred_until = time.monotonic() + _SAVING_SECONDS

    def _on_signal(self, number: int, _: object) -> None:
        if (now := time.monotonic()) > self._deferred_until:
            raise KeyboardInterrupt
        self.by_keyboard |= number == signal.SIGINT
        if self._first_signal_at is None:
            self._first_signal_at = now
            self.reach(Stage.INTERRUPTED)
        # A terminal that closes hangs up more than once, and nobody is there to be in a hurry.
        elif number in (signal.SIGINT, signal.SIGTERM) and now - self._first_signal_at > _ECHO_SECONDS:
            self.reach(Stage.STOPPED)


_current: ContextVar[Ending | None] = ContextVar("ending", default=None)


@contextlib.contextmanager
def heeding_signals() -> Iterator[Ending]:
    """Take over Ctrl-C, SIGTERM and a hang-up for one run. An application's own handlers stay.

    Whoever has work to do after the run enters this first, and the launcher then gets the same Ending.
    """
    if ending := _current.get():
        yield ending
        return
    with contextlib.ExitStack() as restore:
        restore.callback(_current.reset, _current.set(ending := Ending()))
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                number = getattr(signal, name, None)
                if number and signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    restore.callback(signal.signal, number, signal.signal(number, ending._on_signal))
        yield ending


def interrupt_with(statistics: object) -> KeyboardInterrupt:
    interrupt = KeyboardInterrupt()
    vars(interrupt).update(statistics=statistics, result=statistics)
    return interrupt
