"""Tables for notebooks."""

import html
from collections.abc import Iterable, Sequence
from typing import Any


def html_table(headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """Every value stays text."""
    head = "".join(f"<th>{html.escape(heading)}</th>" for heading in headings)
    body = "".join(
        f"<tr>{''.join(f'<td>{html.escape(_text(cell))}</td>' for cell in row)}</tr>" for row in rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _text(value: Any) -> str:
    return "–" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
