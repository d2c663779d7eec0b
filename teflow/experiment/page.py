"""A figure on the page: its size and type, text that fits, and a legend that covers no data."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from teflow.errors import warn
from teflow.experiment.view import Look, inches

_SCREEN_INCHES = 7.0, 4.6
_ASPECT, _TALLEST_INCHES = 0.75, 3.6
_LEAST_AXES_INCHES = 0.5
_PLACES = (
    "lower left",
    "upper right",
    "upper left",
    "lower right",
    "upper center",
    "lower center",
    "center right",
)
_STRETCHES = (0.0, 0.1, 0.2, 0.3)
"""How far a logarithmic axis may be drawn on downward to make room for the legend, as shares of its length."""
_MOST_COLUMNS = 4
_WARNING_COLOUR = "#A04000"
_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|[^ ])+")  # math is never broken

# Nothing is transparent, which EPS cannot show.
_SCREEN: dict[Any, Any] = {
    "figure.dpi": 130,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "legend.fontsize": 9,
    "legend.title_fontsize": 9,
    "legend.framealpha": 1,
    "legend.fancybox": False,
    "legend.edgecolor": "0.8",
    "legend.handlelength": 2.8,
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "text.usetex": False,
}
# STIX comes with Matplotlib and matches Times. Printers lose lines thinner than about 0.3 pt.
_PRINT: dict[Any, Any] = _SCREEN | {
    "figure.dpi": 300,
    "figure.constrained_layout.w_pad": 0.02,
    "figure.constrained_layout.h_pad": 0.03,
    "font.family": ["STIXGeneral", "DejaVu Sans", "serif"],
    "mathtext.fontset": "stix",
    **dict.fromkeys(("font.size", "legend.fontsize", "legend.title_fontsize"), 8),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "axes.labelsize", "axes.titlesize"), 8),
    **dict.fromkeys(("axes.linewidth", "xtick.major.width", "ytick.major.width", "patch.linewidth"), 0.5),
    **dict.fromkeys(("grid.linewidth", "xtick.minor.width", "ytick.minor.width"), 0.35),
    **dict.fromkeys(("xtick.major.pad", "ytick.major.pad", "axes.labelpad"), 2.5),
    **dict.fromkeys(("xtick.direction", "ytick.direction"), "in"),
    "axes.titlepad": 4,
    "legend.handlelength": 2.4,
    "legend.labelspacing": 0.25,
    "legend.borderpad": 0.35,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 0.9,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
}
SAVING: dict[Any, Any] = {
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "savefig.bbox": "standard",
    "savefig.dpi": "figure",
}


class _Figure(Figure):
    """Shows in a notebook whether or not pyplot is in use, and keeps its size and fonts whoever saves it."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with rc_context(SAVING):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


@contextmanager
def new_page(look: Look) -> Iterator[Axes]:
    """Axes to draw on, while the style for print or for a screen holds."""
    width, height = _SCREEN_INCHES
    if look.width:
        width = inches(look.width)
        height = min(_ASPECT * width, _TALLEST_INCHES)
    with rc_context(_PRINT if look.width else _SCREEN):
        figure = _Figure((width, inches(look.height) if look.height else height), layout="constrained")
        FigureCanvasAgg(figure)
        yield figure.subplots()


def lay_out(axes: Axes, entries: list[Line2D], heading: str, notes: list[str], may_grow: bool) -> None:
    """Fit the text, and add the legend and the warnings. What stands below the axes makes the figure taller."""
    figure: Any = axes.figure
    frame = _settle(axes)
    for text, room in (axes.xaxis.label, frame.width), (axes.yaxis.label, frame.height):
        _wrap(text, room)
    title = axes.set_title(axes.get_title("left"), loc="left")
    _wrap(title, frame.width)
    _part_ticks(axes)
    if notes:
        _wrap(add_warnings(axes, notes), frame.width)
    if may_grow:
        _grow(figure, frame.height - _settle(axes).height)
    if entries and not _legend_inside(axes, entries, heading):
        legend = _legend_below(figure, entries, heading)
        if may_grow:
            _grow(figure, legend.get_window_extent().height)
    if min(_settle(axes).size) < _LEAST_AXES_INCHES * figure.dpi or not _holds_all(figure):
        warn("the labels do not fit the figure; shorten them, or give a greater width or height")


