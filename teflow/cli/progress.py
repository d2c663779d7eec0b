"""The terminal: a console for users' text, and a progress bar on stderr."""

from collections.abc import Sequence
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Column, Table


def plain_console(stderr: bool = False) -> Console:
    """Without markup, since it prints users' names and paths."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def print_rows(rows: Sequence[Sequence[str]]) -> None:
    """In columns, of which the first holds labels."""
    if rows:
        rest = (Column(overflow="fold") for _ in rows[0][1:])
        table = Table.grid(Column(style="bold", no_wrap=True), *rest, padding=(0, 2))
        for row in rows:
            table.add_row(*row)
        plain_console().print(table)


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
