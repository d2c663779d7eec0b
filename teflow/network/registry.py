"""Finds a block's class from the `type` in a flowgraph file."""

from teflow import blocks
from teflow.errors import InputError, suggest
from teflow.network.nodes import Destination, Relay, Source
from teflow.runtime import Block


def library() -> dict[str, type[Block]]:
    classes = [getattr(blocks, name) for name in blocks.__all__] + [Source, Relay, Destination]
    return {block.type_name(): block for block in classes}


def find_block(type_name: str) -> type[Block]:
    known = library()
    if type_name not in known:
        raise InputError(f"no block type is called {type_name!r}; {suggest(type_name, known)}")
    return known[type_name]
