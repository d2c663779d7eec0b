"""Error-rate figures."""

import io
import json
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

POWER = "network.power_db"
# Okabe and Ito's colours, which survive colour blindness; the markers survive grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vP<>X"
POWER_LABEL = "Total power P (dB)"


class _Figure(Figure):
    """Shows in a notebook, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        return render(self, ".png", {})


def new_axes(x_label: str, axes: Axes | None = None) -> tuple[Any, Axes]:
    axes = axes or _Figure(figsize=(7, 4.6), dpi=130, layout="constrained").subplots()
    figure = axes.figure
    axes.set_yscale("log")
    axes.set_xlabel(_literal(x_label))
    axes.set_ylabel("Symbol error rate")
    axes.grid(which="major", color="0.85")
    axes.grid(which="minor", color="0.95")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_curve(axes: Axes, x: list[Any], points: list[dict[str, Any]], label: str, **style: Any) -> None:
    """With 95 % intervals. A point with no error is an arrow down from its upper limit."""
    ser, low, high = (np.array([point[key] for point in points]) for key in ("ser", "ser_low", "ser_high"))
    seen = ser > 0
    style = {"markersize": 4, "linewidth": 1.3, "elinewidth": 0.9, "capsize": 2} | style
    bars = axes.errorbar(
        x, np.where(seen, ser, np.nan), np.abs([ser - low, high - ser]), label=_literal(label), **style
    )
    if not seen.all():
        limits = np.where(seen, np.nan, high)
        axes.errorbar(x, limits, limits / 2, uplims=True, linestyle="none", color=bars.lines[0].get_color())


def draw_sweep(keys: list[str], points: list[dict[str, Any]], axes: Axes | None = None) -> Figure:
    across = POWER if POWER in keys else keys[0] if keys else "engine"
    figure, axes = new_axes(POWER_LABEL if across == POWER else across, axes)
    curves: dict[str, list[dict[str, Any]]] = {}
    for point in points:
        label = ", ".join(f"{key.rpartition('.')[2]} = {point[key]}" for key in keys if key != across)
        curves.setdefault(label, []).append(point)
    numeric = all(type(point[across]) in (int, float) for point in points)
    for index, (label, curve) in enumerate(curves.items()):
        curve = sorted(curve, key=lambda point: point[across]) if numeric else curve
        x = [point[across] if numeric else _literal(str(point[across])) for point in curve]
        style = {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}
        draw_curve(axes, x, curve, label, linestyle="-" if numeric else "none", **style)
    if len(curves) > 1:
        axes.legend(frameon=False)
    return figure


def render(figure: Figure, suffix: str, origin: dict[str, Any]) -> bytes:
    """The file's metadata says where the figure came from."""
    content = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}):
        field = "Subject" if suffix == ".pdf" else "Description"
        figure.savefig(content, format=suffix[1:], metadata={field: json.dumps(origin)})
    return content.getvalue()


def _literal(text: str) -> str:
    return text.replace("$", r"\$")
