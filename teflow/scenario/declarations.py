"""What blocks and flowgraph files declare, as plain values: the source of `teflow blocks` and the reference."""

import inspect
import json
import types
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from teflow.blocks.types import ItemType, Numbers
from teflow.network.conversion import ConversionSettings
from teflow.radio.settings import RadioSettings
from teflow.radio.virtual import VirtualRadio
from teflow.runtime.block import Block
from teflow.runtime.ports import In, MessageIn, Port, StreamPort
from teflow.runtime.stream import describe
from teflow.scenario.scenario import Scenario

_WORDS = {float: "number", int: "integer", bool: "boolean", str: "text", Path: "path", Any: "any"}
_BOUNDS = {"gt": "> {}", "ge": "≥ {}", "lt": "< {}", "le": "≤ {}", "max_length": "length ≤ {}"}


class Table(NamedTuple):
    name: str
    """As a flowgraph file spells it; empty for the top level."""
    keys: list[dict[str, Any]]


def describe_block(block: type[Block]) -> dict[str, Any]:
    fields = block.parameters().model_fields
    return {
        "description": " ".join(inspect.cleandoc(block.__doc__ or "").split("\n\n")[0].split()),
        "ports": [_port(port) for port in block.declared_ports()],
        "parameters": [_key(name, field) | {"live": name in block.live} for name, field in fields.items()],
    }


def describe_tables() -> list[Table]:
    """Every table of a flowgraph file."""
    tables = list(_tables("", Scenario))
    # A radio's table is checked only once it is merged with [radios.all], so Scenario has no model for it.
    virtual = FieldInfo.from_annotated_attribute(bool | VirtualRadio, False)  # type: ignore[arg-type]
    virtual.description = "Put a virtual radio in its place."
    fields = RadioSettings.model_fields | ConversionSettings.model_fields | {"virtual": virtual}
    own = [_key(name, field) for name, field in fields.items() if name not in ("frequency", "sample_rate")]
    return [*tables, Table("radios.NODE", own), *_tables("radios.NODE.virtual", VirtualRadio)]


def port_text(port: dict[str, Any]) -> str:
    return f"{port['name']} ({', '.join([port['type'], *(k for k in ('optional', 'many') if port[k])])})"


def default_text(key: dict[str, Any]) -> str:
    if key["required"]:
        return "required"
    value = key["default"]
    if value is None or value in ([], {}):
        return ""
    return (
        _number(value) if type(value) in (int, float) else json.dumps(value, ensure_ascii=False, default=str)
    )


def _tables(path: str, model: type[BaseModel]) -> Iterator[Table]:
    yield Table(path, [_key(name, field) for name, field in model.model_fields.items()])
    for name, field in model.model_fields.items():
        for suffix, inner in _models(field.annotation):
            yield from _tables(f"{path}.{name}{suffix}".lstrip("."), inner)


def _models(annotation: Any) -> Iterator[tuple[str, type[BaseModel]]]:
    if _is_model(annotation):
        yield "", annotation
    step = {dict: ".NAME", list: "[]", tuple: "[]"}.get(get_origin(annotation), "")
    for argument in get_args(annotation):
        yield from ((step + suffix, model) for suffix, model in _models(argument))


def _is_model(annotation: Any) -> bool:
    return not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _port(port: Port) -> dict[str, Any]:
    kind = "messages"
    if isinstance(port, StreamPort):
        declared: Any = port.declared
        if declared is None:
            kind = "any" if isinstance(port, In) else "as the input"
        elif callable(declared) and not isinstance(declared, type):
            kind = "varies"
        else:
            kind = describe(np.dtype(declared))
    return {
        "name": port.name,
        "direction": "in" if isinstance(port, In | MessageIn) else "out",
        "type": kind,
        "optional": getattr(port, "optional", False),
        "many": getattr(port, "many", False),
    }


def _key(name: str, field: FieldInfo) -> dict[str, Any]:
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    return {
        "name": name,
        "type": _type(field.annotation, field.metadata),
        "required": field.is_required(),
        "default": None if isinstance(default, BaseModel) else json.loads(json.dumps(default, default=str)),
        "description": " ".join((field.description or "").split()),
    }


def _type(annotation: Any, notes: Sequence[Any] = ()) -> str:
    """The type in a flowgraph file's words, with its limits."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(inner[0], [*inner[1:], *notes])
    notes = [each for note in notes for each in getattr(note, "metadata", [note])]
    if get_args(ItemType)[1] in notes:
        return "NumPy type"
    if get_args(Numbers)[1] in notes:
        return "list of numbers"
    if origin is Literal:
        return ", ".join(map(json.dumps, inner))
    if origin in (Union, types.UnionType):
        return " or ".join(dict.fromkeys(_type(each, notes) for each in inner if each is not types.NoneType))
    if origin is dict or _is_model(annotation):
        # A profile is a model, but is given by its name.
        word = "text" if any(type(note).__name__ == "BeforeValidator" for note in notes) else "table"
    elif origin in (list, tuple, Sequence):
        word = f"[{_type(inner[0])}, ...]"
    else:
        word = _WORDS.get(annotation) or getattr(annotation, "__name__", "any")
    bounds = {key: _number(getattr(note, key)) for key in _BOUNDS for note in notes if hasattr(note, key)}
    if "gt" in bounds:
        bounds.pop("ge", None)
    if bounds.keys() == {"ge", "le"}:
        return f"{word} {bounds['ge']} to {bounds['le']}"
    return f"{word} {', '.join(_BOUNDS[key].format(bound) for key, bound in bounds.items())}".strip()


def _number(value: float) -> str:
    if isinstance(value, float) or (value >= 1e6 and value % 10**6 == 0):
        return f"{value:g}".replace("e+0", "e").replace("e+", "e")
    return f"2^{value.bit_length() - 1}" if value > 1 << 16 and value.bit_count() == 1 else str(value)
