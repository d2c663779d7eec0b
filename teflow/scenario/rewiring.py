"""What a flowgraph file does to a graph: blocks that it replaces, tunes, adds or splices in, and connections."""

import difflib
from collections.abc import Callable, Collection
from typing import Annotated, Any, NamedTuple, Protocol

from pydantic import BeforeValidator, ConfigDict, model_validator

from teflow._support.plugins import name_of
from teflow._support.settings import Settings
from teflow.errors import InputError, warn, within
from teflow.runtime import Block, Composite, Flowgraph
from teflow.runtime.flowgraph import End, replace_each
from teflow.runtime.names import check_name, matches, matching
from teflow.runtime.ports import Port
from teflow.runtime.substitution import Maker, make_block

TypeName = Annotated[str, BeforeValidator(name_of)]
Finder = Callable[[str], Maker]
_ARROWS = ("→", "=>")


class Replacement(Settings):
    """[replace]: the block that takes another's place. Other keys are its parameters."""

    model_config = ConfigDict(extra="allow")

    type: TypeName
    """A block of the library, a flowgraph file such as "selector.toml", or "module:Name" for your own class or
    function, which runs that module's code."""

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


class Wiring(Protocol):
    """The keys of a flowgraph file that make and join blocks."""

    blocks: dict[str, BlockEntry]
    replace: dict[str, Replacement]
    disconnect: list[str]
    connections: list[str]


class Enclosure(Composite):
    """A composite that a file fills. The names in that file are those of the blocks inside, and of its ports."""

    def configure(self) -> None:
        self._changed: list[tuple[str, Maker | None, Replacement | BlockEntry]] = []
        self._wired: list[str] = []
        """The blocks that its connections and splices name."""


class _Change(NamedTuple):
    """An entry of [replace], or one of [blocks] without a type."""

    table: str
    pattern: str
    entry: Replacement | BlockEntry


def rewire(graph: Flowgraph, wiring: Wiring, find: Finder, enclosure: Enclosure | None = None) -> None:
    """`find` knows the types. The `enclosure` is the composite that is being built, if the file is an included one."""
    if not enclosure:
        _warn_of_misspelt_nodes(graph, wiring.blocks)
    rewirer = _Rewirer(graph, wiring, find, enclosure)
    typed = {name: entry for name, entry in wiring.blocks.items() if entry.type}
    splices = {name: entry for name, entry in typed.items() if entry.before or entry.after}
    rewirer.change_what_is_there()
    rewirer.add({name: entry for name, entry in typed.items() if name not in splices})
    # What the file's own connections feed can be spliced into only after them.
    with within("connections"):
        named = {end.partition(".")[0] for chain in wiring.connections for end in _ends(chain)}
    late = {
        name
        for name, entry in splices.items()
        if (entry.before or entry.after or "").partition(".")[0] in named
    }
    for name in splices:
        if name not in late:
            rewirer.splice(name, splices[name])
    if not late:
        rewirer.refuse_idle_changes()  # a forgotten type is the cause, and a failed connection the symptom
    for chain in wiring.disconnect:
        with within("disconnect"):
            graph.disconnect(*map(rewirer.end, _ends(chain, most=2)))
    for chain in wiring.connections:
        with within("connections"):
            graph.connect(*map(rewirer.end, _ends(chain)))
    for name in splices:
        if name in late:
            rewirer.splice(name, splices[name])
    rewirer.refuse_idle_changes()
    for name in rewirer.ports:
        if name not in named:
            raise InputError(f"ports.{name}: nothing is connected to it; name it in connections")


