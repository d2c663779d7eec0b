"""Building a graph: blocks, their names and nodes, and the connections between their ports."""

import itertools
from collections.abc import Iterable
from typing import Any, TypeVar

from teflow._support.clashes import Use, check_apart
from teflow.errors import InputError, suggest
from teflow.runtime.block import Block, Composite
from teflow.runtime.edges import MAX_NESTING, Edges
from teflow.runtime.names import check_name, matching
from teflow.runtime.plan import Edge, Plan, make_plan
from teflow.runtime.ports import In, MessageIn, MessageOut, Out, Port, StreamPort
from teflow.runtime.scheduler import Scheduler, Statistics
from teflow.runtime.substitution import Maker, counterpart, make_block
from teflow.runtime.taps import Tap

B = TypeVar("B", bound=Block)
End = Block | Port | str
"""A port, a block (meaning its first port), or the name of either: "gain", "gain.output"."""


class Flowgraph:
    """Blocks and their connections.

    graph = Flowgraph()
    graph.connect(VectorSource([1, 2, 3]), Gain(db=6), sink := VectorSink())
    graph.run()
    """

    def __init__(self) -> None:
        self.blocks: dict[str, Block] = {}
        """By name. A block inside a composite is called "composite/block"."""
        self.nodes: dict[Block, str] = {}
        """The node that each block belongs to. A launcher gives each node a process or a thread."""
        self.dispensable: set[str] = set()
        """Optional nodes: the run goes on without them, should they die."""
        self.shared: dict[str, Any] = {}
        """Parameters that a block gets without being told, if the graph makes it: a network's `frame`."""
        self._read: list[Use] = []
        self._written: list[Use] = []
        self._elsewhere: set[str] = set()
        self._edges = Edges()
        self._building: list[Composite] = []

    def add(self, block: B, name: str | None = None, node: str | None = None) -> B:
        """Add a block, and return it. `connect` does so by itself.

        Args:
            block: The block.
            name: By default one made from its type.
            node: Where it runs. By default with the composite that is being built, or in "main".
        """
        for word in (name, node):
            if word is not None:
                check_name(word)
        parent = self._building[-1] if self._building else None
        wanted = self._prefix + (name or block.type_name())
        if name and wanted in self.blocks and block not in self.nodes:
            raise InputError(f"two blocks are called {wanted!r}")
        candidates = itertools.chain([wanted], (f"{wanted}{number}" for number in itertools.count(2)))
        free = next(each for each in candidates if each not in self.blocks)
        self._place(block, free, node or (self.nodes[parent] if parent else "main"))
        return block

    def connect(self, *chain: End) -> None:
        """Connect each block or port to the next. An output may feed many inputs.

        Args:
            chain: Blocks, ports, or their names.
        """
        for source, target in itertools.pairwise(chain):
            self._edges.made.append(self._edge(source, target))

    def disconnect(self, source: End, target: End) -> None:
        """Remove a connection, as it was made or as `teflow show` prints it.

        Args:
            source: Where it begins. If two blocks' first ports are not connected, all between them go.
            target: Where it ends.
        """
        ends = self._find(source), self._find(target)
        pairs = list(itertools.product(self._candidates(ends[0], True), self._candidates(ends[1], False)))
        first = self._edge(source, target)
        if not (self._edges.remove(first) or [pair for pair in pairs if self._edges.remove(pair)]):
            raise InputError(f"{first[0]} is not connected to {first[1]}; {self._edges.describe(*first)}")

    def replace(self, name: str, block: Maker | None = None, /, **parameters: Any) -> list[Block]:
        """Put a new block in the place of each that matches, and return the new ones.

        Each keeps the name, the node, the connections, and every parameter that it shares with the old block.

        Args:
            name: A block's name, or a pattern such as "relay*/forwarder".
            block: A block, a class or a function. With None, only the parameters change.
            parameters: For the new block.
        """
        return replace_each(self, matching(name, self.blocks), block, parameters)

    def splice(
        self,
        block: Maker,
        name: str | None = None,
        /,
        *,
        before: End | None = None,
        after: End | None = None,
        **parameters: Any,
    ) -> list[Block]:
        """Put a block into a stream, in the node of the port that is named, and return the new blocks.

        Args:
            block: A block, a class or a function.
            name: With a pattern, each block's name is that of its neighbour and then this.
            before: An input: whatever feeds it goes through the block first. A name may be a pattern.
            after: An output: all that it feeds gets it through the block. A name may be a pattern.
            parameters: For the new block.
        """
        if (before is None) == (after is None):
            raise InputError("a spliced block needs either before or after")
        place: Any = before or after
        placed: list[Block] = []
        for port in self.ports(place, sending=before is None):
            new = make_block(block, parameters, self.shared, fresh=bool(placed))
            others = self._edges.fed_by(port) if before is None else self._edges.feeding(port)
            if before is not None and len(others) != 1:
                feeds = " and ".join(map(str, others)) or "nothing"
                raise InputError(f"{port} is fed by {feeds}; a block can be spliced only into one stream")
            several = isinstance(place, str) and "*" in place
            neighbour = port.block.name.removeprefix(self._prefix).replace("/", "_")
            label = f"{neighbour}_{name or new.type_name()}" if several else name
            self.add(new, label, self.nodes[port.block])
            entry, exit = self._edge(new, new)[::-1]
            edges = self._edges.made
            for i, (source, target) in enumerate(edges):
                if before is None and source is port:
                    edges[i] = exit, target
                elif after is None and target is port:
                    edges[i] = exit, port
            edges.append((port if before is None else others[0], entry))
            placed.append(new)
        return placed

    def ports(self, end: End, sending: bool = True) -> list[Port]:
        """The output, or input, that a name stands for; with a pattern, one for each block.

        Args:
            end: Such as "destination.symbols" or "relay*/forwarder".
            sending: Whether outputs are meant.
        """
        ends = [end]
        if isinstance(end, str):
            pattern, dot, port = end.strip().partition(".")
            ends = [f"{name}{dot}{port}" for name in matching(pattern, self.blocks)]
        found = [self._candidates(self._find(each), sending)[:1] for each in ends]
        if not all(found):
            raise InputError(f"{ends[found.index([])]} {'gives no output' if sending else 'takes no input'}")
        return [ports[0] for ports in found]

    def feeds(self, port: Port) -> list[Port]:
        """What is connected to an input.

        Args:
            port: The input.
        """
        return self._edges.feeding(port)

    def plan(self) -> Plan:
        """Dissolve the composites and check every connection, and that no file is written that has another use."""
        blocks = [block for block in self.blocks.values() if not isinstance(block, Composite)]
        if not blocks:
            raise InputError("the flowgraph has no blocks")
        check_files(self)
        place_taps(self)
        return make_plan(blocks, self._edges.dissolved(strict=True))

    def run(self) -> Statistics:
        """Run every block on this thread until the streams end, and return each one's counters, report and node."""
        statistics = Scheduler(self.plan()).run()
        return {name: values | {"node": self.nodes[self.blocks[name]]} for name, values in statistics.items()}

    @property
    def _prefix(self) -> str:
        """Of the names inside the composite that is being built."""
        return f"{self._building[-1].name}/" if self._building else ""

    def _place(self, block: Block, name: str, node: str) -> None:
        if block in self.nodes:
            raise InputError(f"{block.name} is in the graph already")
        block.name, self.blocks[name], self.nodes[block] = name, block, node
        if isinstance(block, Composite):
            if len(self._building) == MAX_NESTING:
                raise InputError(f"{block.type_name()} nests more than {MAX_NESTING} composites deep")
            self._building.append(block)
            try:
                block.build(self)
            finally:
                self._building.pop()

    def _swap(self, old: Block, new: Block) -> None:
        """Nothing changes unless the new block has a port for every stream that flows."""
        inner = {block for name, block in self.blocks.items() if name.startswith(f"{old.name}/")}
        ports = {port: counterpart(port, new) for port in old.ports(Port)}
        for source, target in self._edges.made if isinstance(old, Composite) else self._edges.dissolved():
            for own, other in (source, target), (target, source):
                if own in ports and not ports[own] and other.block not in inner:
                    kind = "feeds" if own is source else "is fed by"
                    raise InputError(
                        f"{new.type_name()} has no port in the place of {own}, which {kind} {other}"
                    )
        if new in self.nodes:
            raise InputError(f"{new.name} is in the graph already")
        self._edges.rewrite(lambda port: None if port.block in inner else ports.get(port, port))
        for block in inner:
            del self.blocks[block.name], self.nodes[block]
        self._place(new, old.name, self.nodes.pop(old))

    def _edge(self, first: End, second: End) -> Edge:
        ends = self._find(first), self._find(second)
        sources, targets = self._candidates(ends[0], sending=True), self._candidates(ends[1], sending=False)
        for source, target in itertools.product(sources, targets):
            if isinstance(source, StreamPort) == isinstance(target, StreamPort):
                return source, target
        names = [end.name if isinstance(end, Block) else str(end) for end in ends]
        if sources and targets:
            names = [str(sources[0]), str(targets[0])]
            cause = "one carries a stream and the other messages"
        else:
            cause = f"{names[1]} takes no input" if sources else f"{names[0]} gives no output"
        raise InputError(f"cannot connect {names[0]} to {names[1]}: {cause}")

    def _candidates(self, end: Block | Port, sending: bool) -> list[Port]:
        block = end if isinstance(end, Block) else end.block
        if block not in self.nodes:
            self.add(block)
        # Seen from within a composite, its inputs send and its outputs receive.
        if self._building and block is self._building[-1]:
            sending = not sending
        kinds = (Out, MessageOut) if sending else (In, MessageIn)
        ports = block.ports(Port) if isinstance(end, Block) else [end]
        return [port for kind in kinds for port in ports if isinstance(port, kind)]

    def _find(self, end: End) -> Block | Port:
        if not isinstance(end, str):
            if not isinstance(end, Block | Port):
                raise InputError(f"{end!r:.80} is neither a block nor a port")
            return end
        name, _, port_name = end.strip().partition(".")
        if name not in self.blocks:
            raise InputError(f"no block is called {name!r}; {suggest(name, self.blocks)}")
        if not port_name:
            return self.blocks[name]
        ports = {port.name: port for port in self.blocks[name].ports(Port)}
        if port_name not in ports:
            raise InputError(f"{name} has no port {port_name!r}; {suggest(port_name, ports)}")
        return ports[port_name]


