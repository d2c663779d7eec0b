"""A .grc file as the tables that a TOML flowgraph would have."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from teflow._support.text import read_text
from teflow.errors import InputError, within
from teflow.scenario.grc.code import refuse_code
from teflow.scenario.grc.document import Drawing, DrawnBlock, parse_drawing
from teflow.scenario.grc.foreign import foreign_error
from teflow.scenario.grc.values import Values
from teflow.scenario.grc.vocabulary import (
    COMPANIONS_OWN,
    NAME,
    NAMED_INPUT,
    NAMED_OUTPUT,
    ORDER,
    OTHER_BLOCK,
    PARAMETERS,
    PREFIX,
    TABLES,
    TOML_ONLY,
    parameter_id,
    text_keys,
)
from teflow.scenario.grc.wiring import Terminal, connections_of, join_virtual, live_wires
from teflow.scenario.registry import find_block, installed, library

_NOT_RUN = ("variable", "note")
_KEYS_BY_ID = {parameter_id(key): key for key in COMPANIONS_OWN}


def read_grc(path: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The `overrides` are not applied: they say which code the user has chosen to load."""
    text = read_text(path)
    with within(str(path)):
        tables = _tables_of(join_virtual(parse_drawing(text)))
        if keys := [key for key in TOML_ONLY if key in tables]:
            raise InputError(f"a .grc cannot have [{keys[0]}]; write such a flowgraph in TOML")
        refuse_code(tables, overrides)
    return tables


def _tables_of(drawing: Drawing) -> dict[str, Any]:
    by_name = _by_name(drawing.blocks)
    enabled = [each for each in by_name.values() if each.state not in ("disabled", "bypassed")]
    values = Values(
        {
            each.name: None if each.state == "disabled" else each.parameters.get("value", "")
            for each in by_name.values()
            if each.kind == "variable"
        }
    )
    running = [each for each in enabled if each.kind not in _NOT_RUN]
    types = {PREFIX + name: name for name in [*library(), *installed()]}
    known = {*types, *TABLES, NAMED_INPUT, NAMED_OUTPUT}
    if foreign := [each for each in running if each.kind not in known]:
        raise foreign_error(foreign, list(types.values()))
    classes = {kind: find_block(types[kind]) for kind in {each.kind for each in running} & types.keys()}

    tables: dict[str, Any] = {}
    terminals: dict[str, Terminal] = {}
    filled: dict[tuple[str, ...], str] = {}
    for rank, drawn in enumerate(sorted(running, key=lambda each: (_order(each, values), each.name))):
        block, table = classes.get(drawn.kind), TABLES.get(drawn.kind)
        with within(f"{drawn.name:.80}"):
            keys = _keys(drawn, values, block.parameters() if block else table.model if table else None)
            if not (block or table or NAME in keys):
                raise InputError("give it the name of a block or port, such as destination.symbols")
            name = keys.pop(NAME, drawn.name)
            if block:
                _put(tables, ("blocks", name), keys | {"type": types[drawn.kind]}, drawn, filled)
            elif table:
                _put(tables, (*table.path, name) if table.is_named else table.path, keys, drawn, filled)
        if not table or drawn.kind == OTHER_BLOCK:
            terminals[drawn.name] = Terminal(drawn, name, block, rank)
    if connections := connections_of(live_wires(drawing.wires, by_name), terminals):
        _put(tables, (), {"connections": connections}, DrawnBlock("", "", {}), {})
    return tables


def _by_name(blocks: list[DrawnBlock]) -> dict[str, DrawnBlock]:
    """Companion lets a disabled block share its ID, as an alternative to the enabled one."""
    found: dict[str, DrawnBlock] = {}
    for block in blocks:
        if block.name not in found or found[block.name].state == "disabled":
            found[block.name] = block
        elif block.state != "disabled":
            raise InputError(f"two blocks have the ID {block.name!r:.80}")
    return found


def _order(drawn: DrawnBlock, values: Values) -> float:
    with within(f"{drawn.name:.80}", "order"):
        order = values.read(drawn.parameters.get(ORDER, ""))
        if order is not None and not isinstance(order, int | float):
            raise InputError(f"should be a number, not {order!r:.60}")
    return float("inf") if order is None else order


def _keys(drawn: DrawnBlock, values: Values, model: type[BaseModel] | None) -> dict[str, Any]:
    """Those that are not blank, so that the others keep teflow's defaults."""
    texts, keys = text_keys(model), {}
    for parameter, text in drawn.parameters.items():
        if parameter not in (*COMPANIONS_OWN, ORDER) and not parameter.startswith(f"{PREFIX}count_"):
            key = _KEYS_BY_ID.get(parameter, parameter)
            with within(f"{key.removeprefix(PREFIX):.80}"):
                if (value := values.read(text, key in texts)) is not None:
                    keys[key] = value
    if not isinstance(further := keys.pop(PARAMETERS, {}), dict):
        raise InputError(f"parameters: should be a table such as {{'limit': 2}}, not {further!r:.60}")
    if not isinstance(keys.get(NAME, ""), str) or NAME in further:
        raise InputError("name: should be text")
    return further | keys


def _put(
    tables: dict[str, Any],
    path: tuple[str, ...],
    keys: dict[str, Any],
    drawn: DrawnBlock,
    filled: dict[tuple[str, ...], str],
) -> None:
    label = f"[{'.'.join(path):.80}]" if path else "the settings"
    if filled.setdefault(path, drawn.name) != drawn.name:
        raise InputError(f"{filled[path]:.80} gives {label} too; disable one of them")
    table = tables
    for step in path:
        if not isinstance(table := table.setdefault(step, {}), dict):
            raise InputError(f"{step:.80} is given twice")
    if twice := sorted(table.keys() & keys.keys()):
        raise InputError(f"{twice[0]:.80} is given twice in {label}")
    table.update(keys)
