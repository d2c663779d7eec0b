"""A sweep's result, and the files that it can be saved as."""

import csv
import io
import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from teflow._support.files import AtomicFile, check_writable
from teflow._support.tables import html_table
from teflow._version import __version__
from teflow.errors import InputError
from teflow.experiment.batches import Engine, Tally
from teflow.experiment.statistics import Interval, fit_slope
from teflow.scenario.scenario import Scenario, bench_of

VERSION = 1
POWER = "network.power_db"
FORMATS = (".csv", ".json", ".png", ".svg", ".pdf")


@dataclass
class Point:
    values: dict[str, Any]
    scenario: Scenario
    engine: Engine
    tally: Tally = field(default_factory=Tally)

    def as_dict(self) -> dict[str, Any]:
        tally = self.tally
        row = self.values | {
            "engine": self.engine,
            "symbols": tally.symbols,
            "symbol_errors": tally.symbol_errors,
        }
        row["independent_errors"] = tally.ser.independent_errors
        for name in ("ser", "ber", "per", "coded_per"):
            row |= zip((name, f"{name}_low", f"{name}_high"), self._interval(name) or [None] * 3, strict=True)
        if bench := bench_of(self.scenario):
            row |= {"radio_faults": tally.radio_faults, "uncalibrated": bench.uncalibrated}
        return row

    def _interval(self, name: str) -> Interval | None:
        sums = getattr(self.tally, name)
        if not sums.trials:
            return None
        interval = sums.interval()
        if self.engine == "importance" and not sums.total:
            return Interval(0.0, 0.0, 1.0)  # with no error seen, the weights are unknown
        if name == "per" and self.engine != "blocks":  # a packet's codewords fade independently
            assert self.scenario.network
            count = self.scenario.network.label_shape[1]
            return Interval(
                *(-math.expm1(count * math.log1p(-rate)) if rate < 1 else 1.0 for rate in interval)
            )
        return interval


class Curves:
    """What `sweep` measured."""

    def __init__(
        self,
        scenario: Scenario,
        keys: list[str],
        points: list[Point],
        rule: dict[str, Any],
        seconds: float,
        resumed: int,
    ) -> None:
        self.keys = keys
        self.points = [point.as_dict() for point in points]
        """Each has the swept keys, `symbols`, and `ser`, `ber`, `per` and `coded_per` with `_low` and `_high`."""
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
        return (
            self._origin | self._configuration | {"points": self.points, "slopes": self.slopes} | self._timing
        )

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
        with AtomicFile(path) as file:
            file.write(content)

    def plot(self, axes: Any = None) -> Any:
        """Draw the error rates, and return the Matplotlib figure.

        Args:
            axes: Matplotlib axes to draw on. By default new ones.
        """
        from teflow.experiment.plots import draw_sweep  # Matplotlib takes half a second to load

        return draw_sweep(self.keys, self.points, axes)

    def __repr__(self) -> str:
        return f"Curves({len(self.points)} points over {', '.join(self.keys)})"

    def _repr_html_(self) -> str:
        columns = [*self.keys, "symbols", "ser", "ser_low", "ser_high", "ber", "per", "coded_per"]
        return html_table(columns, ([point[key] for key in columns] for point in self.points))

    def _csv(self) -> str:
        origin = self._origin | {"configuration": self._configuration}
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(map(_cell, self.points[0] | origin))
        writer.writerows(map(_cell, (point | origin).values()) for point in self.points)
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
        assert point.scenario.network
        curves.setdefault(json.dumps(others), {})[point.scenario.network.power_db] = point
    fits = {
        others: fit_slope(list(curve), [point.tally.ser for point in curve.values()])
        for others, curve in curves.items()
    }
    return [json.loads(others) | fit for others, fit in fits.items() if fit]
