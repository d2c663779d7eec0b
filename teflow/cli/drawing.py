"""A checked flowgraph as plain values, as text for the terminal, and as Graphviz DOT."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from teflow.runtime.ports import Port, StreamPort
from teflow.runtime.stream import describe
from teflow.scenario.scenario import Scenario, network_of

Outline = dict[str, Any]
Rows = list[list[str]]
_MOST_TYPE_CHARACTERS = 18
_NUMBERED = re.compile(r"\b(relay|h|g)\d+")


def outline(scenario: Scenario) -> Outline:
    graph = scenario.build()
    plan = graph.plan()
    network = network_of(scenario)
    schedule = None
    if network and network.waveform == "ofdm":
        slots = network.schedule()
        schedule = asdict(slots) | {
            "period": slots.period,
            "gap": slots.gap,
            "sample_rate": network.sample_rate,
        }
    planned = set(plan.blocks)
    nodes = list(dict.fromkeys(node for block, node in graph.nodes.items() if block in planned))
    return {
        "version": 1,
        "nodes": nodes,
        "blocks": {each.name: {"type": each.type_name(), "node": graph.nodes[each]} for each in plan.blocks},
        "connections": [_connection(*edge) for edge in plan.edges],
        "schedule": schedule,
    }


def _connection(source: Port, target: Port) -> dict[str, Any]:
    return {
        "from": source.block.name,
        "output": source.name,
        "to": target.block.name,
        "input": target.name,
        "type": describe(source.dtype) if isinstance(source, StreamPort) else "messages",
        "rate": getattr(source, "rate", None),
    }


def as_text(graph: Outline) -> str:
    """A row for each output: its block, what it carries, and where that goes. => leaves the node."""
    rows = _rows(graph)
    every = [row for its in rows.values() for row in its]
    widths = [max(len(row[column]) for row in every) for column in range(3)] + [0]
    lines = []
    for first, *alike in _alike_nodes(rows):
        lines.append(f"node {_title(first, alike)}")
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows[first]] + [""]
    if graph["schedule"]:
        lines += [*_schedule_lines(**graph["schedule"]), ""]
    home = {name: block["node"] for name, block in graph["blocks"].items()}
    crossing = [each for each in graph["connections"] if home[each["from"]] != home[each["to"]]]
    links = {(each["from"], each["output"], home[each["to"]]) for each in crossing}
    if ports := graph.get("ports"):
        lines.append(f"A block with {len(ports)} ports. Not checked: {graph['unchecked']}.")
    else:
        lines.append(
            f"Valid. Blocks: {len(home)}, nodes: {len(rows)}, links between nodes (=>): {len(links)}."
        )
    return "\n".join("".join(each if each.isprintable() else " " for each in line) for line in lines)


def _rows(graph: Outline) -> dict[str, Rows]:
    outputs: dict[str, dict[str, list[Outline]]] = {name: {} for name in graph["blocks"]}
    for each in graph["connections"]:
        outputs[each["from"]].setdefault(each["output"], []).append(each)
    return {node: _node_rows(graph, node, outputs) for node in graph["nodes"]}


def _alike_nodes(rows: dict[str, Rows]) -> list[list[str]]:
    return [
        list(group) for _, group in itertools.groupby(rows, lambda node: _likeness([[node], *rows[node]]))
    ]


def _title(node: str, alike: list[str]) -> str:
    return node + (f" (likewise {_span(alike)})" if alike else "")


def _likeness(rows: Rows) -> str:
    return _NUMBERED.sub(r"\1", str(rows))


def _node_rows(graph: Outline, node: str, outputs: dict[str, dict[str, list[Outline]]]) -> Rows:
    blocks = []
    for name, block in graph["blocks"].items():
        if block["node"] == node:
            rows = [
                ["", "", f"{port}: " * (port != "output") + _carried(to[0]), _targets(graph, node, to)]
                for port, to in outputs[name].items()
            ] or [[""] * 4]
            rows[0][:2] = name, block["type"]
            blocks.append(rows)
    return _folded(blocks)


def _folded(blocks: list[Rows]) -> Rows:
    """One block stands for a run of them that differ only in the number of a relay or its links."""
    folded = []
    for _, group in itertools.groupby(blocks, _likeness):
        alike = list(group)
        if len(alike) > 2:
            for row, last in zip(alike[0], alike[-1], strict=True):
                row[0] += f" ... {last[0]}" if last[0] else ""
                row[3] += " ..." if row[3] != last[3] else ""
            del alike[1:]
        folded += [row for rows in alike for row in rows]
    return folded


def _targets(graph: Outline, node: str, readers: list[Outline]) -> str:
    alike: dict[tuple[str, str], list[str]] = {}
    for each in readers:
        there = graph["blocks"][each["to"]]["node"]
        name = each["to"] + ("" if each["input"] in ("input", "inputs") else f".{each['input']}")
        name += "" if there == node or name.startswith(there) else f" in {there}"
        alike.setdefault(("->" if there == node else "=>", _NUMBERED.sub(r"\1", name)), []).append(name)
    return "  ".join(f"{arrow} {_span(names)}" for (arrow, _), names in alike.items())


def _span(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} ... {names[-1]}"


def _carried(connection: Outline) -> str:
    kind, rate = connection["type"], connection["rate"]
    if kind.startswith("{") and len(kind) > _MOST_TYPE_CHARACTERS:
        kind = "record"
    if not rate:
        return kind
    scale, prefix = next(((s, p) for s, p in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if rate >= s), (1, ""))
    return f"{kind} {rate / scale:.6g} {prefix}S/s"


def _schedule_lines(
    phase1: int, phase2: int, guard: int, depth: int, period: int, gap: int, sample_rate: float
) -> list[str]:
    slots = [
        "source: burst n",
        "guard",
        f"relays: burst n - {depth}" if depth else "relays: burst n",
        "guard",
    ]
    lengths = [
        str(length).ljust(len(slot))
        for slot, length in zip(slots, (phase1, guard, phase2, guard), strict=True)
    ]
    return [
        f"schedule in samples, repeating every {period} ({1e3 * period / sample_rate:.4g} ms)",
        f"  | {' | '.join(slots)} |",
        f"  | {' | '.join(lengths)} |",
        f"  A relay has {1e3 * gap / sample_rate:.4g} ms from hearing a burst to sending it.",
    ]


def as_dot(graph: Outline) -> str:
    """From top to bottom, and with relays that are alike drawn once, so that it fits a page's width."""
    blocks = graph["blocks"]
    nodes = {first: alike for first, *alike in _alike_nodes(_rows(graph))}
    groups = _alike_blocks(graph, nodes)
    drawn_as = {name: group[0] for group in groups for name in group}
    lines = [
        "digraph flowgraph {",
        "  graph [fontname=Helvetica, fontsize=14, labeljust=l, ranksep=0.2, newrank=true]",
        "  node [shape=box, style=rounded, fontname=Helvetica, fontsize=12]",
        "  edge [fontname=Helvetica, fontsize=10]",
    ]
    for number, (node, alike) in enumerate(nodes.items()):
        lines += [f"  subgraph cluster_{number} {{", f"    label={_quoted(_title(node, alike))}"]
        for group in groups:
            if (home := blocks[group[0]]["node"]) == node or home in alike:
                names = _span([name for name in group if blocks[name]["node"] == home])
                lines.append(f"    {_quoted(group[0])} [label={_quoted(names, blocks[group[0]]['type'])}]")
        lines.append("  }")
    edges = []
    for each in graph["connections"]:
        ports = [
            port for port in (each["output"], each["input"]) if port not in ("output", "input", "inputs")
        ]
        label = _quoted(*dict.fromkeys(ports), _carried(each))
        style = "dashed" if each["type"] == "messages" else "solid"
        width = 1 if blocks[each["from"]]["node"] == blocks[each["to"]]["node"] else 2
        ends = f"{_quoted(drawn_as[each['from']])} -> {_quoted(drawn_as[each['to']])}"
        edges.append(f"  {ends} [label={label}, style={style}, penwidth={width}]")
    edges += _stacking(graph, list(nodes), drawn_as)
    return "\n".join([*lines, *dict.fromkeys(edges), "}", ""])


