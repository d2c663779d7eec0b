"""Ends a command as Ctrl-C would when its user has gone, so that every radio is closed."""

import contextlib
import os
import select
import signal
import sys
import threading


def interrupt_on_hang_up() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a script's background job inherits it ignored
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    # Without a terminal, ssh sends no signal. It only closes the command's pipes.
    if (
        "SSH_CONNECTION" in os.environ
        and hasattr(select, "poll")
        and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
    ):
        threading.Thread(target=_await_closed_pipe, daemon=True, name="hang-up").start()


def _await_closed_pipe() -> None:
    watcher = select.poll()
    with contextlib.suppress(OSError, ValueError):
        watcher.register(sys.stderr, 0)
        if any(event & (select.POLLERR | select.POLLHUP) for _, event in watcher.poll()):
            os.kill(os.getpid(), signal.SIGHUP)
