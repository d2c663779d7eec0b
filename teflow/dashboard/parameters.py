"""The blocks' live parameters, as fields on the page."""

import contextlib
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

import numpy as np

from teflow._support.settings import takes_text
from teflow._support.text import parse_toml_value
from teflow.errors import InputError, suggest
from teflow.launching.launcher import Session
from teflow.runtime import Block, Composite, Flowgraph
from teflow.runtime.block import live_parameters

_LONGEST_TEXT = 200


class Parameters:
    """Those of the blocks that run on this host."""

    def __init__(self, graph: Flowgraph, only_node: str | None) -> None:
        self._nodes = dict(graph.nodes)
        self._blocks = {
            name: block
            for name, block in graph.blocks.items()
            if block.live and not isinstance(block, Composite) and only_node in (None, graph.nodes[block])
        }

    def describe(self) -> Iterator[dict[str, Any]]:
        for name, block in self._blocks.items():
            for key, field in block.parameters().model_fields.items():
                if key in block.live:
                    yield {
                        "node": self._nodes[block],
                        "block": name,
                        "key": key,
                        "description": field.description or "",
                        "choices": _choices(field.annotation),
                    }

    def values(self, session: Session | None) -> dict[str, dict[str, str]]:
        """As a user would type them."""
        return {
            name: {key: spell(value) for key, value in _live(block, session).items()}
            for name, block in self._blocks.items()
        }

    def change(self, session: Session, name: str, key: str, typed: str) -> str:
        """The block checks the value, as it would in a flowgraph file. Returns what has changed, in words."""
        if name not in self._blocks:
            known = suggest(name, self._blocks)
            raise InputError(f"no block with live parameters on this host is called {name!r:.80}; {known}")
        value: Any = typed.strip()
        if not takes_text(self._blocks[name].parameters(), [key]):
            with contextlib.suppress(InputError):  # such as 100 kHz, which the block reads
                value = parse_toml_value(typed)
        try:
            session.set(name, **{key: value})
        except InputError:
            raise
        except Exception as error:  # in a user's `configure`, which has been tried on a copy of the block
            raise InputError(f"{name}: {type(error).__name__}: {error}") from None
        return f"{name}.{key} = {spell(session.settings(name)[key])}"


def _live(block: Block, session: Session | None) -> dict[str, Any]:
    return session.settings(block.name) if session else live_parameters(block)


def _choices(kind: Any) -> list[str]:
    values = (False, True) if kind is bool else get_args(kind) if get_origin(kind) is Literal else ()
    return [spell(value) for value in values]


def spell(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        parts = [spell(each) for each in value[:_LONGEST_TEXT]]
        quoted = [f'"{a}"' if isinstance(b, str | complex) else a for a, b in zip(parts, value, strict=False)]
        text = f"[{', '.join(quoted)}]"
    elif isinstance(value, bool):
        text = str(value).lower()
    elif isinstance(value, float | complex):
        text = f"{value if value.imag else value.real + 0.0:.10g}"
    else:
        text = "" if value is None else str(value)
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"
