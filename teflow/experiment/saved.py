"""Reads the JSON of a sweep or a comparison."""

import json
from pathlib import Path
from typing import Annotated, Any

from pydantic import ConfigDict, Field, create_model

from teflow._support.settings import Versioned, explained
from teflow.blocks.types import Seed
from teflow.errors import InputError, trying_to, within
from teflow.experiment.axes import ENERGIES, MEASURES
from teflow.experiment.view import Look, View

_OPEN = ConfigDict(extra="allow", strict=True, allow_inf_nan=False)
_MEASURED: dict[str, Any] = {
    measure + end: (Annotated[float, Field(ge=0)] | None, None)
    for measure in MEASURES
    for end in ("", "_low", "_high", "_exact")
}
_ENERGIES: dict[str, Any] = dict.fromkeys(ENERGIES, (float, None))
_Row = create_model(
    "_Row", __config__=_OPEN, bits_per_use=(float, None), curve=(str, None), **_MEASURED, **_ENERGIES
)


class _Result(Versioned):
    """What drawing and saving rely on."""

    model_config = _OPEN

    teflow: str
    seed: Seed
    over: dict[str, list[Any]]
    points: Annotated[list[_Row], Field(min_length=1)]  # type: ignore[valid-type]
    slopes: list[dict[str, Any]]
    notes: list[str] = Field(default=[])
    figure: dict[str, Any] = Field(default={})
    comparison: dict[str, Any] = Field(default={})
    symbols_per_second: float
    seconds: float
    symbols_resumed: int


def read_result(path: Path) -> tuple[dict[str, Any], View]:
    """The result, and the figure that was asked of it."""
    with trying_to(f"read {path}"):
        content = path.read_bytes()
    try:
        result = json.loads(content)
    except (ValueError, RecursionError):
        result = None
    if not isinstance(result, dict) or "points" not in result:
        raise InputError(
            f"{path} is not a sweep's or a comparison's result; save one with --output NAME.json"
        )
    with within(str(path)), explained(_Result):
        saved = _Result(**result)
        # Results without `figure` have only what their comparison file said.
        figure = saved.figure or saved.comparison
        look = Look().changed(**{key: figure.get(key) for key in Look.model_fields})
        view = View(figure.get("plot", "ser"), figure.get("against"), look).checked(list(saved.over))
        for key in saved.over:
            if any(key not in row for row in result["points"]):
                raise InputError(f"a point lacks {key:.60}")
    return result | {"version": saved.version, "notes": saved.notes}, view