class _Rewirer:
    """Places a file's blocks. A change is made as soon as the blocks that it names are there."""

    def __init__(self, graph: Flowgraph, wiring: Wiring, find: Finder, enclosure: Enclosure | None) -> None:
        self._graph, self._find, self._enclosure = graph, find, enclosure
        self._prefix = f"{enclosure.name}/" if enclosure else ""
        self.ports = {port.name: port for port in enclosure.ports(Port)} if enclosure else {}
        changes = [_Change("replace", *each) for each in wiring.replace.items()]
        changes += [_Change("blocks", name, entry) for name, entry in wiring.blocks.items() if not entry.type]
        # A composite is built anew when it changes, so it goes before the blocks inside it.
        self._changes = sorted(changes, key=lambda each: each.pattern.count("/"))
        self._idle = set(range(len(changes)))
        """The changes that have met no block so far."""
        self._of_the_network: set[int] = set()
        """Those that met one of the network's. Of the file's own blocks, they reach only those in included files."""

    def change_what_is_there(self) -> None:
        if not self._enclosure:
            self._change(set(self._graph.blocks))
            self._of_the_network = set(range(len(self._changes))) - self._idle

    def add(self, entries: dict[str, BlockEntry]) -> None:
        for name, entry in entries.items():
            with within(f"blocks.{name}"):
                maker = self._find(entry.type or "")
                block = make_block(maker, _parameters(self._graph, entry), self._graph.shared)
                self._graph.add(block, name, entry.node)
        self._change(entries)

    def splice(self, name: str, entry: BlockEntry) -> None:
        with within(f"blocks.{name}"):
            maker, parameters = self._find(entry.type or ""), _parameters(self._graph, entry)
            before, after = (self.end(each) if each else None for each in (entry.before, entry.after))
            placed = self._graph.splice(maker, name, before=before, after=after, **parameters)
            _move(self._graph, placed, entry.node)
        self._change([block.name.removeprefix(self._prefix) for block in placed])

    def end(self, text: str) -> End:
        """What a name in the file means to the graph."""
        if not self._enclosure:
            return text
        name, dot, _ = text.strip().partition(".")
        if name in self.ports:
            if dot:
                raise InputError(f"{name} is a port, and no block; write {name} alone")
            return self.ports[name]
        is_there = self._prefix + name in self._graph.blocks
        names = [name] if is_there else matching(name, [*self._names(), *self.ports])
        self._enclosure._wired += [self._prefix + each for each in names]
        return self._prefix + text.strip()

    def refuse_idle_changes(self) -> None:
        for index in sorted(self._idle):
            table, pattern, _ = self._changes[index]
            is_new = table == "blocks" and not set(pattern) & set("*/")
            with within(f"{table}.{pattern}", "type is required for a new block" * is_new):
                matching(pattern, self._names())
                raise InputError("its block comes only from a later change; put that one first")

    def _names(self) -> list[str]:
        return [
            name.removeprefix(self._prefix) for name in self._graph.blocks if name.startswith(self._prefix)
        ]

    def _change(self, roots: Collection[str]) -> None:
        """Make the changes that name these blocks, or blocks inside them."""
        for index, (table, pattern, entry) in enumerate(self._changes):
            with within(f"{table}.{pattern}"):
                if isinstance(entry, BlockEntry) and (entry.before or entry.after):
                    raise InputError("a spliced block needs a type")
                found = [name for name in matches(pattern, self._names()) if name.partition("/")[0] in roots]
                if index in self._of_the_network:
                    found = [name for name in found if "/" in pattern and self._is_included(name)]
                if found:
                    self._replace(found, entry)
                    self._idle.discard(index)

    def _is_included(self, name: str) -> bool:
        return isinstance(self._graph.blocks[self._prefix + name.partition("/")[0]], Enclosure)

    def _replace(self, names: list[str], entry: Replacement | BlockEntry) -> None:
        names = [self._prefix + name for name in names]
        maker = self._find(entry.type) if entry.type else None
        if self._enclosure:
            self._enclosure._changed += [(name, maker, entry) for name in names]
        _replace(self._graph, names, maker, entry)


def _replace(
    graph: Flowgraph, names: list[str], maker: Maker | None, entry: Replacement | BlockEntry
) -> None:
    placed = replace_each(graph, names, maker, _parameters(graph, entry))
    _move(graph, placed, entry.node if isinstance(entry, BlockEntry) else None)
    for block in placed:
        if isinstance(block, Composite) and not maker:
            _restore(graph, block.name)


def _restore(graph: Flowgraph, name: str) -> None:
    """New parameters build a composite anew. What the files around it had changed inside it is changed again."""
    outer = name
    while outer := outer.rpartition("/")[0]:
        if isinstance(enclosure := graph.blocks[outer], Enclosure) and enclosure not in graph._building:
            if wired := [each for each in enclosure._wired if each.startswith(f"{name}/")]:
                raise InputError(
                    f"the file of {outer} connects to {wired[0]}, so only that file can set the parameters"
                    f" of {name}; pass them down from its own [parameters]"
                )
            for inner, maker, entry in enclosure._changed:
                if inner.startswith(f"{name}/"):
                    _replace(graph, [inner], maker, entry)


def _warn_of_misspelt_nodes(graph: Flowgraph, entries: dict[str, BlockEntry]) -> None:
    """A new name makes a new node, which is seldom meant if it is all but one of the network's."""
    known = sorted(set(graph.nodes.values()))
    for name, entry in entries.items():
        node = entry.node
        if node and node not in known and (close := difflib.get_close_matches(node.lower(), known, 1, 0.75)):
            warn(f"blocks.{name}: node = {node!r} makes a new node; did you mean {close[0]!r}?")


def _move(graph: Flowgraph, blocks: list[Block], node: str | None) -> None:
    """With the blocks inside them, but for those to which an included file gives a node of their own."""
    if node:
        check_name(node)
        for outer in blocks:
            home = graph.nodes[outer]
            for name, block in graph.blocks.items():
                stays = isinstance(outer, Enclosure) and graph.nodes[block] != home
                if f"{name}/".startswith(f"{outer.name}/") and not stays:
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
    ends = [end.strip().partition(" in ")[0].strip() for end in chain.split("->")]
    if not all(ends) or not 2 <= len(ends) <= (most or len(ends)):
        raise InputError(f'{chain!r:.80} is not a connection; write it as "first -> second"')
    return ends
