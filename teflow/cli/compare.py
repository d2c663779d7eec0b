"""teflow compare"""

from pathlib import Path
from typing import Annotated

import typer

from teflow._support.clashes import Use
from teflow.cli import figure, options
from teflow.cli.sweep import Fresh, report, whole


def compare(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A comparison, or the name of a bundled one.")],
    min_errors: Annotated[float | None, typer.Option(help="In place of the file's.")] = None,
    max_symbols: Annotated[float | None, typer.Option(help="In place of the file's.")] = None,
    outputs: figure.Outputs = None,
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
    as_json: options.JsonFlag = False,
) -> None:
    """Measure and draw the curves that a file names. Without --output or --json, the figure is NAME.png here."""
    from teflow.cli.progress import ShareBar
    from teflow.experiment import comparison
    from teflow.experiment.curves import check_output

    unasked = [] if outputs or as_json else [Path(f"{file.stem or 'comparison'}.png")]
    for path in outputs or unasked:
        check_output(path)
    look = figure.read_look(title, xlabel, ylabel, labels, width, height, bare)
    changes = options.read_overrides(overrides, seed)
    comparison.guard_outputs(file, changes, [Use("--output", path) for path in outputs or unasked], look)
    with ShareBar() as bar:
        curves = comparison.compare(
            file,
            changes,
            min_errors=None if min_errors is None else whole(min_errors, "--min-errors"),
            max_symbols=None if max_symbols is None else whole(max_symbols, "--max-symbols"),
            workers=workers,
            scheduler=scheduler,
            transmit=transmit,
            resume=not fresh,
            watch=lambda share: bar.show("comparing", share),
        )
    report(curves, outputs or unasked, look, as_json)
    for path in unasked:
        typer.echo(f"The figure is {path}.")
