"""A comparison file names several curves, each with its own keys. They are measured as one sweep."""

import copy
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from teflow._support.clashes import Use
from teflow._support.files import as_path
from teflow._support.settings import Settings, Versioned, explained
from teflow._support.text import read_toml
from teflow.errors import InputError, trying_to, within
from teflow.experiment.axes import CURVE, POWER, Measure
from teflow.experiment.curves import Curves
from teflow.experiment.engines import EngineChoice
from teflow.experiment.points import MAX_POINTS, make_points, warning_once
from teflow.experiment.sweeps import Options, measure
from teflow.experiment.values import parse_range
from teflow.experiment.view import Look, View, check_math
from teflow.scenario.reading import anchor_flowgraphs, anchor_modules, find_beside, leaves, locate
from teflow.scenario.scenario import Scenario, check_outputs, load

Budget = Annotated[int, Field(ge=1, le=10**18)]


class CurveSettings(Settings):
    """[curves.NAME] or [all]. Any further keys are the flowgraph's."""

    model_config = ConfigDict(extra="allow")

    flowgraph: str = "paper"
    """A file beside this one, or the name of a bundled flowgraph."""
    engine: EngineChoice = "auto"
    """As in a sweep."""
    values: str | list[Any] | None = None
    """Of the key on the horizontal axis: a list, or "START:STOP:STEP"."""


class ComparisonSettings(Look, Versioned):
    """A comparison file."""

    plot: Measure = "ser"
    """What the vertical axis shows."""
    against: str = POWER
    """What the horizontal axis shows: any key of the flowgraph, eb_n0_db or coded_eb_n0_db."""
    min_errors: Budget = 100
    """A point ends with so many independent errors."""
    max_symbols: Budget | None = None
    """Or with so many symbols."""
    all: CurveSettings = CurveSettings()
    """What the curves share."""
    curves: Annotated[dict[str, CurveSettings], Field(min_length=1, max_length=32)]
    """A table for each curve, under its name in the legend."""


def compare(
    path: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    min_errors: int | None = None,
    max_symbols: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    transmit: bool = False,
    resume: bool = True,
    watch: Callable[[float], None] | None = None,
) -> Curves:
    """Measure the curves that a comparison file names. Each point of the result has its name in `curve`.

    `workers`, `scheduler`, `transmit`, `resume` and `watch` are as in `sweep`.

    Args:
        path: The file, or the name of a bundled one such as "equal_rate".
        overrides: Other values for keys of every curve's flowgraph, as in {"seed": 1}.
        min_errors: In place of the file's.
        max_symbols: In place of the file's.
    """
    settings, found = _read(path)
    points, scenarios = [], {}
    with within(str(path)), warning_once():
        for name, own in settings.curves.items():
            with within(f"curve {name!r:.60}"):
                curve = settings.all.model_copy(update=own.model_dump(exclude_unset=True))
                scenarios[name] = scenario = _scenario(settings.all, own, found.parent, overrides or {})
                over = {settings.against: _values(curve.values, settings.against)}
                for point in make_points(scenario, over, curve.engine, settings.plot):
                    point.values = {CURVE: name} | point.values
                    points.append(point)
        if len(points) > MAX_POINTS:
            raise InputError(f"a comparison has at most {MAX_POINTS} points, not {len(points)}")
    flowgraphs = {name: each.model_dump(mode="json", exclude_none=True) for name, each in scenarios.items()}
    origin = {"comparison": settings.model_dump(mode="json", exclude_unset=True), "flowgraphs": flowgraphs}
    view = View(settings.plot, settings.against, settings.changed())
    min_errors = settings.min_errors if min_errors is None else min_errors
    max_symbols = settings.max_symbols if max_symbols is None else max_symbols
    options = Options(min_errors, max_symbols, workers, scheduler, transmit, resume, watch)
    return measure(points[0].scenario, [CURVE, settings.against], points, view, origin, options)


def guard_outputs(path: Path, overrides: Mapping[str, Any], outputs: Sequence[Use], look: Look) -> None:
    """Refuse any that is the comparison's file or one that a curve uses, and labels that do not fit the curves."""
    settings, found = _read(path)
    look.check_labels(len(settings.curves))
    with within(str(path)):
        for name, own in settings.curves.items():
            with within(f"curve {name!r:.60}"):
                scenario = _scenario(settings.all, own, found.parent, overrides)
                check_outputs(scenario, outputs, [Use("the comparison", found)])


def _read(path: str | Path) -> tuple[ComparisonSettings, Path]:
    """A comparison, and its file."""
    found = locate(as_path(path), "comparison", ["comparisons"])
    with explained(ComparisonSettings, f"{path}: "):
        settings = ComparisonSettings(**read_toml(found))
    with within(str(path)):
        settings.check_labels(len(settings.curves))
        for name in settings.curves:
            check_math(name)
    return settings, found


def _scenario(
    shared: CurveSettings, own: CurveSettings, folder: Path, overrides: Mapping[str, Any]
) -> Scenario:
    flowgraph = (own if "flowgraph" in own.model_fields_set else shared).flowgraph
    return _load(flowgraph, folder).changed(_keys(shared, folder) | _keys(own, folder) | dict(overrides))


def _load(flowgraph: str, folder: Path) -> Scenario:
    beside = folder / flowgraph.replace("\\", "/")
    with trying_to(f"read {flowgraph:.60}"):
        return load(beside if beside.is_file() else flowgraph)


def _keys(curve: CurveSettings, folder: Path) -> dict[str, Any]:
    """Dotted, so that a curve's table adds to the flowgraph's and does not replace it."""
    tables = copy.deepcopy(curve.model_extra or {})
    find_beside(tables, folder)
    anchor_modules(tables, folder)
    anchor_flowgraphs(tables, folder)
    return {".".join(place): value for place, value in leaves(tables)}


def _values(values: str | list[Any] | None, key: str) -> list[Any]:
    if not values:
        raise InputError(f'{key} has no values; give some here or under [all], as in values = "10:30:5"')
    with within("values"):
        return parse_range(values, MAX_POINTS, key) if isinstance(values, str) else values
