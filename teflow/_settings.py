"""Validation shared by everything that a user configures."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from teflow.errors import suggest


class Settings(BaseModel):
    """An immutable table of keys, which refuses unknown ones."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """One line about the first fault, naming its key."""
    faults = error.errors()
    fault = next((each for each in faults if each["type"] == "extra_forbidden"), faults[0])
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
