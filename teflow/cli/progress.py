"""The terminal: a console for users' text, and a progress bar on stderr."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


def plain_console(stderr: bool = False) -> Console:
    """Without markup, since it prints users' names and paths."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


class ShareBar:
    """Redrawn only on request: a thread of its own would be unsafe to fork under."""

    def __init__(self) -> None:
        console = plain_console(stderr=True)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not console.is_terminal,
        )
        self._task = self._bar.add_task("preparing", total=None)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def show(self, label: str, share: float | None) -> None:
        total = None if share is None else 1.0
        self._bar.update(self._task, description=label, completed=share or 0, total=total, refresh=True)
