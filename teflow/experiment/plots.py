"""Error-rate figures."""

import io
import json
import math
from itertools import accumulate
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from scipy.interpolate import PchipInterpolator

from teflow.experiment.axes import CURVE, ENERGIES, KEY_LABELS, MEASURES, POWER, describe_rates

# Okabe and Ito's colours, which survive colour blindness; the markers survive grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MOST_TICKS = 10
_MARKERS = "osD^vP<>X"


class _Figure(Figure):
    """Shows in a notebook, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        return render(self, ".png", {})


def new_axes(across: str, measure: str = "ser", axes: Axes | None = None) -> tuple[Any, Axes]:
    axes = axes or _Figure(figsize=(7, 4.6), dpi=130, layout="constrained").subplots()
    figure = axes.figure
    if measure == "goodput":
        axes.yaxis.set_major_formatter(EngFormatter())
    else:
        axes.set_yscale("log")
    axes.set_xlabel(_literal(KEY_LABELS.get(across, across)))
    axes.set_ylabel(MEASURES[measure])
    axes.grid(which="major", color="0.85")
    axes.grid(which="minor", color="0.95")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_curve(
    axes: Axes, x: list[Any], points: list[dict[str, Any]], name: str, measure: str = "ser", **style: Any
) -> Any:
    """With 95 % intervals, and its rate in its label. A point with no error is an arrow down from its limit."""
    value, low, high = (
        np.array([point[measure + end] for point in points], float) for end in ("", "_low", "_high")
    )
    seen = (value > 0) | (measure == "goodput")
    style = {"markersize": 4, "linewidth": 1.3, "elinewidth": 0.9, "capsize": 2} | style
    rates = describe_rates(point["bits_per_use"] for point in points)
    label = _literal(f"{name}: {rates}" if name else rates)
    bars = axes.errorbar(
        x, np.where(seen, value, np.nan), np.abs([value - low, high - value]), label=label, **style
    )
    if not seen.all():
        limits = np.where(seen, np.nan, high)
        axes.errorbar(x, limits, limits / 2, uplims=True, linestyle="none", color=bars.lines[0].get_color())
    return bars


def draw_sweep(
    keys: list[str],
    points: list[dict[str, Any]],
    measure: str,
    across: str,
    title: str,
    notes: list[str],
    axes: Axes | None = None,
) -> Figure:
    """A curve with a closed form has that for its line, and markers for what was measured."""
    label, positions = _positions([point[across] for point in points], across)
    figure, axes = new_axes(label, measure, axes)
    along = (POWER, *ENERGIES) if across in ENERGIES else (across,)
    curves: dict[str, list[dict[str, Any]]] = {}
    for point, position in zip(points, positions, strict=True):
        names = (
            point[key] if key == CURVE else f"{key.rpartition('.')[2]} = {point[key]}"
            for key in keys
            if key not in along
        )
        curves.setdefault(", ".join(names), []).append(point | {across: position})
    numeric = all(map(_is_number, positions))
    handles, exact = [], False
    for index, (name, curve) in enumerate(curves.items()):
        curve = sorted(curve, key=lambda point: point[across]) if numeric else curve
        x: list[Any] = [point[across] if numeric else _category(point, across) for point in curve]
        colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
        known = [point.get(f"{measure}_exact") or 0.0 for point in curve]
        if lined := numeric and all(known) and len(set(x)) == len(x) > 1:
            fine = np.linspace(x[0], x[-1], 200) if across in (POWER, *ENERGIES) else x
            axes.plot(fine, np.exp(PchipInterpolator(x, np.log(known))(fine)), color=colour, linewidth=1.3)
        exact |= lined
        line = "--" if numeric and not lined else "none"
        handles.append(draw_curve(axes, x, curve, name, measure, linestyle=line, color=colour, marker=marker))
    if exact:
        handles += axes.plot([], [], color="0.4", linewidth=1.3, label="closed form")
    if numeric and label == across and _grows_by_factors(values := sorted(set(positions)), across):
        axes.set_xscale("log")
        if len(values) <= _MOST_TICKS:
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.set_xticks([], minor=True)
    axes.legend(handles, [each.get_label() for each in handles], frameon=False, fontsize=9)
    axes.set_title(_literal(title), loc="left", fontsize=11)
    if notes:
        warning = "\n".join(f"Warning: {note}" for note in notes)
        below: dict[str, Any] = {"xycoords": axes.xaxis.label, "textcoords": "offset points"}
        axes.annotate(
            warning, (0.5, 0), (0, -4), ha="center", va="top", fontsize=8.5, color=COLOURS[1], **below
        )
    return figure


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _positions(values: list[Any], key: str) -> tuple[str, list[Any]]:
    """The axis's label, and where each value lies on it. Lists lie by the one item in which they differ."""
    if all(
        isinstance(each, list) and len(each) == len(values[0]) and all(map(_is_number, each))
        for each in values
    ):
        table, is_place = np.array(values, float), key.startswith("channel.places.")
        if len(moving := np.flatnonzero(np.ptp(table, axis=0))) == 1:
            item = f"{'xyz'[moving[0]]} (m)" if is_place else f"item {moving[0] + 1}"
            return f"{key}, {item}", table[:, moving[0]].tolist()
        if is_place:
            way = list(dict.fromkeys(map(tuple, values)))
            gone = dict(zip(way, accumulate(map(math.dist, way, way[1:]), initial=0.0), strict=True))
            return f"{key}, along its way from {values[0]} (m)", [gone[tuple(each)] for each in values]
    return key, values


def _category(point: dict[str, Any], key: str) -> str:
    return _literal(f"{point[key]}\n{describe_rates([point['bits_per_use']])}")


def _grows_by_factors(values: list[float], key: str) -> bool:
    """As 1, 2, 4, 8, 16 does, whose points a linear axis would crowd at its left."""
    levels = key.endswith(("_db", "_dbfs"))
    return not levels and values[0] > 0 and 4 * values[len(values) // 2] < values[0] + values[-1]


def render(figure: Figure, suffix: str, origin: dict[str, Any]) -> bytes:
    """The file's metadata says where the figure came from."""
    content = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}):
        field = "Subject" if suffix == ".pdf" else "Description"
        figure.savefig(content, format=suffix[1:], metadata={field: json.dumps(origin)})
    return content.getvalue()


def _literal(text: str) -> str:
    return text.replace("$", r"\$")
