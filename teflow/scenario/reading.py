"""Finds a flowgraph file and what it names, and overrides its keys."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from teflow._support.folders import bundled
from teflow._support.plugins import anchored
from teflow._support.settings import builtin
from teflow._support.text import check_depth
from teflow.codes.files import names_file
from teflow.errors import InputError, suggest

Place = tuple[str, ...]
"""The steps to a key of nested tables."""


def leaves(table: Mapping[str, Any], place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Each value that is no table, or an empty one, with its place."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from leaves(value, (*place, key))
        else:
            yield (*place, key), value


def names_type(place: Place) -> bool:
    """Whether the key there is a block's type."""
    return (place[0] in ("blocks", "replace") and place[2:] == ("type",)) or (place[0], len(place)) == (
        "replace",
        2,
    )


def names_flowgraph(type_name: str) -> bool:
    """Whether a block's type is a flowgraph file."""
    return type_name.lower().endswith((".toml", ".grc"))


def anchor_modules(tables: dict[str, Any], folder: Path) -> None:
    """A user's module is sought beside the flowgraph first."""
    for table, key in _types(tables, (tables.get("network"), "protocol")):
        if not (names_flowgraph(table[key]) or "${" in table[key].rpartition("/")[2]):  # once it is filled in
            table[key] = anchored(table[key], folder)


def anchor_flowgraphs(tables: dict[str, Any], folder: Path) -> None:
    """And so is a file that it includes."""
    for table, key in _types(tables):
        if names_flowgraph(table[key]):
            table[key] = str(path_beside(table[key], folder) or table[key])


def path_beside(name: str, folder: Path) -> Path | None:
    """The file of that name, if the folder has it."""
    with suppress(OSError):
        if (path := folder / name.replace("\\", "/")).is_file():
            return path.absolute()
    return None


def _types(tables: dict[str, Any], *further: tuple[Any, str]) -> list[tuple[dict[str, Any], str]]:
    """The table and the key of each block's type."""
    places = list(further)
    for key in ("blocks", "replace"):
        if isinstance(table := tables.get(key), dict):
            places += [(entry, "type") for entry in table.values()]
            places += [(table, name) for name in table if key == "replace"]
    return [
        (table, key) for table, key in places if isinstance(table, dict) and isinstance(table.get(key), str)
    ]


def find_beside(table: dict[str, Any], folder: Path, place: tuple[str, ...] = ()) -> None:
    """A file that the flowgraph names is beside it, or else in the working folder."""
    for key, value in table.items():
        if isinstance(value, dict):
            find_beside(value, folder, (*place, key))
        elif isinstance(value, str) and (
            (key in ("code", "constellation", "profile") and names_file(value))
            or (key == "path" and place[:2] == ("channel", "interferers"))
            or (*place, key) == ("channel", "trace")
        ):
            table[key] = str(path_beside(value, folder) or value)


def locate(path: Path, kind: str = "flowgraph", folders: Sequence[str] = ("", "examples")) -> Path:
    """A file hides the bundled one of its name, but a folder does not."""
    root = bundled("flowgraphs")
    shipped = {each.stem: each for folder in folders for each in sorted((root / folder).glob("*.toml"))}
    if (os.path.lexists(path) and not path.is_dir()) or path.parent not in (Path(), Path("flowgraphs")):
        return path
    if (name := path.name.removesuffix(".toml")) in shipped:
        return shipped[name]
    raise InputError(f"{path} is neither a file nor a bundled {kind}; {suggest(name, shipped)}")


def override(tables: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    tables = _copied(tables)
    for key, value in overrides.items():
        *parents, leaf = key_steps(key)
        table = tables
        for parent in parents:
            if table.get(parent) is None or table[parent] is True:  # as in `virtual = true`
                table[parent] = {}
            elif table is tables.get("replace") and not isinstance(table[parent], dict):
                table[parent] = {"type": table[parent]}
            table = table[parent]
            if not isinstance(table, dict):
                raise InputError(f"cannot set {key}: {parent} is not a table")
        table[leaf] = _copied(value)
    check_depth(tables)
    return tables


def key_steps(key: str) -> list[str]:
    """A part of a dotted key may be quoted, as in TOML."""
    return [step.strip("\"'") for step in re.split(r"\.(?=(?:[^\"]*\"[^\"]*\")*[^\"]*$)", key)]


def _copied(value: Any) -> Any:
    """Tables are copied, so that an override changes none that the caller holds."""
    if isinstance(value, dict):
        check_depth(value)
    return {key: _copied(each) for key, each in value.items()} if isinstance(value, dict) else builtin(value)
