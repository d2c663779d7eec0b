"""Validation shared by everything that a user configures."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    field_validator,
)

from teflow._support.text import plain
from teflow._support.units import NUMBER, Unit, parse_quantity, unit_of
from teflow.errors import InputError, suggest

_FRACTIONS = {"0.5": "1/2", "0.75": "3/4"}


def fold(name: str) -> str:
    """What every spelling of a name has in common: "TE-CIOD", "te_ciod" and "TeCiod" are one."""
    name = plain(unicodedata.normalize("NFKC", name)).casefold().replace("\N{FRACTION SLASH}", "/")
    return _FRACTIONS.get(name) or re.sub(r"(?<=.)[-_ ]", "", name)


def overlaid(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """One table's keys over another's. The tables directly within are laid over each other key by key too."""
    keys = {**under, **over}
    for key, value in over.items():
        if isinstance(value, dict) and isinstance(under.get(key), dict):
            keys[key] = under[key] | value
    return keys


def builtin(value: Any) -> Any:
    """NumPy's scalars as Python's, also in a list. NumPy is not imported for it, since it may not be needed."""
    if type(value) in (list, tuple) and any(map(_is_numpy_scalar, value)):
        return type(value)(each.item() if _is_numpy_scalar(each) else each for each in value)
    return value.item() if _is_numpy_scalar(value) else value


def _is_numpy_scalar(value: Any) -> bool:
    return type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0 and hasattr(value, "item")


def lenient() -> Any:
    """A validator that gives each key of a model its usual form, guided by the key's type and unit."""

    def tidy(cls: type[BaseModel], value: Any, info: ValidationInfo) -> Any:
        key = info.field_name or ""
        field = cls.model_fields[key]
        return _tidy(builtin(value), field.annotation, unit_of(key), field.metadata)

    return field_validator("*", mode="before", check_fields=False)(tidy)


def unit_at(kind: Any, steps: Sequence[str] = (), unit: Unit = NUMBER) -> Unit:
    """That of the key that `steps` lead to within a type: the one that it declares, or else that of its name."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return unit_at(inner[0], steps, _declared(inner[1:], unit))
    if origin is dict:  # the user names its entries
        return unit_at(inner[1], steps[1:], unit)
    if inner:  # optional, or a list
        return unit_at(inner[0], steps, unit)
    if not steps:
        return unit
    field = getattr(kind, "model_fields", {}).get(steps[0])
    return unit_at(field and field.rebuild_annotation(), steps[1:], unit_of(steps[0]))


def _declared(notes: Sequence[Any], otherwise: Unit) -> Unit:
    return next((note for note in notes if isinstance(note, Unit)), otherwise)


def takes_text(kind: Any, steps: Sequence[str] = ()) -> bool:
    """Whether a type, or the key that `steps` lead to within it, takes nothing but text."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return takes_text(inner[0], steps)
    if origin in (Union, UnionType):
        return all(takes_text(each, steps) for each in inner if each is not NoneType)
    if not steps:
        return kind in (str, Path)
    if origin is dict:
        return takes_text(inner[1], steps[1:])
    field = getattr(kind, "model_fields", {}).get(steps[0])
    return field is not None and takes_text(field.annotation, steps[1:])


def _tidy(value: Any, kind: Any, unit: Unit, notes: Sequence[Any] = ()) -> Any:
    if value is None or any(isinstance(n, BeforeValidator | PlainValidator | WrapValidator) for n in notes):
        return value
    unit = _declared(notes, unit)
    if kind is float or kind is int:
        return _number(value, kind, unit)
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _tidy(value, inner[0], unit, inner[1:])
    if origin is Literal:
        return _choice(value, inner)
    if origin in (Union, UnionType):
        members = [member for member in inner if member is not NoneType]
        if len(members) == 1:
            return _tidy(value, members[0], unit)
        return _number(value, float, unit) if set(members) == {int, float} else value
    if origin is dict and isinstance(value, dict):
        return {key: _tidy(each, inner[1], unit) for key, each in value.items()}
    if origin in (list, tuple) and type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        value = value.tolist()
    if origin in (list, tuple) and isinstance(value, list | tuple):
        kinds = inner[:1] * len(value) if origin is list or inner[-1:] == (...,) else inner
        if len(kinds) == len(value):
            return origin(_tidy(each, its, unit) for each, its in zip(value, kinds, strict=True))
    return value


def _number(value: Any, kind: type, unit: Unit) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be {unit.meaning}, not {str(value).lower()}")
    if isinstance(value, str):
        exact = parse_quantity(value, unit)
        return int(exact) if kind is int and exact == int(exact) else float(exact)
    if kind is int and isinstance(value, float) and value.is_integer() and abs(value) < 1 << 63:
        return int(value)
    return value


def _choice(value: Any, choices: tuple[Any, ...]) -> Any:
    if all(type(choice) is int for choice in choices):
        return _number(value, int, NUMBER)
    if not isinstance(value, str | float) or value in choices:
        return value
    return next((choice for choice in choices if fold(str(choice)) == fold(str(value))), value)


class Settings(BaseModel):
    """An immutable table of keys, which refuses unknown ones."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    _lenient = lenient()

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy, `deep` or not, with the keys in `update`. What was derived from the old ones is made anew."""
        copy = super().model_copy(update=update, deep=deep)
        if update and vars(copy).keys() - type(self).model_fields.keys():
            fresh = type(self)(**{key: getattr(copy, key) for key in copy.model_fields_set})
            vars(copy).clear()
            vars(copy).update(vars(fresh))
        return copy


class Versioned(Settings):
    """A file's own table."""

    version: int = 1
    """Of the file's format."""

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version != 1:
            raise ValueError(f"this teflow reads version 1, not {version}; upgrade it")
        return version


@contextmanager
def explained(model: type[BaseModel], prefix: str = "") -> Iterator[None]:
    """Turn the model's refusal of its keys into an InputError."""
    try:
        yield
    except ValidationError as error:
        raise InputError(prefix + _explain(error, model)) from None


def _explain(error: ValidationError, model: type[BaseModel]) -> str:
    """One line about the first fault, naming its key."""
    # Another version may have other keys, and a misspelt key is also a missing one.
    faults = error.errors()
    fault = min(faults, key=lambda each: (each["loc"] != ("version",), each["type"] != "extra_forbidden"))
    path, keys = _locate(model, fault["loc"])
    key = ".".join(path)
    if fault["type"] == "extra_forbidden":
        return f"unknown key {key!r}; {suggest(path[-1], keys)}"
    if fault["type"] == "missing":
        return f"{key} is required"
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    else:
        cause = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r:.60}"
    return f"{key}: {cause}" if key else cause


def _locate(model: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[str], list[str]]:
    """A fault's path without pydantic's names for union members, and the keys allowed there."""
    path: list[str] = []
    keys: list[str] = []
    for step in map(str, location):
        if "[" in step or step in ("int", "float", "str", "bool", "constrained-float", "constrained-int"):
            continue
        path.append(step)
        keys = list(model.model_fields)
        if step in keys:
            model = next(_models_in(model.model_fields[step].annotation), model)
    return path, keys


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if get_args(annotation):
        for argument in get_args(annotation):
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
