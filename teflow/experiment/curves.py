"""A sweep's result, and the files that it can be saved as."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from teflow._support.files import as_path, check_writable, write_file
from teflow._version import __version__
from teflow.errors import InputError
from teflow.experiment.axes import MEASURES, POWER, Measure
from teflow.experiment.chart import make_chart
from teflow.experiment.points import Point, caveats
from teflow.experiment.saved import read_result
from teflow.experiment.statistics import fit_slope
from teflow.experiment.view import View
from teflow.network.notebook import html_table
from teflow.scenario.scenario import Scenario, included_tables

VERSION = 1
FIGURES = (".png", ".svg", ".pdf", ".eps")
FORMATS = (".csv", ".json", ".mat", *FIGURES)
_PRINTED = (".pdf", ".eps")
_ORIGIN = ("version", "teflow", "seed")
_TIMING = ("symbols_per_second", "seconds", "symbols_resumed")
_RESULTS = ("points", "slopes", "notes", "figure")


class Curves:
    """What `sweep` or `compare` measured."""

    def __init__(
        self,
        scenario: Scenario,
        keys: list[str],
        points: list[Point],
        rule: dict[str, Any],
        seconds: float,
        resumed: int,
        view: View | None = None,
    ) -> None:
        view = (view or View()).checked(keys)
        result = {
            "version": VERSION,
            "teflow": __version__,
            "seed": scenario.seed,
            "flowgraph": scenario.model_dump(mode="json", exclude_none=True),
            **included_tables(*(point.scenario for point in points)),
            "over": {key: _distinct([point.values[key] for point in points]) for key in keys},
            **rule,
            "points": [point.as_dict() for point in points],
            "slopes": _slopes(points) if POWER in keys else [],
            "notes": caveats(points, view.plot),
            "symbols_per_second": (sum(point.tally.symbols for point in points) - resumed) / seconds,
            "seconds": seconds,
            "symbols_resumed": resumed,
        }
        self._hold(result, view)

    @classmethod
    def load(cls, path: str | Path) -> "Curves":
        """A result that was saved as JSON at `path`, to draw or save again."""
        curves = cls.__new__(cls)
        curves._hold(*read_result(as_path(path)))
        return curves

    def _hold(self, result: dict[str, Any], view: View) -> None:
        self._view = view
        self.keys: list[str] = list(result["over"])
        self.points: list[dict[str, Any]] = result["points"]
        """Each has the swept keys, `symbols` and `bits_per_use`. With `_low` and `_high`, it has `ser`, `ber` and
        `per` from before FEC, and `coded_per` and `goodput` from after it. With adapt it has no `bits_per_use`."""
        self.notes: list[str] = result["notes"]
        """Sentences on what makes the points unfair to compare, such as unequal rates, and on idle keys."""
        self.slopes: list[dict[str, Any]] = result["slopes"]
        """The diversity slope of each curve over network.power_db."""
        self.symbols_per_second: float = result["symbols_per_second"]
        self._origin = {key: result[key] for key in _ORIGIN}
        self._timing = {key: result[key] for key in _TIMING}
        self._configuration = {
            key: result[key] for key in result if key not in (*_ORIGIN, *_RESULTS, *_TIMING)
        }

    def as_dict(self) -> dict[str, Any]:
        """The object that `teflow sweep --json` prints."""
        return self._as_dict(self._view)

    def save(self, path: str | Path, **figure: Any) -> None:
        """To a `path` that ends in .csv, .json, .mat, .png, .svg, .pdf or .eps, with configuration, seed and version.

        `figure` is any of the arguments of `plot` but `axes`. PDF and EPS are a column wide by default.
        """
        suffix, view = check_output(as_path(path)), self._view.changed(self.keys, **figure)
        if suffix == ".csv":
            content = self._csv().encode()
        elif suffix == ".json":
            content = json.dumps(self._as_dict(view), indent=2).encode() + b"\n"
        elif suffix == ".mat":
            from teflow.experiment.matlab import mat_file

            chart = make_chart(self.keys, self.points, view)
            content = mat_file(chart, self.notes, self._origin, self._configuration)
        else:
            from teflow.experiment.plots import render

            if suffix in _PRINTED:
                view = view.for_print()
            content = render(self._draw(view), suffix, self._origin | self._configuration)
        write_file(path, content)

    def plot(
        self,
        axes: Any = None,
        plot: Measure | None = None,
        against: str | None = None,
        *,
        title: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        labels: Sequence[str] | None = None,
        width: str | None = None,
        height: str | None = None,
        bare: bool | None = None,
    ) -> Any:
        r"""Draw the error rates, and return the Matplotlib figure. Text may hold math between \( and \).

        Args:
            axes: Matplotlib axes to draw on. By default new ones.
            plot: ser, ber, per, coded_per, goodput or outage. By default what was asked for in measuring.
            against: A swept key, eb_n0_db or coded_eb_n0_db. Likewise.
            title: Above the figure.
            xlabel: In place of the horizontal axis's own label.
            ylabel: And the vertical one's.
            labels: One for each curve, in place of the legend's own.
            width: As printed, with type of 8 pt: "column", "page", or a length such as "88mm".
            height: By default it suits the width.
            bare: Leaves the rates and warnings to your caption.
        """
        if axes is not None and (width or height):
            raise InputError("axes have their figure's size; give either axes, or a width and height")
        words = {"title": title, "xlabel": xlabel, "ylabel": ylabel, "labels": labels}
        return self._draw(
            self._view.changed(self.keys, plot, against, **words, width=width, height=height, bare=bare), axes
        )

    def _draw(self, view: View, axes: Any = None) -> Any:
        from teflow.experiment.plots import draw  # Matplotlib takes half a second to load

        return draw(make_chart(self.keys, self.points, view), self.notes, axes)

    def _as_dict(self, view: View) -> dict[str, Any]:
        figure = {"plot": view.plot, "against": view.against} | view.look.given()
        results = {"points": self.points, "slopes": self.slopes, "notes": self.notes, "figure": figure}
        return self._origin | self._configuration | results | self._timing

    def __repr__(self) -> str:
        return f"Curves({len(self.points)} points over {', '.join(self.keys)})"

    def _repr_html_(self) -> str:
        columns = [*self.keys, "bits_per_use", "symbols", "ser", "ser_low", "ser_high", *list(MEASURES)[1:]]
        labels = {"per": "per (before FEC)", "coded_per": "coded_per (after FEC)"}
        rows = ([point.get(key) for key in columns] for point in self.points)
        table = html_table([labels.get(key, key) for key in columns], rows)
        return table + (html_table([], [("note", note) for note in self.notes]) if self.notes else "")

    def _csv(self) -> str:
        origin = self._origin | {"configuration": self._configuration}
        text = io.StringIO()
        writer = csv.writer(text)
        # Only the curves that ran on radios have their columns.
        columns = list(dict.fromkeys(key for row in (*self.points, origin) for key in row))
        writer.writerow(map(_cell, columns))
        writer.writerows(map(_cell, map((point | origin).get, columns)) for point in self.points)
        return text.getvalue()


def check_output(path: Path) -> str:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"cannot tell the format of {path}; end its name in {', '.join(FORMATS)}")
    check_writable(path)
    return path.suffix.lower()


def _cell(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value)
    # A spreadsheet would take it for a formula.
    return (
        f"'{value}"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        else value
    )


def _distinct(values: list[Any]) -> list[Any]:
    return list({json.dumps(value): value for value in values}.values())


def _slopes(points: list[Point]) -> list[dict[str, Any]]:
    curves: dict[str, dict[float, Point]] = {}
    for point in points:
        if point.network.adapt:  # its errors do not fall with the power
            continue
        others = {key: value for key, value in point.values.items() if key != POWER}
        curves.setdefault(json.dumps(others), {})[point.network.power_db] = point
    fits = {
        others: fit_slope(list(curve), [point.tally.ser for point in curve.values()])
        for others, curve in curves.items()
    }
    return [json.loads(others) | fit for others, fit in fits.items() if fit]
