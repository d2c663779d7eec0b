"""A .grc file's YAML, as the blocks and wires that are drawn in it."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from teflow._support.text import MAX_DEPTH, TYPESET_SPACES
from teflow.errors import InputError

FORMATS = ("1", "2")
MAX_BLOCKS = 2000
# As a web page leaves them. One between two words belongs to a value.
_TYPESET_SPACE = re.compile(rf"(?<!\w)[{TYPESET_SPACES}]|[{TYPESET_SPACES}](?!\w)")
_WIRE_KEYS = ("src_blk_id", "src_port_id", "snk_blk_id", "snk_port_id")


class DrawnBlock(NamedTuple):
    name: str
    """Companion calls it the ID."""
    kind: str
    parameters: dict[str, str]
    state: str = "enabled"


class Wire(NamedTuple):
    source: str
    output: str
    target: str
    input: str


class Drawing(NamedTuple):
    blocks: list[DrawnBlock]
    wires: list[Wire]


def parse_drawing(text: str) -> Drawing:
    if "<flow_graph>" in text[:200] and text.lstrip().startswith("<"):
        raise InputError("this is the XML of GNU Radio 3.7; open it in a later Companion and save it")
    document = _parse_yaml(_TYPESET_SPACE.sub(" ", text))
    metadata = document.get("metadata") if isinstance(document, dict) else None
    if not isinstance(metadata, dict) or "file_format" not in metadata:
        raise InputError("metadata.file_format is missing, so this is not Companion's file, or is cut short")
    if (version := metadata["file_format"]) not in FORMATS:
        raise InputError(f"this teflow reads file_format {' and '.join(FORMATS)}, not {version!r:.40}")
    blocks = _listed(document, "blocks")
    if len(blocks) > MAX_BLOCKS:
        raise InputError(f"it has more than the limit of {MAX_BLOCKS} blocks")
    return Drawing([*map(_block, blocks)], [*map(_wire, _listed(document, "connections"))])


def _listed(document: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(items := document.get(key) or [], list):
        raise InputError(f"{key} should be a list")
    return items


def _block(item: Any) -> DrawnBlock:
    match item:
        case {"name": str(name), "id": str(kind)}:
            parameters, states = item.get("parameters") or {}, item.get("states") or {}
        case _:
            raise InputError(f"a block needs a name and an id: {item!r:.80}")
    if not isinstance(parameters, dict) or not isinstance(states, dict):
        raise InputError(f"{name:.80}: its parameters and states should be tables")
    for key, value in parameters.items():
        if not isinstance(value, str):
            raise InputError(f"{name:.80}: {key:.80}: put the value in quotes, as Companion does")
    return DrawnBlock(name, kind, parameters, str(states.get("state", "enabled")))


def _wire(item: Any) -> Wire:
    ends = [item.get(key) for key in _WIRE_KEYS] if isinstance(item, dict) else item
    match ends:
        case [str(), str(), str(), str()]:
            return Wire(*ends)
    raise InputError(f"a connection needs a block and a port at each end: {item!r:.80}")


def _parse_yaml(text: str) -> Any:
    """From the parser's events, so that every scalar stays text and no constructor runs."""
    try:
        events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        documents = [_value(each, events, 0) for each in events if isinstance(each, yaml.NodeEvent)]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        if mark and "\t" in "".join(text.splitlines()[mark.line :][:1]):
            cause = "it has a tab; write spaces in its place"
        raise InputError(f"{f'line {mark.line + 1}: ' if mark else ''}not valid YAML: {cause}") from None
    if len(documents) > 1:
        raise InputError("it holds more than one YAML document")
    return documents[0] if documents else None


def _value(event: Any, events: Iterator[Any], depth: int) -> Any:
    place = f"line {event.start_mark.line + 1}"
    if isinstance(event, yaml.AliasEvent) or event.tag:
        raise InputError(f"{place}: YAML's aliases (*) and tags (!) are not read; write the value itself")
    if isinstance(event, yaml.ScalarEvent):
        return event.value
    if depth == MAX_DEPTH:
        raise InputError(f"{place}: nested too deeply: the limit is {MAX_DEPTH} levels")
    items = []
    while not isinstance(inner := next(events), yaml.CollectionEndEvent):
        items.append(_value(inner, events, depth + 1))
    if isinstance(event, yaml.SequenceStartEvent):
        return items
    table: dict[str, Any] = {}
    for key, value in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key, str) or key in table:
            fault = "is given twice" if isinstance(key, str) else "cannot be a key"
            raise InputError(f"in the table from {place}, {key!r:.80} {fault}")
        table[key] = value
    return table
