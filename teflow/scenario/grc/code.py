"""Finds the keys of a flowgraph that would load code, which a .grc may not do by itself."""

from collections.abc import Iterator, Mapping
from typing import Any

from teflow.errors import InputError
from teflow.scenario.inputs import names_module
from teflow.scenario.reading import Place, key_steps, leaves, names_flowgraph


def code_named(tables: Mapping[str, Any]) -> Iterator[tuple[Place, str]]:
    """Each user's module and driver, and each included flowgraph, which may name those; with its key."""
    for place, value in leaves(tables):
        is_driver = place[-1] == "module" and value not in (None, {})
        if is_driver or (names_module(place) and (":" in str(value) or names_flowgraph(str(value)))):
            yield place, str(value)


def consent(place: Place, name: str) -> str:
    return f"--set '{'.'.join(place)}={name:.200}'"


def refuse_code(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
    """What the user overrides is their own choice, and no longer the file's."""
    replaced = [tuple(key_steps(key)) for key in overrides]
    for place, name in code_named(tables):
        if not any(place[: len(steps)] == steps for steps in replaced):
            raise InputError(f"a .grc loads no code by itself; if you trust it, add {consent(place, name)}")
