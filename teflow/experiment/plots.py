"""Error-rate figures."""

import io
import json
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.interpolate import PchipInterpolator

from teflow.errors import warn
from teflow.experiment.axes import ENERGIES, POSITION, POWER
from teflow.experiment.chart import Chart, Curve, rates_of
from teflow.experiment.labels import literal, number, prefixed, typeset
from teflow.experiment.page import SAVING, add_legend, add_warnings, lay_out, new_page

# Okabe and Ito's colours, which survive colour blindness; the markers and dashes survive grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>ph"
_DASHES = ((0, (4, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.3)), (0, (5, 1.3, 1, 1.3, 1, 1.3)))
_KEY_COLOUR = "0.3"
_MOST_TICKS = 10
_MOST_MARKERS = 20
_MOST_NAMED = 40

Style = dict[str, Any]


def draw(chart: Chart, notes: list[str], axes: Axes | None = None, styles: list[Style] | None = None) -> Any:
    """The figure. On a caller's `axes`, its size, type and layout stay the caller's."""
    look = chart.view.look
    notes = [] if look.bare else list(map(literal, notes))
    if axes is None:
        with new_page(look) as axes:
            lay_out(axes, *_draw(axes, chart, styles), notes, may_grow=not look.height)
        return axes.figure
    entries, heading = _draw(axes, chart, styles)
    if entries:
        add_legend(axes, entries, heading)
    if notes:
        add_warnings(axes, notes)
    return axes.figure


def render(figure: Figure, suffix: str, origin: dict[str, Any]) -> bytes:
    """The file's metadata says where the figure came from. EPS has none, and says it in comments."""
    content, text = io.BytesIO(), json.dumps(origin)
    field = {".pdf": "Subject", ".eps": None}.get(suffix, "Description")
    with rc_context(SAVING):
        figure.savefig(content, format=suffix[1:], metadata={field: text} if field else None)
    if field:
        return content.getvalue()
    lines = textwrap.wrap(text, 200, drop_whitespace=False)  # PostScript's conventions allow 255 characters
    end = b"%%EndComments\n"
    return content.getvalue().replace(end, end + "".join(f"%teflow {line}\n" for line in lines).encode(), 1)


def _draw(axes: Axes, chart: Chart, styles: list[Style] | None) -> tuple[list[Line2D], str]:
    """Returns the legend's entries and its heading. A rate that all curves share stands once, in the heading."""
    measure, look = chart.view.plot, chart.view.look
    if measure != "goodput":
        axes.set_yscale("log")
    exact = [_draw_closed_form(axes, chart, curve, index) for index, curve in enumerate(chart.curves)]
    rates = [rates_of(curve.rows) for curve in chart.curves]
    shared = rates[0] if len(set(rates)) == 1 < len(rates) else ""
    entries = []
    for index, curve in enumerate(chart.curves):
        style = styles[index] if styles else _style(index, any(exact))
        line = "none" if exact[index] or chart.categories else style["linestyle"]
        _draw_points(axes, curve, measure, style | {"linestyle": line})
        rate = "" if look.bare or shared else rates[index]
        if label := ": ".join(filter(None, [curve.label, rate])):
            key: Style = style | {"linestyle": "-" if exact[index] else line}
            entries.append(Line2D([], [], label=label, **key))
    if len(entries) > _MOST_NAMED:
        warn(f"a legend names at most {_MOST_NAMED} curves, so this figure of {len(entries)} has none")
        entries = []
    if any(exact):
        entries.append(Line2D([], [], color=_KEY_COLOUR, label="Solid: closed form"))
    if measure != "goodput" and any((curve.column(measure) == 0).any() for curve in chart.curves):
        arrow: Style = {"color": _KEY_COLOUR, "linestyle": "none", "marker": r"$\downarrow$"}
        entries.append(Line2D([], [], label="None seen: upper limit", **arrow))
    _draw_frame(axes, chart)
    return entries, f"All at {shared}" if shared and not look.bare else ""


