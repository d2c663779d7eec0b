"""A sweep's result, and the files that it can be saved as."""

import csv
import io
import json
from pathlib import Path
from typing import Any, NamedTuple

from teflow._support.files import check_writable, write_file
from teflow._version import __version__
from teflow.errors import InputError, check_names
from teflow.experiment.axes import AFTER_FEC, ENERGIES, MEASURES, POWER, Measure
from teflow.experiment.points import Point, caveats
from teflow.experiment.statistics import fit_slope
from teflow.network.notebook import html_table
from teflow.scenario.scenario import Scenario

VERSION = 1
FORMATS = (".csv", ".json", ".png", ".svg", ".pdf")


class View(NamedTuple):
    """What a figure of the points shows."""

    plot: Measure = "ser"
    against: str | None = None
    title: str = ""

    def checked(self, keys: list[str]) -> "View":
        """With the horizontal axis chosen from the swept `keys`."""
        check_names("plot", [self.plot], list(MEASURES))
        if self.against is None:
            powers = [key for key in keys if key in (POWER, *ENERGIES)]
            return self._replace(against=[*powers, *keys, "engine"][0])
        check_names("against", [self.against], [*keys, *ENERGIES, "bits_per_use", "engine"])
        return self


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
        self._view = (view or View()).checked(keys)
        self.keys = keys
        self.points = [point.as_dict() for point in points]
        """Each has the swept keys, `symbols` and `bits_per_use`. With `_low` and `_high`, it has `ser`, `ber` and
        `per` from before FEC, and `coded_per` and `goodput` from after it."""
        self.notes = caveats(points, self._view.plot in AFTER_FEC)
        """Sentences on what makes the points unfair to compare, such as unequal rates, and on idle keys."""
        self.slopes = _slopes(points) if POWER in keys else []
        """The diversity slope of each curve over network.power_db."""
        self.symbols_per_second = (sum(point.tally.symbols for point in points) - resumed) / seconds
        self._origin = {"version": VERSION, "teflow": __version__, "seed": scenario.seed}
        self._configuration = {
            "flowgraph": scenario.model_dump(mode="json", exclude_none=True),
            "over": {key: _distinct([point.values[key] for point in points]) for key in keys},
            **rule,
        }
        self._timing = {
            "symbols_per_second": self.symbols_per_second,
            "seconds": seconds,
            "symbols_resumed": resumed,
        }

    def as_dict(self) -> dict[str, Any]:
        """The object that `teflow sweep --json` prints."""
        results = {"points": self.points, "slopes": self.slopes, "notes": self.notes}
        return self._origin | self._configuration | results | self._timing

    def save(self, path: str | Path) -> None:
        """As CSV, JSON or a plot, by the ending of `path`. Each carries the configuration, seed and version."""
        suffix = check_output(Path(path))
        if suffix == ".csv":
            content = self._csv().encode()
        elif suffix == ".json":
            content = json.dumps(self.as_dict(), indent=2).encode() + b"\n"
        else:
            from teflow.experiment.plots import render

            content = render(self.plot(), suffix, self._origin | self._configuration)
        write_file(path, content)

    def plot(self, axes: Any = None, plot: Measure | None = None, against: str | None = None) -> Any:
        """Draw the error rates, and return the Matplotlib figure.

        Args:
            axes: Matplotlib axes to draw on. By default new ones.
            plot: ser, ber, per, coded_per or goodput. By default what was asked for in measuring.
            against: A swept key, eb_n0_db or coded_eb_n0_db. Likewise.
        """
        from teflow.experiment.plots import draw_sweep  # Matplotlib takes half a second to load

        view = View(plot or self._view.plot, against or self._view.against).checked(self.keys)
        if all(point[view.plot] is None for point in self.points):
            raise InputError(f"no point has {view.plot}, which only the blocks engine measures")
        across = str(view.against)
        return draw_sweep(self.keys, self.points, view.plot, across, self._view.title, self.notes, axes)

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
        others = {key: value for key, value in point.values.items() if key != POWER}
        curves.setdefault(json.dumps(others), {})[point.network.power_db] = point
    fits = {
        others: fit_slope(list(curve), [point.tally.ser for point in curve.values()])
        for others, curve in curves.items()
    }
    return [json.loads(others) | fit for others, fit in fits.items() if fit]
