"""Finds a block's class from the `type` in a flowgraph file: teflow's own, an installed one, or a module's."""

import inspect
from importlib.metadata import entry_points
from typing import Any

from teflow import blocks
from teflow._support.plugins import guarded, load_named
from teflow.errors import InputError, suggest
from teflow.network.nodes import Destination, Relay, Source
from teflow.runtime import Block
from teflow.runtime.substitution import Maker, class_of

ENTRY_POINTS = "teflow.blocks"


def library() -> dict[str, type[Block]]:
    classes = [getattr(blocks, name) for name in blocks.__all__] + [Source, Relay, Destination]
    return {block.type_name(): block for block in classes}


def installed() -> dict[str, str]:
    """The types that other packages offer, and where each is. Nothing is imported."""
    own = library()
    return {entry.name: entry.value for entry in entry_points(group=ENTRY_POINTS) if entry.name not in own}


def find_maker(type_name: str) -> Maker:
    """From a name such as "gain", or from "[FOLDER/]MODULE:NAME", which may also be a plain function."""
    if ":" in type_name:
        return load_named(type_name, _checked)
    known = library()
    if type_name in known:
        return known[type_name]
    for entry in entry_points(group=ENTRY_POINTS, name=type_name):
        return guarded(f"{type_name} ({entry.value})", lambda: _checked(entry.load()))  # noqa: B023
    raise InputError(
        f"no block type is called {type_name!r:.80}; {suggest(type_name, [*known, *installed()])}"
    )


def find_block(type_name: str) -> type[Block]:
    return class_of(find_maker(type_name))


def _checked(value: Any) -> Maker:
    if isinstance(value, Block) or inspect.isfunction(value):
        return value
    if not (isinstance(value, type) and issubclass(value, Block) and value is not Block):
        raise InputError("it is neither a subclass of teflow.Block nor a function")
    value.parameters()  # a faulty declaration shows here
    return value
