"""The options of a figure, which sweep, compare and redraw share."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from teflow.experiment.view import Look


class Plot(enum.StrEnum):
    ser = "ser"
    ber = "ber"
    per = "per"
    coded_per = "coded_per"
    goodput = "goodput"
    outage = "outage"


PLOT = typer.Option(help="What a figure shows. per counts packets before FEC, and coded_per after.")
OUTPUT = typer.Option("--output", help="A .csv, .json, .mat, .png, .svg, .pdf or .eps; may be repeated.")
Outputs = Annotated[list[Path] | None, OUTPUT]
Against = Annotated[
    str | None, typer.Option(metavar="KEY", help="Its horizontal axis: a swept key, or eb_n0_db.")
]
Title = Annotated[
    str | None, typer.Option(help=r"Above the figure. Any text may hold math between \( and \).")
]
XLabel = Annotated[str | None, typer.Option(help="In place of the horizontal axis's own label.")]
YLabel = Annotated[str | None, typer.Option(help="And the vertical one's.")]
Labels = Annotated[
    list[str] | None, typer.Option("--label", help="A curve's name; repeat it for each, in order.")
]
Width = Annotated[
    str | None,
    typer.Option(metavar="LENGTH", help="As printed: column, page or such as 88mm. PDF and EPS have column."),
]
Height = Annotated[str | None, typer.Option(metavar="LENGTH", help="By default it suits the width.")]
Bare = Annotated[
    bool | None, typer.Option("--bare/--no-bare", help="Leave the rates and warnings to your caption.")
]


def read_look(
    title: str | None,
    xlabel: str | None,
    ylabel: str | None,
    labels: list[str] | None,
    width: str | None,
    height: str | None,
    bare: bool | None,
) -> "Look":
    from teflow.experiment.view import Look

    words = {"title": title, "xlabel": xlabel, "ylabel": ylabel, "labels": labels or None}
    return Look().changed(**words, width=width, height=height, bare=bare)