def add_legend(parent: Axes | Figure, entries: list[Line2D], heading: str, **options: Any) -> Legend:
    labels = [str(entry.get_label()) for entry in entries]  # else those that begin with _ are left out
    return parent.legend(entries, labels, title=heading or None, alignment="left", **options)


def add_warnings(axes: Axes, notes: list[str]) -> Text:
    text = "\n".join(f"Warning: {note}" for note in notes)
    below: dict[str, Any] = {"xycoords": axes.xaxis.label, "textcoords": "offset points"}
    size = rcParams["legend.fontsize"]
    return axes.annotate(
        text, (0.5, 0), (0, -4), ha="center", va="top", size=size, color=_WARNING_COLOUR, **below
    )


def _settle(axes: Axes) -> Bbox:
    """The axes' frame in pixels, once there is room for what surrounds it."""
    figure: Any = axes.figure
    with warnings.catch_warnings():  # lay_out says so in its own words
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        figure.get_layout_engine().execute(figure)
    return axes.get_window_extent().frozen()


def _holds_all(figure: Figure) -> bool:
    return _encloses(figure.bbox_inches.padded(0.02), figure.get_tightbbox())


def _encloses(outer: Bbox, inner: Bbox) -> bool:
    return outer.count_contains(inner.get_points()) == 2


def _grow(figure: Figure, pixels: float) -> None:
    figure.set_figheight(figure.get_figheight() + max(pixels, 0) / figure.dpi)


def _length(text: Text) -> float:
    extent = text.get_window_extent()
    return float(extent.height if text.get_rotation() == 90 else extent.width)


def _wrap(text: Text, pixels: float) -> None:
    if _length(text) <= pixels:
        return
    text.set_linespacing(1.2)
    lines = []
    for paragraph in text.get_text().split("\n"):
        line, *words = _WORD.findall(paragraph) or [""]
        for word in words:
            text.set_text(f"{line} {word}")
            if _length(text) > pixels:
                lines.append(line)
                line = word
            else:
                line = text.get_text()
        lines.append(line)
    text.set_text("\n".join(lines))


def _part_ticks(axes: Axes) -> None:
    """Slant the names under the axis if they would run into each other."""
    _settle(axes)
    labels = axes.get_xticklabels()
    boxes = [label.get_window_extent().padded(axes.figure.dpi / 72) for label in labels if label.get_text()]
    if any(first.overlaps(second) for first, second in pairwise(boxes)):
        for label in labels:
            label.set(rotation=40, ha="right", rotation_mode="anchor")


def _legend_inside(axes: Axes, entries: list[Line2D], heading: str) -> bool:
    """Whether there was room. Matplotlib's "best" place is the least bad one, and ignores intervals."""
    low, high = axes.get_ylim()
    margin = rcParams["lines.markersize"] * axes.figure.dpi / 72
    for stretch in _STRETCHES if axes.get_yscale() == "log" else (0.0,):
        axes.set_ylim(low * (low / high) ** stretch if stretch else low, high)
        frame, ink = _settle(axes), _ink(axes)
        for place in _PLACES:
            legend = add_legend(axes, entries, heading, loc=place)
            box = legend.get_window_extent()
            if _encloses(frame, box) and not box.padded(margin).count_contains(ink):
                return True
            legend.remove()
    axes.set_ylim(low, high)
    return False


def _ink(axes: Axes) -> np.ndarray:
    """Pixels close together along every line and interval, and at every marker."""
    strokes = [segment for bars in axes.collections for segment in bars.get_segments()]  # type: ignore[attr-defined]
    strokes += [line.get_xydata() for line in axes.lines if line.get_linestyle() != "None"]
    paths = [
        Path(axes.transData.transform(each)).interpolated(50).vertices for each in strokes if len(each) > 1
    ]
    return np.concatenate([*paths, *(axes.transData.transform(line.get_xydata()) for line in axes.lines)])


def _legend_below(figure: Figure, entries: list[Line2D], heading: str) -> Legend:
    """In as many columns as fit."""
    for columns in range(min(_MOST_COLUMNS, len(entries)), 0, -1):
        legend = add_legend(
            figure, entries, heading, loc="outside lower center", ncols=columns, frameon=False
        )
        if (excess := legend.get_window_extent().width - figure.bbox.width) <= 0:
            return legend
        if columns > 1:
            legend.remove()
    room = max(map(_length, legend.get_texts())) - excess
    for text in legend.get_texts():
        _wrap(text, room)
    return legend
