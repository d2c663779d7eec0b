"""Building a graph: blocks, their names and nodes, and the connections between their ports."""

import itertools
import re
from collections.abc import Iterator
from typing import TypeVar

from teflow.errors import InputError, suggest
from teflow.runtime.block import Block, Composite
from teflow.runtime.plan import Edge, Plan, make_plan
from teflow.runtime.ports import In, MessageIn, MessageOut, Out, Port, StreamPort
from teflow.runtime.scheduler import Scheduler, Statistics

B = TypeVar("B", bound=Block)
End = Block | Port | str
"""A port, a block (meaning its first port), or the name of either: "gain", "gain.output"."""

MAX_NESTING = 32
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_-]{0,63}")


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
        """Nodes that the run goes on without, should they die."""
        self._edges: list[Edge] = []
        self._building: list[Composite] = []

    def add(self, block: B, name: str | None = None, node: str | None = None) -> B:
        """Add a block. `connect` does so by itself, under a name made from the block's type."""
        if block in self.nodes:
            raise InputError(f"{block.name} is in the graph already")
        for word in (name, node):
            if word is not None and not _NAME.fullmatch(word):
                raise InputError(f"{word!r:.80} cannot be a name: use up to 64 letters, digits, - and _")
        parent = self._building[-1] if self._building else None
        wanted = (f"{parent.name}/" if parent else "") + (name or block.type_name())
        if name and wanted in self.blocks:
            raise InputError(f"two blocks are called {wanted!r}")
        candidates = itertools.chain([wanted], (f"{wanted}{number}" for number in itertools.count(2)))
        block.name = next(each for each in candidates if each not in self.blocks)
        self.blocks[block.name] = block
        self.nodes[block] = node or (self.nodes[parent] if parent else "main")
        if isinstance(block, Composite):
            if len(self._building) == MAX_NESTING:
                raise InputError(f"{block.type_name()} nests more than {MAX_NESTING} composites deep")
            self._building.append(block)
            try:
                block.build(self)
            finally:
                self._building.pop()
        return block

    def connect(self, *chain: End) -> None:
        """Connect each block or port to the next. An output may feed many inputs."""
        for source, target in itertools.pairwise(chain):
            self._edges.append(self._edge(source, target))

    def disconnect(self, source: End, target: End) -> None:
        edge = self._edge(source, target)
        if edge not in self._edges:
            raise InputError(f"{edge[0]} is not connected to {edge[1]}")
        self._edges.remove(edge)

    def plan(self) -> Plan:
        """Dissolve the composites and check every connection."""
        feeds: dict[Port, list[Port]] = {}
        for source, target in self._edges:
            feeds.setdefault(target, []).append(source)

        def origins(port: Port, depth: int = 0) -> Iterator[Port]:
            if not isinstance(port.block, Composite):
                yield port
            elif depth > 2 * MAX_NESTING:
                raise InputError(f"{port} feeds itself")
            elif port not in feeds and isinstance(port, StreamPort) and not port.optional:
                raise InputError(f"{port} is not connected")
            else:
                for source in feeds.get(port, []):
                    yield from origins(source, depth + 1)

        blocks = [block for block in self.blocks.values() if not isinstance(block, Composite)]
        if not blocks:
            raise InputError("the flowgraph has no blocks")
        edges = [
            (origin, target)
            for source, target in self._edges
            if not isinstance(target.block, Composite)
            for origin in origins(source)
        ]
        return make_plan(blocks, edges)

    def run(self) -> Statistics:
        """Run every block on this thread until the streams end, and return the blocks' counters."""
        return Scheduler(self.plan()).run()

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
