"""Turns a drawing's wires into a flowgraph's connections."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from teflow.errors import InputError, suggest
from teflow.runtime import Block
from teflow.runtime.ports import StreamPort
from teflow.scenario.grc.document import Drawing, DrawnBlock, Wire
from teflow.scenario.grc.vocabulary import count_id, ports_of, takes_many


class Terminal(NamedTuple):
    """What a wire may end at."""

    drawn: DrawnBlock
    name: str
    """In the flowgraph. Without a `block`, it may name the port too."""
    block: type[Block] | None
    rank: int
    """Orders the connections that reach one port through several Named Inputs."""


def join_virtual(drawing: Drawing) -> Drawing:
    """Wires each Virtual Source to the Virtual Sink with its stream ID, and bypasses both."""
    blocks, wires = [], list(drawing.wires)
    ends: dict[str, list[tuple[str, str]]] = {"virtual_sink": [], "virtual_source": []}
    for block in drawing.blocks:
        is_end = block.kind in ends and block.state != "disabled"
        if is_end:
            ends[block.kind].append((block.parameters.get("stream_id", ""), block.name))
        blocks.append(block._replace(state="bypassed") if is_end else block)
    sinks: dict[str, str] = {}
    for stream, name in ends["virtual_sink"]:
        if sinks.setdefault(stream, name) != name:
            raise InputError(f"two Virtual Sinks have the stream ID {stream!r:.80}")
    for stream, name in ends["virtual_source"]:
        if stream not in sinks:
            raise InputError(f"{name:.80}: no Virtual Sink has the stream ID {stream!r:.80}")
        wires.append(Wire(sinks[stream], "0", name, "0"))
    return Drawing(blocks, wires)


def live_wires(wires: list[Wire], blocks: Mapping[str, DrawnBlock]) -> list[Wire]:
    """Without those of disabled blocks, and led past bypassed ones."""
    for wire in wires:
        for name in (wire.source, wire.target):
            if name not in blocks:
                raise InputError(f"a connection names {name!r:.80}, but no block has that ID")
    wires = [
        each for each in wires if "disabled" not in (blocks[each.source].state, blocks[each.target].state)
    ]
    feeds: dict[str, Wire] = {}
    for wire in wires:
        if blocks[wire.target].state == "bypassed" and feeds.setdefault(wire.target, wire) != wire:
            raise InputError(
                f"{wire.target:.80} is bypassed or virtual, but more than one connection feeds it"
            )
    led = []
    for wire in wires:
        if blocks[wire.target].state != "bypassed":
            origin, passed = wire, []
            while origin.source in feeds:
                passed.append(origin.source)
                origin = feeds[origin.source]
                if len(passed) > len(feeds):
                    raise InputError(f"{origin.source:.80} is in a loop of bypassed or virtual blocks")
            feeds |= dict.fromkeys(passed, origin)  # so that a long chain is followed once
            if blocks[origin.source].state != "bypassed":
                led.append(Wire(origin.source, origin.output, wire.target, wire.input))
    return led


def connections_of(wires: list[Wire], terminals: Mapping[str, Terminal]) -> list[str]:
    """Companion sorts wires by name, but a port for many takes them in the order of its numbers."""
    ranked = []
    for wire in wires:
        for name in (wire.source, wire.target):
            if name not in terminals:
                raise InputError(f"{name:.80} has no ports, but a connection names it")
        source, _ = _end(terminals[wire.source], wire.output, sending=True)
        target, number = _end(terminals[wire.target], wire.input, sending=False)
        ranked.append((terminals[wire.target].rank, number, f"{source} -> {target}"))
    return [connection for *_, connection in sorted(ranked)]


def _end(terminal: Terminal, key: str, sending: bool) -> tuple[str, int]:
    if terminal.block is None:
        return terminal.name, 0
    ports = ports_of(terminal.block, sending)
    for port in ports:
        numbers = r"(\d{0,4})" if takes_many(port) else "()"
        if found := re.fullmatch(re.escape(port.name) + numbers, key):
            return f"{terminal.name}.{port.name}", int(found[1] or 0)
    if re.fullmatch(r"\d{1,4}", key):  # as GNU Radio's own stream ports are known
        number = int(key)
        for port in (each for each in ports if isinstance(each, StreamPort)):
            count = terminal.drawn.parameters.get(count_id(port), "").strip()
            drawn = (int(count) if re.fullmatch(r"\d{1,4}", count) else 2) if takes_many(port) else 1
            if number < drawn:
                return f"{terminal.name}.{port.name}", number
            number -= drawn
    side = "output" if sending else "input"
    raise InputError(
        f"{terminal.drawn.name:.80} has no {side} {key!r:.80}; {suggest(key, [each.name for each in ports])}"
    )