def _stacking(graph: Outline, nodes: list[str], drawn_as: dict[str, str]) -> Iterator[str]:
    """No stream joins nodes on radios, so Graphviz would set them side by side. Hidden edges stack them."""
    home = {name: graph["blocks"][drawn]["node"] for name, drawn in drawn_as.items()}
    streams = [each for each in graph["connections"] if each["type"] != "messages"]
    joined = {frozenset((home[each["from"]], home[each["to"]])) for each in streams}
    fed = {drawn_as[each["to"]] for each in streams}
    inside = {node: [drawn_as[name] for name in graph["blocks"] if home[name] == node] for node in nodes}
    for upper, lower in itertools.pairwise(node for node in nodes if inside[node]):
        if {upper, lower} not in joined:
            for first in (name for name in inside[lower] if name not in fed):
                yield f"  {_quoted(inside[upper][-1])} -> {_quoted(first)} [style=invis, weight=10]"


def _alike_blocks(graph: Outline, nodes: dict[str, list[str]]) -> list[list[str]]:
    """Those that differ only in the number of a relay or its links."""
    drawn_as = {each: node for node, alike in nodes.items() for each in (node, *alike)}
    wires: dict[str, set[str]] = {name: set() for name in graph["blocks"]}
    for each in graph["connections"]:
        for end in (each["from"], each["to"]):
            wires[end].add(_NUMBERED.sub(r"\1", str(each)))
    groups: dict[str, list[str]] = {}
    for name, block in sorted(graph["blocks"].items(), key=lambda each: each[1]["node"] not in nodes):
        likeness = _likeness([[name, block["type"], *sorted(wires[name])]])
        groups.setdefault(f"{drawn_as[block['node']]} {likeness}", []).append(name)
    return list(groups.values())


def _quoted(*lines: str) -> str:
    """Graphviz reads backslashes, and entities even in plain labels."""
    escaped = (re.sub(r'["\\]', r"\\\g<0>", " ".join(line.split())).replace("&", "&amp;") for line in lines)
    return '"' + "\\n".join(escaped) + '"'
