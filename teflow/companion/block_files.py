"""Companion's block files, from the declarations of teflow's blocks and tables."""

import re
from pathlib import Path
from typing import Any

import yaml

from teflow._support.clashes import Use, check_apart
from teflow._support.files import check_writable, write_file
from teflow.errors import InputError, trying_to, warn
from teflow.runtime.block import Block, Composite
from teflow.runtime.ports import Port, StreamPort
from teflow.scenario.declarations import default_text, describe_block, describe_tables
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
    TableKind,
    count_id,
    parameter_id,
    ports_of,
    takes_many,
)
from teflow.scenario.registry import find_block, installed, library

Description = dict[str, Any]
_CATEGORIES = {"dsp": "Signals", "io": "Input and Output", "channel": "Channel", "modem": "Modem"}
_CAPITALS = {word.lower(): word for word in ["AGC", "AWGN", "DC", "FFT", "FIR", "GNU", "IQ", "SSD", "ZMQ"]}
# Companion's Execute button would start GNU Radio, which cannot run these blocks.
_MAKE = "sys.exit('Save this flowgraph, and start it with: teflow run FILE.grc')"


def write_block_files(folder: Path) -> int:
    """Returns how many there are."""
    files = {folder / f"{each['id']}.block.yml": each for each in descriptions()}
    with trying_to(f"make the folder {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
    check_apart([], [Use("a block file", path) for path in files])
    for path in files:
        check_writable(path)
    for path, description in files.items():
        write_file(path, yaml.safe_dump(description, sort_keys=False).encode())
    return len(files)


def descriptions() -> list[Description]:
    classes = library()
    for name in installed():
        try:
            classes[name] = find_block(name)
        except InputError as error:
            warn(f"{error}; it gets no block file")
    declared = {table.name: table.keys for table in describe_tables()}
    placement = [key for key in declared["blocks.NAME"] if key["name"] in PLACEMENT]
    return [
        *(_block(name, block, placement) for name, block in classes.items()),
        *(_table(kind, table, declared) for kind, table in TABLES.items()),
        _named_port(NAMED_OUTPUT, "output"),
        _named_port(NAMED_INPUT, "input"),
    ]


def _block(name: str, block: type[Block], placement: list[Description]) -> Description:
    described = describe_block(block)
    keys = described["parameters"] + [
        key for key in placement if key["name"] not in block.parameters().model_fields
    ]
    counts = [
        {
            "id": count_id(port),
            "label": f"number of {port.name}",
            "dtype": "int",
            "default": "2",
            "hide": "part",
        }
        for port in ports_of(block, sending=False)
        if takes_many(port)
    ]
    home = re.match(r"teflow\.blocks\.(\w+)|teflow\.", block.__module__)
    return _description(
        PREFIX + name,
        " ".join(_CAPITALS.get(word, word.title()) for word in name.split("_")),
        _CATEGORIES.get(home[1], "Modem") if home else "Installed",
        _documentation(described["description"], keys),
        [*map(_parameter, keys), *counts, *_identity()],
        flags=["show_id"],
        inputs=[_port(port, block) for port in ports_of(block, sending=False)],
        outputs=[_port(port, block) for port in ports_of(block, sending=True)],
    )


def _table(kind: str, table: TableKind, declared: dict[str, list[Description]]) -> Description:
    path = ".".join(table.path)
    title = f"{path}.{'NODE' if path == 'radios' else 'NAME'}" if table.is_named else path
    keys = [key for key in declared[title] if (*table.path, key["name"]) not in DRAWN_APART]
    parameters = [*map(_parameter, keys), *(_identity() if table.is_named else [])]
    if kind in (OTHER_BLOCK, REPLACEMENT):
        parameters.append(_text_box(PARAMETERS, "parameters", "a table, such as {'limit': 2}"))
    has_ports = kind == OTHER_BLOCK
    return _description(
        kind,
        table.label,
        "Flowgraph",
        _documentation(f"A flowgraph file's [{title}]." if title else "A flowgraph file's own keys.", keys),
        parameters,
        flags=["disable_bypass", *["show_id"] * table.is_named],
        inputs=[{"id": "input", "optional": True}] if has_ports else [],
        outputs=[{"id": "output", "optional": True}] if has_ports else [],
    )


def _named_port(kind: str, side: str) -> Description:
    ports = [{"id": "stream", "optional": True}, {"id": "messages", "domain": "message", "optional": True}]
    return _description(
        kind,
        f"Named {side.title()}",
        "Flowgraph",
        f"Stands for an {side} of a block that is not drawn, such as one of the network's: BLOCK or BLOCK.PORT.",
        [_text_box(NAME, "name", "required"), _order()],
        flags=["disable_bypass"],
        **{f"{side}s": ports},
    )


def _description(
    kind: str, label: str, category: str, documentation: str, parameters: list[Description], **more: Any
) -> Description:
    return {
        "id": kind,
        "label": label,
        "category": f"[teflow]/{category}",
        "parameters": parameters,
        **{key: value for key, value in more.items() if value},
        "templates": {"make": _MAKE},
        "documentation": documentation,
        "file_format": 1,
    }


def _documentation(summary: str, keys: list[Description]) -> str:
    return "\n\n".join([summary, *(f"{key['name']} ({key['type']}): {key['description']}" for key in keys)])


def _parameter(key: Description) -> Description:
    default = default_text(key).strip('"')
    blank = default if key["required"] else f"default: {default or 'none'}"
    choices = ["True", "False"] if "boolean" in key["type"] else re.findall(r'"([^"]+)"', key["type"])
    return _text_box(parameter_id(key["name"]), key["name"], blank, choices)


def _text_box(parameter: str, label: str, blank: str, choices: list[str] | None = None) -> Description:
    """Companion evaluates every type of free text but _multiline, even string. With options it takes one line."""
    return {
        "id": parameter,
        "label": label,
        "dtype": "_multiline",
        "options": ["", *(choices or [])],
        "option_labels": [f"({blank})", *(choices or [])],
        "hide": "none" if blank == "required" else f"${{ 'none' if {parameter} else 'part' }}",
    }


def _identity() -> list[Description]:
    return [_text_box(NAME, "name", "default: the ID"), _order()]


def _order() -> Description:
    return _text_box(ORDER, "order", "default: last, by ID") | {"hide": "part", "category": "Advanced"}


def _port(port: Port, block: type[Block]) -> Description:
    """Streams have Companion's wildcard type, since most of teflow's follow from parameters or inputs."""
    if not isinstance(port, StreamPort):
        return {"id": port.name, "domain": "message", "optional": True}
    is_optional = port.optional or issubclass(block, Composite)
    described = {"id": port.name, "optional": is_optional or "${ bool(before or after) }"}
    return described | ({"multiplicity": f"${{ {count_id(port)} }}"} if takes_many(port) else {})
