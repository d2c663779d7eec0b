"""teflow trace"""

from pathlib import Path
from typing import Annotated

import typer

from teflow._support.clashes import Use, check_apart
from teflow._support.files import check_writable, write_file
from teflow._version import __version__
from teflow.errors import InputError


def trace(
    file: Annotated[Path, typer.Argument(metavar="FILE.h5", help="From the --trace of a run or of decode.")],
    output: Annotated[
        Path | None, typer.Option(help="A .png, .svg, .pdf or .eps. By default the trace's name with .png.")
    ] = None,
) -> None:
    """Plot a trace: SNR over time, delay profile, Doppler spectrum, and the links' correlation."""
    from teflow.cli.progress import print_rows
    from teflow.experiment.curves import FIGURES
    from teflow.experiment.plots import render
    from teflow.experiment.trace_plot import draw_trace
    from teflow.trace.analysis import study
    from teflow.trace.reader import Trace

    opened = Trace(file)
    output = output or file.with_suffix(".png")
    if output.suffix.lower() not in FIGURES:
        raise InputError(f"cannot tell the format of {output}; end its name in {', '.join(FIGURES)}")
    check_apart([Use("the trace", file)], [Use("the plot", output)])
    check_writable(output)
    found = study(opened)
    if not found.portraits:
        raise InputError(f"{file} holds no channel, since no receiver found a burst")
    write_file(
        output, render(draw_trace(found), output.suffix.lower(), {"teflow": __version__, "trace": file.name})
    )
    sizes = ", ".join(f"{count} {axis}{'s' * (count != 1)}" for axis, count in opened.sizes.items())
    seconds = opened.rows * opened.numbers["burst_period"]
    print_rows([("trace", f"{opened.rows:,} bursts in {seconds:,.1f} s; {sizes}"), ("plot", str(output))])
