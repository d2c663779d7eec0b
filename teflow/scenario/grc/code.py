"""Finds the keys of a flowgraph that would load code, which a .grc may not do by itself."""

from collections.abc import Iterator, Mapping
from typing import Any

from teflow.errors import InputError
from teflow.scenario.reading import key_steps

Place = tuple[str, ...]


def code_named(table: Mapping[str, Any], place: Place = ()) -> Iterator[tuple[Place, str]]:
    """Each user's module and driver, with its key."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from code_named(value, (*place, key))
        elif value is not None and (
            key == "module" or (":" in str(value) and (key in ("type", "protocol") or place == ("replace",)))
        ):
            yield (*place, key), str(value)


def consent(place: Place, name: str) -> str:
    return f"--set '{'.'.join(place)}={name:.200}'"


def refuse_code(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
    """What the user overrides is their own choice, and no longer the file's."""
    replaced = [tuple(key_steps(key)) for key in overrides]
    for place, name in code_named(tables):
        if not any(place[: len(steps)] == steps for steps in replaced):
            raise InputError(f"a .grc loads no code by itself; if you trust it, add {consent(place, name)}")
