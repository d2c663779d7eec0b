"""The connections of a graph, as they were made and as they are once composites have dissolved."""

import itertools
from collections.abc import Callable, Iterator

from teflow.errors import InputError
from teflow.runtime.block import Composite
from teflow.runtime.plan import Edge
from teflow.runtime.ports import Port, StreamPort

MAX_NESTING = 32
MAX_PASSES = 200_000
"""Paths that part and join again double with each composite that they pass."""


class Edges:
    def __init__(self) -> None:
        self.made: list[Edge] = []
        self.cut: set[Edge] = set()
        """Dissolved connections that were removed, though the ones they pass through remain for others."""

    def dissolved(self, strict: bool = False) -> list[Edge]:
        """Between plain blocks. If `strict`, a composite's port that must be connected and is not is an error."""
        feeds: dict[Port, list[Port]] = {}
        for source, target in self.made:
            feeds.setdefault(target, []).append(source)

        steps = itertools.count()

        def origins(first: Port) -> Iterator[Port]:
            pending = [(first, 0)]
            while pending:
                port, depth = pending.pop()
                if not isinstance(port.block, Composite):
                    yield port
                elif depth > len(self.made):
                    raise InputError(f"{port} feeds itself")
                elif next(steps) > MAX_PASSES:
                    raise InputError(f"connections pass through composites more than {MAX_PASSES:,} times")
                elif strict and port not in feeds and isinstance(port, StreamPort) and not port.optional:
                    raise InputError(f"{port} is not connected")
                else:
                    pending += [(source, depth + 1) for source in reversed(feeds.get(port, []))]

        return [
            (origin, target)
            for source, target in self.made
            if not isinstance(target.block, Composite)
            for origin in origins(source)
            if (origin, target) not in self.cut or origin is source
        ]

    def remove(self, edge: Edge) -> bool:
        """Returns whether there was such a connection, made or dissolved."""
        if edge in self.made:
            self.made.remove(edge)
        elif edge in self.dissolved():
            self.cut.add(edge)
        else:
            return False
        return True

    def rewrite(self, change: Callable[[Port], Port | None]) -> None:
        """Put another port in the place of each, or with None drop its connections."""

        def changed(edges: list[Edge] | set[Edge]) -> list[Edge]:
            return [(a, b) for source, target in edges if (a := change(source)) and (b := change(target))]

        self.made, self.cut = changed(self.made), set(changed(self.cut))

    def feeding(self, port: Port) -> list[Port]:
        return [source for source, target in self.made if target is port]

    def fed_by(self, port: Port) -> list[Port]:
        return [target for source, target in self.made if source is port]

    def describe(self, source: Port, target: Port) -> str:
        """What each of two ports is connected to instead."""
        edges = self.made if isinstance(source.block, Composite) else self.dissolved()
        readers = [str(to) for each, to in edges if each is source]
        edges = self.made if isinstance(target.block, Composite) else self.dissolved()
        writers = [str(each) for each, to in edges if to is target]
        readers_text, writers_text = (
            ", ".join(each[:8]) + ", ..." * (len(each) > 8) or "nothing" for each in (readers, writers)
        )
        return f"{target} is fed by {writers_text}, and {source} feeds {readers_text}"
