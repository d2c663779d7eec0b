"""teflow sweep"""

import enum
import math
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from teflow.cli import figure, options
from teflow.errors import InputError, within

if TYPE_CHECKING:
    from teflow.experiment.curves import Curves
    from teflow.experiment.view import Look


class Engine(enum.StrEnum):
    auto = "auto"
    kernel = "kernel"
    importance = "importance"
    blocks = "blocks"


Fresh = Annotated[bool, typer.Option("--fresh", help="Do not resume an interrupted sweep.")]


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
    outputs: figure.Outputs = None,
    plot: Annotated[figure.Plot, figure.PLOT] = figure.Plot.ser,
    against: figure.Against = None,
    title: figure.Title = None,
    xlabel: figure.XLabel = None,
    ylabel: figure.YLabel = None,
    labels: figure.Labels = None,
    width: figure.Width = None,
    height: figure.Height = None,
    bare: figure.Bare = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    fresh: Fresh = False,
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
    from teflow.experiment.points import MAX_POINTS
    from teflow.experiment.view import View
    from teflow.scenario.inputs import files_named
    from teflow.scenario.reading import key_steps, names_type, override
    from teflow.scenario.scenario import files_read, is_text_key

    scenario = options.load_scenario(file, overrides, seed, virtual)
    axes = [options.split_assignment(text, "--over") for text in over]
    grid = {key: parse_values(text, MAX_POINTS, key, is_text_key(key, scenario)) for key, text in axes}
    if len(grid) < len(axes):
        raise InputError("--over names a key twice")
    for path in outputs or []:
        check_output(path)
    look = figure.read_look(title, xlabel, ylabel, labels, width, height, bare)
    curve_keys = View(plot.value, against).checked(list(grid)).curve_keys(list(grid))
    look.check_labels(math.prod(len(set(map(repr, grid[key]))) for key in curve_keys))
    swept = [override({}, {key: each}) for key, values in grid.items() for each in values]
    read = [use for each in swept for use in files_named(each)]
    for key in (key for key in grid if names_type(tuple(key_steps(key)))):
        read += [use for each in grid[key] for use in files_read(scenario.changed({key: each}))]
    options.guard_outputs(scenario, "--output", *outputs or [], read=read)
    with ShareBar() as bar:
        curves = sweeps.sweep(
            scenario,
            grid,
            min_errors=whole(min_errors, "--min-errors"),
            max_symbols=None if max_symbols is None else whole(max_symbols, "--max-symbols"),
            engine=engine.value,
            workers=workers,
            scheduler=scheduler,
            transmit=transmit,
            resume=not fresh,
            watch=lambda share: bar.show("sweeping", share),
            plot=plot.value,
            against=against,
        )
    report(curves, outputs or [], look, as_json)


def report(curves: "Curves", outputs: list[Path], look: "Look", as_json: bool) -> None:
    """Save, and only then print. Each step is taken even if one before it fails."""
    with ExitStack() as steps:
        steps.callback(lambda: options.print_json(curves.as_dict()) if as_json else _print_table(curves))
        for path in reversed(outputs):
            steps.callback(curves.save, path, **look.given())


def parse_values(text: str, most: int, key: str = "", is_text: bool = False) -> list[Any]:
    """A list, or START:STOP:STEP."""
    from teflow.experiment.values import is_range, parse_range

    if is_range(text) and not is_text:
        with within("--over"):
            return parse_range(text, most, key)
    listed = options.parse_value(f"[{text}]")
    if isinstance(listed, list) and (not is_text or all(isinstance(each, str) for each in listed)):
        return listed
    return [options.parse_value(each, is_text) for each in text.split(",")]


def whole(value: float, flag: str) -> int:
    if not math.isfinite(value):
        raise InputError(f"{flag} must be a number, not {value}")
    return math.ceil(value)


def _print_table(curves: "Curves") -> None:
    from rich.table import Column, Table

    from teflow.cli.progress import plain_console

    columns = {"bits_per_use": ("bits\n/use", ".3g"), "symbols": ("symbols", ".1e"), "ser": ("SER", ".2e")}
    columns |= {"interval": ("95 % interval", ""), "ser_exact": ("exact SER", ".2e"), "ber": ("BER", ".1e")}
    columns |= {"per": ("PER before\nFEC", ".1e"), "coded_per": ("PER after\nFEC", ".1e")}
    columns |= {"goodput": ("goodput\nbit/s", ",.0f")}
    columns |= {"outage": ("outage", ".2e"), "outage_interval": ("95 % interval", "")}
    rows = [
        each | {"interval": _interval(each, "ser"), "outage_interval": _interval(each, "outage")}
        for each in curves.points
    ]
    columns = {key: (key.rpartition(".")[2], "") for key in curves.keys} | {
        key: column for key, column in columns.items() if any(row.get(key) is not None for row in rows)
    }
    table = Table(
        *(Column(heading, justify="right", no_wrap=True) for heading, _ in columns.values()),
        box=None,
        pad_edge=False,
    )
    for row in rows:
        table.add_row(
            *("" if row.get(key) is None else format(row[key], form) for key, (_, form) in columns.items())
        )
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


def _interval(row: dict[str, Any], name: str) -> str | None:
    return None if row[name] is None else f"{row[f'{name}_low']:.2e} … {row[f'{name}_high']:.2e}"
