"""teflow redraw"""

from pathlib import Path
from typing import Annotated

import typer

from teflow._support.clashes import Use, check_apart
from teflow.cli import figure


def redraw(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The .json of a sweep or a comparison.")],
    outputs: Annotated[list[Path], figure.OUTPUT],
    plot: Annotated[figure.Plot | None, figure.PLOT] = None,
    against: figure.Against = None,
    title: figure.Title = None,
    xlabel: figure.XLabel = None,
    ylabel: figure.YLabel = None,
    labels: figure.Labels = None,
    width: figure.Width = None,
    height: figure.Height = None,
    bare: figure.Bare = None,
) -> None:
    """Draw a saved result again, or save it in another format. Nothing is simulated."""
    from teflow.experiment.curves import Curves, check_output

    for path in outputs:
        check_output(path)
    check_apart([Use("the result", file)], [Use("--output", path) for path in outputs])
    look = figure.read_look(title, xlabel, ylabel, labels, width, height, bare)
    curves = Curves.load(file)
    for path in outputs:
        curves.save(path, plot=plot and plot.value, against=against, **look.given())