def replace_each(
    graph: Flowgraph, names: list[str], block: Maker | None, parameters: dict[str, Any]
) -> list[Block]:
    placed: list[Block] = []
    for name in names:
        if old := graph.blocks.get(name):  # it is gone if it was inside an earlier one
            new = make_block(block or type(old), parameters, graph.shared, old, fresh=bool(placed))
            graph._swap(old, new)
            placed.append(new)
    return placed


def note_files(
    graph: Flowgraph, read: Iterable[Use] = (), written: Iterable[Use] = (), elsewhere: Iterable[str] = ()
) -> None:
    """Tell a graph of the files that its run uses beside its blocks', and of the nodes that have other disks."""
    graph._read += read
    graph._written += written
    graph._elsewhere |= set(elsewhere)


def place_taps(graph: Flowgraph) -> None:
    """Move each block that taps a stream to the node that sends it, so that the stream crosses no link for it."""
    if any(isinstance(target, Tap) for _, target in graph._edges.made):
        edges = graph._edges.dissolved()
        graph.nodes |= {to.block: graph.nodes[out.block] for out, to in edges if isinstance(to, Tap)}


def check_files(graph: Flowgraph) -> None:
    here = [
        block
        for block, node in graph.nodes.items()
        if node not in graph._elsewhere and not isinstance(block, Composite)
    ]
    check_apart(
        [*(Use(block.name, each) for block in here for each in block.files_read()), *graph._read],
        [*(Use(block.name, each) for block in here for each in block.files_written()), *graph._written],
    )
