"""For `teflow show`: a file's ports and parameters, and the outline of a file that has ports."""

import itertools
from pathlib import Path
from typing import Any

from teflow.cli.drawing import Outline
from teflow.errors import InputError, within
from teflow.runtime import Block, Composite, Flowgraph, In, MessageIn, MessageOut, Out
from teflow.runtime.plan import Edge
from teflow.runtime.ports import Port, StreamPort
from teflow.runtime.stream import describe
from teflow.scenario.declarations import default_text
from teflow.scenario.including import Reader
from teflow.scenario.rewiring import _ends
from teflow.scenario.scenario import Scenario, as_written

_FACING: dict[type, Any] = {In: Out, Out: In, MessageIn: MessageOut, MessageOut: MessageIn}


def parameters_of(scenario: Scenario) -> list[dict[str, Any]]:
    return [
        {"name": name, "required": each.is_required, "default": each.default, "description": each.description}
        for name, each in (scenario.parameters or {}).items()
    ]


def parameter_lines(parameters: list[dict[str, Any]]) -> str:
    rows = [(each["name"], default_text(each), " ".join(each["description"].split())) for each in parameters]
    widths = [max(len(row[column]) for row in rows) for column in range(2)] + [0]
    lines = ["parameters", *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    return "".join("".join(filter(str.isprintable, line)) + "\n" for line in lines)


def block_outline(scenario: Scenario) -> Outline:
    """Its ports stand as blocks, like GNU Radio's pads. Types and rates follow from what feeds it, so are left open."""
    kind = Reader().define(as_written(scenario), scenario._found or Path("flowgraph.toml").absolute())
    pads = {name: {"type": f"port {way}", "node": "main"} for name, way in (scenario.ports or {}).items()}
    if missing := [each["name"] for each in parameters_of(scenario) if each["required"]]:
        blocks, connections = _as_written(scenario)
        unchecked = "the blocks; give " + " ".join(f"--set parameters.{name}=VALUE" for name in missing)
    else:
        blocks, connections = _as_built(kind(), scenario._file)
        unchecked = "types and rates, which depend on what feeds it"
    inputs = {name: pad for name, pad in pads.items() if pad["type"].endswith("in")}
    blocks = inputs | blocks | pads
    return {
        "version": 1,
        "nodes": list(dict.fromkeys(each["node"] for each in blocks.values())),
        "blocks": blocks,
        "connections": connections,
        "schedule": None,
        "ports": scenario.ports,
        "unchecked": unchecked,
    }


def _as_built(outer: Composite, file: str) -> tuple[Outline, list[Outline]]:
    graph = Flowgraph()
    prefix = f"{graph.add(outer).name}/"
    inner = [block for block in graph.blocks.values() if not isinstance(block, Composite)]
    pads: dict[Block, str] = {}
    for port in outer.ports(Port):
        pads[pad := Block()] = port.name
        facing = _FACING[type(port)]().bound_to(pad)
        facing.name = "output" if isinstance(port, In | MessageIn) else "input"
        graph.connect(*((facing, port) if facing.name == "output" else (port, facing)))
    with within(file):
        edges = graph._edges.dissolved(strict=True)
        used = set(itertools.chain(*edges))
        for port in (port for block in inner for port in block.ports(StreamPort)):
            if port not in used and not port.optional:
                raise InputError(f"{str(port).removeprefix(prefix)} is not connected")
    names = {block: block.name.removeprefix(prefix) for block in inner} | pads
    return (
        {names[each]: {"type": each.type_name(), "node": graph.nodes[each]} for each in inner},
        [_connection(names[a.block], a.name, names[b.block], b.name, _declared((a, b))) for a, b in edges],
    )


def _as_written(scenario: Scenario) -> tuple[Outline, list[Outline]]:
    blocks = {
        name: {"type": entry.type.rpartition("/")[2], "node": entry.node or "main"}
        for name, entry in scenario.blocks.items()
        if entry.type
    }
    ports, connections = scenario.ports or {}, []
    with within(scenario._file, "connections"):
        for source, target in (
            pair for chain in scenario.connections for pair in itertools.pairwise(_ends(chain))
        ):
            (sender, _, output), (receiver, _, input) = source.partition("."), target.partition(".")
            for name in sender, receiver:
                if name not in ports and name not in blocks:  # inside an included file, or named by a pattern
                    blocks[name] = {"type": "", "node": "main"}
            kind = "messages" if "message" in ports.get(sender, "") + ports.get(receiver, "") else ""
            connections.append(_connection(sender, output or "output", receiver, input or "input", kind))
    return blocks, connections


def _declared(edge: Edge) -> str:
    if not (streams := [port for port in edge if isinstance(port, StreamPort)]):
        return "messages"
    types = [port.declared_dtype() for port in streams if isinstance(port.declared, type | str)]
    return describe(types[0]) if types and types[0] is not None else ""


def _connection(sender: str, output: str, receiver: str, input: str, kind: str) -> Outline:
    return {"from": sender, "output": output, "to": receiver, "input": input, "type": kind, "rate": None}
