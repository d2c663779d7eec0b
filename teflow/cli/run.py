"""teflow run"""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from teflow.cli.options import (
    FlowgraphFile,
    JsonFlag,
    Overrides,
    SeedOption,
    TransmitFlag,
    VirtualFlag,
    load_scenario,
    print_json,
)
from teflow.errors import RunError

if TYPE_CHECKING:
    from teflow.network.result import Result


class Transport(enum.StrEnum):
    inproc = "inproc"
    ipc = "ipc"
    tcp = "tcp"


def run(
    file: FlowgraphFile,
    input: Annotated[Path | None, typer.Option(help="A file to send.")] = None,
    output: Annotated[Path | None, typer.Option(help="Where it arrives, once it is whole.")] = None,
    bursts: Annotated[int | None, typer.Option(help="Send this many test bursts instead (200).")] = None,
    seed: SeedOption = None,
    overrides: Overrides = None,
    burst_log: Annotated[
        Path | None, typer.Option(help="A CSV file for each burst's and relay's figures.")
    ] = None,
    transmit: TransmitFlag = False,
    virtual: VirtualFlag = False,
    threads: Annotated[bool, typer.Option("--threads", help="Run nodes as threads, not processes.")] = False,
    transport: Annotated[Transport | None, typer.Option(help="The links between nodes.")] = None,
    stats: Annotated[bool, typer.Option("--stats", help="Also list every block's counters.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a flowgraph."""
    from teflow.cli.summary import RunProgress, print_summary

    def show(result: "Result", failure: RunError | None = None) -> None:
        if as_json:
            print_json(result.as_dict() | {"error": str(failure) if failure else None})
        elif result.blocks:
            print_summary(result, output, stats)

    scenario = load_scenario(file, overrides, seed, virtual)
    try:
        with RunProgress() as progress:
            result = scenario.run(
                input,
                output,
                bursts,
                burst_log=burst_log,
                transmit=transmit,
                placement="threads" if threads else "processes",
                transport=transport.value if transport else None,
                watch=progress.update,
            )
    except RunError as error:
        if error.result:
            show(error.result, error)
        raise
    show(result)
