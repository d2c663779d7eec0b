"""teflow compile"""

from pathlib import Path
from typing import Annotated

import typer

from teflow.cli.options import Overrides, load_scenario
from teflow.errors import InputError

_USUAL = (Path("te_ciod_4"), Path("paper"))


def compile_(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="Flowgraphs, by path or name; by default te_ciod_4 and paper."
        ),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Compile the kernels that networks use, so that their first run need not. No radio is opened."""
    from teflow.radio.meter import Meter
    from teflow.scenario.scenario import rehearse
    from teflow.scenario.validation import check_network

    for file in files or _USUAL:
        scenario = load_scenario(file, overrides)
        if not scenario.network:
            raise InputError(f"{file} has no [network] table; its blocks compile when it first runs")
        check_network(scenario.network, scenario.channel)
        rehearse(scenario)
        Meter(scenario.network.sample_rate)  # the one kernel that only radios use
        typer.echo(f"{file}: its kernels are compiled")
