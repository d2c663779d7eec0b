"""teflow sweep"""

import enum
import math
import re
from decimal import InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from teflow.cli import options
from teflow.errors import InputError

if TYPE_CHECKING:
    from teflow.experiment.curves import Curves


class Engine(enum.StrEnum):
    auto = "auto"
    kernel = "kernel"
    importance = "importance"
    blocks = "blocks"


def sweep(
    file: options.FlowgraphFile,
    over: Annotated[
        list[str], typer.Option(metavar="KEY=START:STOP:STEP|A,B,C", help="A key to vary; may be repeated.")
    ],
    min_errors: Annotated[
        float, typer.Option(help="End a point here. Errors that share a fade count as one.")
    ] = 100,
    max_symbols: Annotated[
        float | None, typer.Option(help="Or here: by default 1e9, and 3e7 for the blocks.")
    ] = None,
    engine: Annotated[
        Engine, typer.Option(help="importance reaches rare errors in the paper's model.")
    ] = Engine.auto,
    outputs: Annotated[
        list[Path] | None,
        typer.Option("--output", help="A .csv, .json, .png, .svg or .pdf; may be repeated."),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Do not resume an interrupted sweep.")] = False,
    seed: options.SeedOption = None,
    overrides: options.Overrides = None,
    transmit: options.TransmitFlag = False,
    virtual: options.VirtualFlag = False,
    as_json: options.JsonFlag = False,
) -> None:
    """Measure error rates over any keys of a flowgraph. An interrupted sweep resumes when run again."""
    from teflow.cli.progress import ShareBar
    from teflow.experiment import sweeps
    from teflow.experiment.curves import check_output

    axes = [options.split_assignment(text, "--over") for text in over]
    grid = {key: parse_values(text, sweeps.MAX_POINTS, key) for key, text in axes}
    if len(grid) < len(axes):
        raise InputError("--over names a key twice")
    for path in outputs or []:
        check_output(path)
    scenario = options.load_scenario(file, overrides, seed, virtual)
    with ShareBar() as bar:
        curves = sweeps.sweep(
            scenario,
            grid,
            min_errors=_whole(min_errors, "--min-errors"),
            max_symbols=None if max_symbols is None else _whole(max_symbols, "--max-symbols"),
            engine=engine.value,
            workers=workers,
            scheduler=scheduler,
            transmit=transmit,
            resume=not fresh,
            watch=lambda share: bar.show("sweeping", share),
        )
    if as_json:
        options.print_json(curves.as_dict())
    else:
        _print_table(curves)
    for path in outputs or []:
        curves.save(path)


def parse_values(text: str, most: int, key: str = "") -> list[Any]:
    """START:STOP:STEP includes STOP."""
    if ":" not in text or "," in text or re.match(r"\s*[A-Za-z_/][^:]*:[A-Za-z_]", text):
        listed = options.parse_value(f"[{text}]")
        return listed if isinstance(listed, list) else [options.parse_value(each) for each in text.split(",")]
    from teflow._support.settings import unit_at
    from teflow._support.units import parse_quantity
    from teflow.scenario.scenario import Scenario

    unit = unit_at(Scenario, key)
    try:
        start, stop, step = (parse_quantity(part, unit) for part in text.split(":"))
        steps = int((stop - start) // step) if (stop - start) * step >= 0 else -1
    except (ArithmeticError, InvalidOperation, ValueError):
        steps = -1
    if not 0 <= steps < most:
        raise InputError(f"--over: {text!r:.60} is not START:STOP:STEP with 1 to {most} values")
    values = [start + index * step for index in range(steps + 1)]
    return [int(value) if value == int(value) else float(value) for value in values]


def _whole(value: float, flag: str) -> int:
    if not math.isfinite(value):
        raise InputError(f"{flag} must be a number, not {value}")
    return math.ceil(value)


def _print_table(curves: "Curves") -> None:
    from rich.table import Column, Table

    from teflow.cli.progress import plain_console

    rates = ["ber", "per"] + ["coded_per"] * any(point["coded_per"] is not None for point in curves.points)
    headings = [key.rpartition(".")[2] for key in curves.keys] + ["symbols", "SER", "95 % interval"]
    headings += [name.upper().replace("CODED_", "coded ") for name in rates]
    table = Table(
        *(Column(heading, justify="right", no_wrap=True) for heading in headings), box=None, pad_edge=False
    )
    for point in curves.points:
        cells = [str(point[key]) for key in curves.keys] + [f"{point['symbols']:.1e}", f"{point['ser']:.2e}"]
        cells.append(f"{point['ser_low']:.2e} … {point['ser_high']:.2e}")
        table.add_row(*cells, *("" if point[name] is None else f"{point[name]:.1e}" for name in rates))
    console = plain_console()
    console.width = max(
        console.width, console.measure(table, options=console.options.update(width=1000)).maximum
    )
    console.print(table)
    for fit in curves.slopes:
        which = "".join(f", {key} = {fit[key]}" for key in curves.keys if key in fit)
        span = f"from {fit['from_db']:g} to {fit['to_db']:g} dB"
        console.print(f"diversity slope {fit['slope']:.2f} ± {fit['margin']:.2f} {span}{which}")
    console.print(f"{curves.symbols_per_second / 1e6:.3g} M symbols/s")
