"""A scenario as the text of a .grc file."""

from pathlib import Path
from typing import Any

import yaml

from teflow._support.text import MAX_FILE_BYTES
from teflow.companion.drawing import FLOWGRAPH_ID, draw
from teflow.companion.layout import positions
from teflow.errors import InputError, warn
from teflow.scenario.grc.code import code_named, consent
from teflow.scenario.grc.document import MAX_BLOCKS
from teflow.scenario.scenario import Scenario


def as_grc(scenario: Scenario, path: Path) -> str:
    """`path` is where the text will lie."""
    if scenario.ports:
        raise InputError(
            "a .grc cannot have [ports]; export a flowgraph that includes this file, or write a .dot"
        )
    if scenario.parameters:
        warn(f"a .grc has no [parameters], so {path} holds their values")
    tables = _relative(scenario.model_dump(exclude_unset=True, exclude_none=True), path.absolute().parent)
    drawing = draw(scenario, tables)
    places = positions(drawing)
    # Companion evaluates the title, so it goes as a literal.
    options = {
        "id": FLOWGRAPH_ID,
        "generate_options": "no_gui",
        "run_options": "run",
        "title": repr(path.stem),
    }
    document = {
        "options": {"parameters": options, "states": _states([16, 16])},
        "blocks": [
            {
                "name": each.name,
                "id": each.kind,
                "parameters": each.parameters,
                "states": _states(places[each.name]),
            }
            for each in drawing.blocks
        ],
        "connections": [list(wire) for wire in drawing.wires],
        "metadata": {"file_format": 1},
    }
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=110)
    if len(text) > MAX_FILE_BYTES or len(drawing.blocks) > MAX_BLOCKS:
        raise InputError(f"{path} would pass the limit of {MAX_FILE_BYTES >> 20} MiB or {MAX_BLOCKS} blocks")
    if flags := [consent(*each) for each in code_named(tables)]:
        warn(f"a .grc loads no code by itself, so run {path} with {' '.join(flags)}")
    return text


def _states(coordinate: list[int]) -> dict[str, Any]:
    return {"coordinate": coordinate, "rotation": 0, "state": "enabled"}


def _relative(table: dict[str, Any], folder: Path, place: tuple[str, ...] = ()) -> dict[str, Any]:
    """Loading made the paths of files beside the flowgraph absolute. Those in `folder` can move with it again."""
    prefix, copy = f"{folder.as_posix()}/", dict(table)
    for key, value in table.items():
        if isinstance(value, dict):
            copy[key] = _relative(value, folder, (*place, key))
        elif isinstance(value, str | Path) and (text := Path(value).as_posix()).startswith(prefix):
            if key in ("type", "protocol"):
                copy[key] = text.removeprefix(prefix)
            elif key in ("code", "constellation", "profile") or place[:2] == ("channel", "interferers"):
                copy[key] = f"./{text.removeprefix(prefix)}"
    return copy
