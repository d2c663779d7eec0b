"""The table and the figure of Harshan, Rajan and Hjørungnes (arXiv:0909.1525)."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from teflow._support.files import write_file
from teflow._support.folders import bundled
from teflow._version import __version__
from teflow.codes import make_design
from teflow.experiment.axes import CURVE, POWER
from teflow.experiment.chart import make_chart
from teflow.experiment.curves import Curves
from teflow.experiment.plots import COLOURS, draw, render
from teflow.experiment.sweeps import sweep
from teflow.experiment.view import Look, View
from teflow.scenario.scenario import Scenario, load

TARGET_SER = 1e-3
_COD = {"network.code": "te-cod", "network.constellation": "qam16"}
_AIR = {"linestyle": "none", "markerfacecolor": "white", "zorder": 3}
# Name: label, flowgraph, overrides, style. Both codes send 1.5 bits per use over both phases.
_CURVES: dict[str, tuple[str, str, dict[str, Any], dict[str, Any]]] = {
    "te-ciod": ("TE-CIOD, 8-QAM, ideal", "paper", {}, {"color": COLOURS[0], "linestyle": "-"}),
    "te-cod": ("TE-COD, 16-QAM, ideal", "paper", _COD, {"color": COLOURS[1], "linestyle": "--"}),
    "te-ciod-literal": (
        "TE-CIOD, relay gain as printed",
        "paper",
        {"network.relay_gain": "literal"},
        {"color": COLOURS[2], "linestyle": ":"},
    ),
    "te-ciod-ofdm": (
        "TE-CIOD, OFDM, ±20 ppm, estimated",
        "te_ciod_4",
        {},
        {"color": COLOURS[0], "marker": "o"} | _AIR,
    ),
    "te-cod-ofdm": (
        "TE-COD, OFDM, ±20 ppm, estimated",
        "te_ciod_4",
        _COD,
        {"color": COLOURS[1], "marker": "s"} | _AIR,
    ),
}


def data_files(folder: Path) -> dict[str, Path]:
    """Where each curve is saved."""
    return {name: folder / f"{name}.csv" for name in _CURVES}


def rate_table() -> list[dict[str, Any]]:
    rows = []
    for code, relays in itertools.product(("te-cod", "te-ciod"), (2, 4, 8, 16, 32)):
        design = make_design(code, relays)
        uses, training = design.phase1_uses + design.phase2_uses, design.training + design.alphas
        row = {"code": code, "relays": relays, "symbols": design.symbols, "uses": uses, "rate": design.rate}
        rows.append(row | {"training_uses": training, "training_per_symbol": training / design.symbols})
    return rows


def measure_curves(
    effort: float, seed: int, watch: Callable[[str, float], None], **where: Any
) -> dict[str, Curves]:
    """`effort` scales the errors and the budget of every point."""
    curves = {}
    for name, (label, flowgraph, overrides, _) in _CURVES.items():
        scenario: Scenario = load(bundled("flowgraphs") / f"{flowgraph}.toml", overrides | {"seed": seed})
        if flowgraph == "paper":
            powers, errors, budget, engine = list(range(10, 37)), 20_000, 10**8, "importance"
        else:
            powers, errors, budget, engine = [10, 15, 20, 25, 30], 200, 2 * 10**7, "blocks"
        curves[name] = sweep(
            scenario,
            {POWER: powers},
            min_errors=math.ceil(effort * errors),
            max_symbols=math.ceil(effort * budget),
            engine=engine,  # type: ignore[arg-type]
            watch=lambda share, label=label: watch(label, share),  # type: ignore[misc]
            **where,
        )
    return curves


def power_needed(curves: Curves) -> float:
    """Where a curve crosses TARGET_SER, by straight lines on the log scale."""
    for first, second in itertools.pairwise(curves.points):
        if first["ser"] >= TARGET_SER > second["ser"] > 0:
            share = math.log(first["ser"] / TARGET_SER) / math.log(first["ser"] / second["ser"])
            return float(first[POWER] + share * (second[POWER] - first[POWER]))
    return math.nan


def save_figure(curves: dict[str, Curves], path: Path, origin: dict[str, Any]) -> None:
    rows = [point | {CURVE: label} for name, (label, *_) in _CURVES.items() for point in curves[name].points]
    view = View("ser", POWER, Look(title="Four relays, Rayleigh fading"))
    chart = make_chart([CURVE, POWER], rows, view.for_print() if path.suffix == ".pdf" else view)
    figure = draw(chart, [], styles=[style for *_, style in _CURVES.values()])
    write_file(path, render(figure, path.suffix, {"teflow": __version__} | origin))
