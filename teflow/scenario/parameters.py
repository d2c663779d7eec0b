"""A flowgraph file's [parameters], and the references to them in its values, as in "${cutoff_hz}"."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from teflow._support.settings import Settings, explained
from teflow._support.text import MAX_FILE_BYTES
from teflow.errors import InputError, suggest, within
from teflow.scenario.reading import Place, key_steps, leaves, names_type, override

_NAME = re.compile(r"[A-Za-z]\w{0,63}", re.ASCII)
_REFERENCE = re.compile(r"\$\$\{|\$\{([^}]*)(\}?)")  # the first is an escaped "${"


class Parameter(Settings):
    """[parameters.NAME], or its default alone."""

    default: Any = None
    """Without one, the parameter is required."""
    description: str = ""
    """What `teflow show` and `teflow blocks` say of it."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_default_alone(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {"default": value}

    @property
    def is_required(self) -> bool:
        return "default" not in self.model_fields_set


class _Declarations(Settings):
    model_config = ConfigDict(defer_build=True)  # most files have none

    parameters: dict[str, Parameter]


def declared(tables: Mapping[str, Any]) -> dict[str, Parameter]:
    """A file's parameters. Each reference in it must name one."""
    if tables.get("parameters") is None:
        return {}
    with explained(_Declarations):
        parameters = _Declarations(parameters=tables["parameters"]).parameters
    for name, parameter in parameters.items():
        if not _NAME.fullmatch(name):
            raise InputError(f"parameters: {name!r:.80} cannot be a name: use up to 64 letters, digits and _")
        if any(found[1] in parameters for found in _references(parameter.default)):
            raise InputError(f"parameters.{name}: a default cannot refer to a parameter")
    for place, found in _uses(tables):
        with within(".".join(map(str, place))):
            _check_reference(place, found, parameters)
    return parameters


def defaults(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """The values with which a file runs by itself."""
    for name, parameter in parameters.items():
        if parameter.is_required:
            raise InputError(f"parameters.{name} is required; give it with --set parameters.{name}=VALUE")
    return {name: parameter.default for name, parameter in parameters.items()}


def places_of(name: str, tables: Mapping[str, Any]) -> list[Place]:
    """The keys whose values refer to a parameter."""
    return [place for place, found in _uses(tables) if found[1] == name]


def overridden(tables: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """As `override`, but parameters.NAME is the value of a parameter that the file declares."""
    tables = {
        key: value.model_dump(exclude_unset=True) if isinstance(value, BaseModel) else value
        for key, value in tables.items()
    }
    known = tables["parameters"] if isinstance(tables.get("parameters"), dict) else {}
    changes = {}
    for key, value in overrides.items():
        match key_steps(key):
            case ["parameters", name, *_] if name not in known:
                raise InputError(f"there is no parameter {name!r:.80}; {suggest(name, known)}")
            case ["parameters", name]:
                value = (known[name] if isinstance(known[name], dict) else {}) | {"default": value}
        changes[key] = value
    return override(tables, changes)


def filled(tables: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with the values in place of the references. Without [parameters], "${" is text like any other."""
    if tables.get("parameters") is None:
        return override(tables, {})
    sizes, room = {name: _size(value) for name, value in values.items()}, MAX_FILE_BYTES

    def value_of(found: re.Match[str]) -> Any:
        nonlocal room
        if (room := room - sizes[found[1]]) < 0:
            raise InputError(f"the uses of parameters add up to more than {MAX_FILE_BYTES >> 20} MiB")
        return values[found[1]]

    def text_of(found: re.Match[str]) -> str:
        if found[1] is None:
            return "${"
        if not isinstance(value := value_of(found), str | Path | int | float):
            raise InputError(f"{found[0]} is neither text nor a number, so it must stand alone")
        return str(value).lower() if isinstance(value, bool) else str(value)

    def fill(value: Any, place: Place) -> Any:
        if isinstance(value, dict):
            return {key: fill(each, (*place, key)) for key, each in value.items()}
        if isinstance(value, list):
            return [fill(each, place) for each in value]
        if not isinstance(value, str) or place[0] == "parameters":
            return value
        with within(".".join(map(str, place))):
            alone = _REFERENCE.fullmatch(value)
            return value_of(alone) if alone and alone[1] else _REFERENCE.sub(text_of, value)

    return override(fill(tables, ()), {})


def _check_reference(place: Place, found: re.Match[str], parameters: Mapping[str, Parameter]) -> None:
    if not (found[2] and _NAME.fullmatch(found[1])):
        raise InputError(
            f"{found[0]!r:.80} is no reference, and teflow evaluates nothing;"
            " write ${NAME}, or $${ for the two characters"
        )
    if found[1] not in parameters:
        raise InputError(f"there is no parameter {found[1]!r}; {suggest(found[1], parameters)}")
    if names_type(place):  # so a file alone tells which files and modules it needs
        raise InputError("a type cannot be a parameter; change it with [replace]")


def _uses(tables: Mapping[str, Any]) -> Iterator[tuple[Place, re.Match[str]]]:
    for place, value in leaves(tables):
        if place[0] != "parameters":
            yield from ((place, found) for found in _references(value))


def _references(value: Any) -> Iterator[re.Match[str]]:
    if isinstance(value, str):
        yield from (found for found in _REFERENCE.finditer(value) if found[1] is not None)
    elif isinstance(value, list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _references(each)


def _size(value: Any) -> int:
    """Characters and items. A value that each file doubles on its way down would otherwise fill the memory."""
    if isinstance(value, list | dict):
        return 1 + sum(map(_size, value.values() if isinstance(value, dict) else value))
    return max(1, len(value)) if isinstance(value, str) else 1
