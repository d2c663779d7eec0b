"""What a flowgraph file does to a graph: blocks that it replaces, tunes, adds or splices in, and connections."""

import difflib
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, model_validator

from teflow._support.plugins import name_of
from teflow._support.settings import Settings
from teflow.errors import InputError, warn, within
from teflow.runtime import Block, Flowgraph
from teflow.runtime.names import check_name
from teflow.runtime.substitution import make_block
from teflow.scenario.registry import find_maker

TypeName = Annotated[str, BeforeValidator(name_of)]
_ARROWS = ("→", "=>")


class Replacement(Settings):
    """[replace]: the block that takes another's place. Other keys are its parameters."""

    model_config = ConfigDict(extra="allow")

    type: TypeName
    """A block of the library, or "module:Name" for your own class or function, which runs that module's code."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_type_alone(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {"type": value}


class BlockEntry(Settings):
    """[blocks.NAME]: one block. Other keys are its parameters."""

    model_config = ConfigDict(extra="allow")

    type: TypeName | None = None
    """As in [replace]. Without it, the table sets parameters of the blocks that NAME matches."""
    node: str | None = None
    """Blocks of one node share a process. A spliced block runs with its neighbour."""
    before: str | None = None
    """Splices the block in ahead of this input, whatever feeds it. It may be a pattern."""
    after: str | None = None
    """Splices the block in behind this output."""


def rewire(
    graph: Flowgraph,
    replace: dict[str, Replacement],
    entries: dict[str, BlockEntry],
    disconnect: list[str],
    connections: list[str],
) -> None:
    _warn_of_misspelt_nodes(graph, entries)
    changes: list[tuple[str, str, Replacement | BlockEntry]] = [
        ("replace", *each) for each in replace.items()
    ]
    changes += [("blocks", name, entry) for name, entry in entries.items() if not entry.type]
    # A composite is built anew when it changes, so it goes before the blocks inside it.
    for table, name, change in sorted(changes, key=lambda each: each[1].count("/")):
        with within(f"{table}.{name}"):
            _change(graph, name, change)
    splices = {name: entry for name, entry in entries.items() if entry.type and _is_splice(entry)}
    for name, entry in entries.items():
        if entry.type and name not in splices:
            with within(f"blocks.{name}"):
                graph.add(
                    make_block(find_maker(entry.type), _parameters(graph, entry), graph.shared),
                    name,
                    entry.node,
                )
    # What the file's own connections feed can be spliced into only after them.
    with within("connections"):
        named = {end.partition(".")[0] for chain in connections for end in _ends(chain)}
    late = {
        name
        for name, entry in splices.items()
        if (entry.before or entry.after or "").partition(".")[0] in named
    }
    for name in splices:
        if name not in late:
            _splice(graph, name, splices[name])
    for chain in disconnect:
        with within("disconnect"):
            graph.disconnect(*_ends(chain, most=2))
    for chain in connections:
        with within("connections"):
            graph.connect(*_ends(chain))
    for name in splices:
        if name in late:
            _splice(graph, name, splices[name])


def _warn_of_misspelt_nodes(graph: Flowgraph, entries: dict[str, BlockEntry]) -> None:
    """A new name makes a new node, which is seldom meant if it is all but one of the network's."""
    known = sorted(set(graph.nodes.values()))
    for name, entry in entries.items():
        node = entry.node
        if node and node not in known and (close := difflib.get_close_matches(node.lower(), known, 1, 0.75)):
            warn(f"blocks.{name}: node = {node!r} makes a new node; did you mean {close[0]!r}?")


def _change(graph: Flowgraph, name: str, change: Replacement | BlockEntry) -> None:
    if isinstance(change, BlockEntry) and (change.before or change.after):
        raise InputError("a spliced block needs a type")
    if isinstance(change, BlockEntry) and "*" not in name and name not in graph.blocks:
        with within("type is required for a new block"):
            graph.ports(name)
    made = graph.replace(name, find_maker(change.type) if change.type else None, **_parameters(graph, change))
    _move(graph, made, change.node if isinstance(change, BlockEntry) else None)


def _is_splice(entry: BlockEntry) -> bool:
    return bool(entry.before or entry.after)


def _splice(graph: Flowgraph, name: str, entry: BlockEntry) -> None:
    assert entry.type
    with within(f"blocks.{name}"):
        place = {"before": entry.before, "after": entry.after}
        _move(
            graph,
            graph.splice(find_maker(entry.type), name, **place, **_parameters(graph, entry)),
            entry.node,
        )


def _move(graph: Flowgraph, blocks: list[Block], node: str | None) -> None:
    if node:
        check_name(node)
        for name, block in graph.blocks.items():
            if any(name == each.name or name.startswith(f"{each.name}/") for each in blocks):
                graph.nodes[block] = node


def _parameters(graph: Flowgraph, entry: Replacement | BlockEntry) -> dict[str, Any]:
    parameters = dict(entry.model_extra or {})
    own, shared = parameters.get("frame"), graph.shared.get("frame")
    if isinstance(own, dict) and shared and _differs(type(shared), own, shared):
        warn(
            "a block has a frame of its own that differs from the network's; leave it out to get the network's"
        )
    return parameters


def _differs(model: Any, keys: dict[str, Any], other: Any) -> bool:
    try:
        return bool(model(**keys).model_dump() != other.model_dump())
    except ValueError:
        return False  # the block will say what is wrong


def _ends(chain: str, most: int | None = None) -> list[str]:
    """Also as `teflow show` writes them: with => between nodes, and "in NODE" after a name."""
    for arrow in _ARROWS:
        chain = chain.replace(arrow, "->")
    ends = [end.partition(" in ")[0].strip() for end in chain.split("->")]
    if not all(ends) or not 2 <= len(ends) <= (most or len(ends)):
        raise InputError(f'{chain!r:.80} is not a connection; write it as "first -> second"')
    return ends