def _style(index: int, solid_is_taken: bool) -> Style:
    lines = _DASHES if solid_is_taken else ("-", *_DASHES)
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "white",
        "linestyle": lines[index % len(lines)],
    }


def _draw_closed_form(axes: Axes, chart: Chart, curve: Curve, index: int) -> bool:
    """As a solid line, if the curve has one."""
    x, known = curve.x, curve.column(f"{chart.view.plot}_exact")
    if chart.categories or not (known > 0).all() or not len(set(x)) == len(x) > 1:
        return False
    fine = np.linspace(x[0], x[-1], 200) if chart.view.against in (POWER, *ENERGIES) else x
    axes.plot(fine, np.exp(PchipInterpolator(x, np.log(known))(fine)), color=COLOURS[index % len(COLOURS)])
    return True


def _draw_points(axes: Axes, curve: Curve, measure: str, style: Style) -> None:
    """With 95 % intervals. A point with no error is an arrow down from its limit."""
    value, low, high = (curve.column(measure + end) for end in ("", "_low", "_high"))
    unseen = (value == 0) & (measure != "goodput")
    thin = rcParams["lines.markeredgewidth"]
    bars: Style = {"elinewidth": thin, "capsize": 0.4 * rcParams["lines.markersize"] * ("marker" in style)}
    if style["linestyle"] != "none":
        bars["markevery"] = -(-len(value) // _MOST_MARKERS)
    axes.errorbar(
        curve.x, np.where(unseen, np.nan, value), np.abs([value - low, high - value]), **style | bars
    )
    if unseen.any():
        limits = np.where(unseen, high, np.nan)
        arrows: Style = {"linestyle": "none", "color": style["color"], "elinewidth": thin, "capsize": 2}
        axes.errorbar(curve.x, limits, limits / 2, uplims=True, **arrows)


def _draw_frame(axes: Axes, chart: Chart) -> None:
    look, values = chart.view.look, sorted({x for curve in chart.curves for x in curve.x})
    x_unit = y_unit = None
    if chart.categories:
        axes.set_xticks(values, chart.categories, linespacing=1.2)
        axes.set_xlim(0.5, len(values) + 0.5)
    else:
        _scale(axes, values, chart)
        x_unit = _number_ticks(axes.xaxis, chart.x.unit, values, look.xlabel)
    if axes.get_yscale() == "linear":
        y_unit = _number_ticks(axes.yaxis, chart.y.unit, axes.dataLim.intervaly, look.ylabel)
    xlabel, ylabel = chart.axis_labels(x_unit, y_unit)
    axes.set_xlabel(xlabel)
    axes.set_ylabel(ylabel)
    axes.set_title(typeset(look.title), loc="left")
    axes.set_axisbelow(True)
    axes.grid(which="major", color="0.8")
    axes.grid(which="minor", color="0.93")


def _scale(axes: Axes, values: list[float], chart: Chart) -> None:
    if chart.view.against == POSITION:
        axes.set_xlim(0, 1)
    elif not chart.x.unit.startswith("dB") and chart.x.unit != "m" and _grows_by_factors(values):
        axes.set_xscale("log")
        axes.set_xticks([], minor=True)
        if len(values) <= _MOST_TICKS:
            axes.set_xticks(values)
    else:
        whole = all(value == int(value) for value in values)
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))


def _grows_by_factors(values: list[float]) -> bool:
    """As 1, 2, 4, 8, 16 does, whose points a linear axis would crowd at its left."""
    return values[0] > 0 and 4 * values[len(values) // 2] < values[0] + values[-1]


def _number_ticks(axis: Axis, unit: str, values: Iterable[float], own_label: str | None) -> str:
    """Returns the unit that the ticks are in, such as MHz. Under a user's label that is the plain one."""
    unit, size = prefixed(unit, values) if own_label is None else (unit, 1.0)
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value / size, 12) + 0.0)))
    return unit
