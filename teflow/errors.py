"""The two ways a run goes wrong, and the wording that error messages share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any


class TeflowError(Exception):
    """An error whose message is complete on one line and needs no traceback."""

    trace: str = ""
    """If a user's own code failed: the traceback from there on, whichever process it ran in."""


class InputError(TeflowError, ValueError):
    """The user's input cannot work. The command line exits with 2."""


class RunError(TeflowError):
    """A valid run failed. The command line exits with 1."""

    result: Any = None
    """From `Scenario.run`, the Result up to the failure."""


class CutShortError(RunError):
    """A sink's input ended before its work was whole. That does not fail a run that was asked to end."""


class TeflowWarning(UserWarning):
    """The run goes on, but perhaps not as the user meant."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, or else all of them."""
    known = list(choices)
    if close := difflib.get_close_matches(word.lower()[:100], known, n=1):
        return f"did you mean {close[0]!r}?"
    if not known:
        return "there are none"
    return "choose from " + ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")


def check_names(where: str, names: Iterable[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{where}: there is no {name!r}; {suggest(name, known)}")


_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


def warn(message: str) -> None:
    if (held := _held.get()) is None:
        warnings.warn(message, TeflowWarning, stacklevel=2)
    elif message not in held:
        held.append(message)


def announce(line: str) -> None:
    """On standard error, in place of any progress bar, which is drawn again below it."""
    with suppress(AttributeError, OSError, ValueError):  # nobody may be listening
        print("\r\x1b[K" * sys.stderr.isatty() + line, file=sys.stderr, flush=True)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's, each once. `warnings.catch_warnings` would take every thread's, and the application's."""
    token = _held.set(held := list[str]())
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def trying_to(action: str, kind: type[TeflowError] = InputError) -> Iterator[None]:
    """Turn the system's refusal into "cannot ACTION: REASON"."""
    try:
        yield
    except OSError as error:
        raise kind(f"cannot {action}: {error.strerror}") from None


@contextmanager
def within(*places: str) -> Iterator[None]:
    """Begin the message of an InputError with where it arose: a file, a table, a key."""
    try:
        yield
    except InputError as error:
        raise InputError(": ".join([*filter(None, places), str(error)])) from None
