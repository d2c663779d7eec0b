"""A scenario as Companion's blocks and wires. A network stays one block, so that its runs stay the same."""

import builtins
import itertools
import keyword
import re
from collections import Counter
from typing import Any

from pydantic import BaseModel

from teflow.runtime.ports import Port, StreamPort
from teflow.scenario.grc.document import Drawing, DrawnBlock, Wire
from teflow.scenario.grc.values import spell
from teflow.scenario.grc.vocabulary import (
    DRAWN_APART,
    NAME,
    NAMED_INPUT,
    NAMED_OUTPUT,
    ORDER,
    OTHER_BLOCK,
    PARAMETERS,
    PLACEMENT,
    PREFIX,
    REPLACEMENT,
    TABLES,
    count_id,
    parameter_id,
    ports_of,
    takes_many,
    text_keys,
)
from teflow.scenario.reading import names_flowgraph
from teflow.scenario.registry import find_block
from teflow.scenario.rewiring import _ends
from teflow.scenario.scenario import Scenario

FLOWGRAPH_ID = "teflow_flowgraph"
# Companion refuses Python's own names as IDs, and those of the members of GNU Radio's top_block.
_REFUSED_IDS = {
    *dir(builtins),
    *keyword.kwlist,
    *[
        "connect",
        "disconnect",
        "handle_sigint",
        "message_port_register_hier_in",
        "message_port_register_hier_out",
        "msg_connect",
        "msg_disconnect",
        "run",
        "start",
        "stop",
        "unlock",
        "wait",
        "self",
        "default",
        "gr",
        "sys",
        "signal",
        "math",
        "firdes",
        "window",
        "ArgumentParser",
        "eng_float",
        "intx",
        "eng_notation",
    ],
    FLOWGRAPH_ID,
}


def draw(scenario: Scenario, tables: dict[str, Any]) -> Drawing:
    """`tables` are the scenario's, with their paths as the file should have them."""
    canvas = _Canvas()
    for name, entry in tables.get("blocks", {}).items():
        canvas.add_entry(name, entry)
    for name, entry in tables.get("replace", {}).items():
        canvas.add(REPLACEMENT, name, _with_parameters_apart(entry, ("type",)))
    _add_tables(canvas, tables)
    graph = scenario.build()
    for chain in scenario.connections:
        for source, target in itertools.pairwise(_ends(chain)):
            canvas.connect(*graph._edge(source, target))
    return Drawing(canvas.blocks, canvas.wires)


def _add_tables(canvas: "_Canvas", tables: dict[str, Any]) -> None:
    for kind, table in TABLES.items():
        keys: Any = tables
        for step in table.path:
            keys = (keys or {}).get(step)
        if keys is None or kind in (OTHER_BLOCK, REPLACEMENT):
            continue
        if table.is_named:
            for name, its in keys.items():
                canvas.add(kind, name, its, table.model)
        elif (own := {k: v for k, v in keys.items() if (*table.path, k) not in DRAWN_APART}) or table.path:
            name = "_".join(table.path) or "settings"
            canvas.blocks.append(DrawnBlock(canvas.free_id(name), kind, _spelled(own, table.model)))


def _with_parameters_apart(entry: dict[str, Any], own: tuple[str, ...]) -> dict[str, Any]:
    """Companion has no box for the parameters of a type that it does not know, and would drop them."""
    further = {key: value for key, value in entry.items() if key not in own}
    return {key: entry[key] for key in own if key in entry} | ({PARAMETERS: further} if further else {})


def _spelled(keys: dict[str, Any], model: type[BaseModel] | None) -> dict[str, str]:
    texts = text_keys(model)
    return {parameter_id(key): spell(value, key in texts) for key, value in keys.items()}


class _Canvas:
    def __init__(self) -> None:
        self.blocks: list[DrawnBlock] = []
        self.wires: list[Wire] = []
        self._entries: dict[str, DrawnBlock] = {}
        self._ids: set[str] = set()
        self._fed: Counter[Port] = Counter()

    def free_id(self, name: str) -> str:
        stem = re.sub(r"^[^A-Za-z]+", "", re.sub(r"[^A-Za-z0-9_]+", "_", name)) or "block"
        free, number = stem, 0
        while free in self._ids or free in _REFUSED_IDS:
            free, number = f"{stem}_{number}", number + 1
        self._ids.add(free)
        return free

    def add(
        self, kind: str, name: str, keys: dict[str, Any], model: type[BaseModel] | None = None
    ) -> DrawnBlock:
        """A block's name decides its random draws, so it is kept even where it cannot be the ID."""
        free = self.free_id(name)
        if free != name or kind in (NAMED_INPUT, NAMED_OUTPUT):
            keys = {NAME: name} | keys
        self.blocks.append(drawn := DrawnBlock(free, kind, _spelled(keys | {ORDER: len(self.blocks)}, model)))
        return drawn

    def add_entry(self, name: str, entry: dict[str, Any]) -> None:
        type_name = entry.get("type")
        if not type_name or ":" in type_name or names_flowgraph(type_name):
            drawn = self.add(OTHER_BLOCK, name, _with_parameters_apart(entry, ("type", *PLACEMENT)))
        else:
            block = find_block(type_name)
            keys = {key: value for key, value in entry.items() if key != "type"}
            keys |= {count_id(port): 1 for port in ports_of(block, sending=False) if takes_many(port)}
            drawn = self.add(PREFIX + type_name, name, keys, block.parameters())
        if type_name:
            self._entries[name] = drawn

    def connect(self, source: Port, target: Port) -> None:
        self.wires.append(Wire(*self._end(source, sending=True), *self._end(target, sending=False)))
        self._fed[target] += 1

    def _end(self, port: Port, sending: bool) -> tuple[str, str]:
        drawn, earlier = self._entries.get(port.block.name), self._fed[port]
        if drawn and drawn.kind != OTHER_BLOCK:
            if not takes_many(port):
                return drawn.name, port.name
            drawn.parameters[count_id(port)] = str(earlier + 1)
            return drawn.name, f"{port.name}{earlier or ''}"  # Companion takes inputs for inputs0
        is_stream = isinstance(port, StreamPort)
        if drawn and is_stream and not earlier and ports_of(type(port.block), sending)[0].name == port.name:
            return drawn.name, "output" if sending else "input"
        named = self.add(NAMED_OUTPUT if sending else NAMED_INPUT, str(port), {})
        return named.name, "stream" if is_stream else "messages"
