"""teflow run"""

import contextlib
import enum
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from teflow._support.clashes import Use
from teflow._support.files import check_writable
from teflow._support.pipes import is_stdout
from teflow._support.units import parse_duration
from teflow.cli.options import (
    FlowgraphFile,
    JsonFlag,
    Overrides,
    SeedOption,
    TraceOption,
    TransmitFlag,
    VirtualFlag,
    load_scenario,
    print_json,
)
from teflow.errors import InputError, RunError, announce

if TYPE_CHECKING:
    from teflow.launching.launcher import Session
    from teflow.network.result import Result
    from teflow.runtime import Flowgraph


class Transport(enum.StrEnum):
    inproc = "inproc"
    ipc = "ipc"
    tcp = "tcp"


def run(
    context: typer.Context,
    file: FlowgraphFile,
    input: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="A file to send; or a FIFO, -, udp://[HOST:]PORT or tun://NAME."),
    ] = None,
    output: Annotated[
        str | None, typer.Option(metavar="PATH", help="Where it arrives; - is standard output.")
    ] = None,
    bursts: Annotated[int | None, typer.Option(help="Send this many test bursts instead (200).")] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="End after so long: 30s, 90min, 2h.")
    ] = None,
    seed: SeedOption = None,
    overrides: Overrides = None,
    node: Annotated[str | None, typer.Option(help="Run only this node; other hosts run the rest.")] = None,
    burst_log: Annotated[
        Path | None, typer.Option(help="A CSV file for each burst's and relay's figures.")
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save each receiver's samples here, as SigMF.")
    ] = None,
    trace: TraceOption = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="PORT", help="Keep this output's stream; may be repeated.")
    ] = None,
    signals: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Save the kept streams, for NumPy.")
    ] = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve a live page. With nothing to send, run until Ctrl-C.")
    ] = False,
    scope: Annotated[
        list[str] | None,
        typer.Option(metavar="PORT", help="Show this output's stream on the page; may be repeated."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The page's port (any free one).")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Save the run as one HTML file.")] = None,
    transmit: TransmitFlag = False,
    virtual: VirtualFlag = False,
    threads: Annotated[bool, typer.Option("--threads", help="Run nodes as threads, not processes.")] = False,
    transport: Annotated[Transport | None, typer.Option(help="The links between nodes.")] = None,
    stats: Annotated[bool, typer.Option("--stats", help="Also list every block's counters.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a flowgraph."""
    from teflow.cli.summary import RunProgress, print_summary
    from teflow.launching.ending import heeding_signals
    from teflow.network.signals import save_signals
    from teflow.runtime.flowgraph import note_files
    from teflow.scenario.traffic import ENDLESS_BURSTS

    seconds = parse_duration(duration, "--duration")
    dashboard = dashboard or bool(scope and not report)
    if port is not None and not dashboard:
        raise InputError("--port needs --dashboard")
    if node and (threads or transport):
        raise InputError("--node goes with neither --threads nor --transport")
    for path in filter(None, (report, signals)):
        check_writable(path)
    scenario = load_scenario(file, overrides, seed, virtual)
    if (keep and not signals) or (signals and not (keep or scenario.keep)):
        raise InputError("--keep names the streams and --signals the file for them; give both")
    if not signals:
        scenario = scenario if node or not scenario.keep else scenario.changed({"keep": []})
    diverted = context.with_resource(contextlib.ExitStack())
    sends_here = scenario.network and node in (None, "source")
    endless = bool(dashboard and sends_here and bursts is None and not (input or output))
    page = None
    if dashboard or report:
        from teflow.dashboard import Dashboard, Monitor

        monitor = Monitor(scenario, Path(file).name, scope or (), node)
        hint = " (Ctrl-C ends the run)" * endless
        page = Dashboard(monitor, report, (port or 0) if dashboard else None, hint)

    def extend(graph: "Flowgraph") -> None:
        note_files(graph, written=[Use("--signals", signals)])
        paths = [each for block in graph.blocks.values() for each in block.settings().values()]
        if any(
            map(is_stdout, [output, report, signals, *(each for each in paths if isinstance(each, Path))])
        ):
            diverted.enter_context(contextlib.redirect_stdout(sys.stderr))
        if page:
            page.attach(graph)

    def watch(session: "Session") -> None:
        if page:
            page.watch(session)
        progress.update(session)

    def save(result: "Result") -> None:
        with contextlib.ExitStack() as saving:  # each is tried, even if the other fails
            if page:
                saving.callback(page.save)
            if signals and result.signals:
                saving.callback(save_signals, result.signals, signals)

    def show(result: "Result", failure: str | None) -> None:
        if page and page.monitor.controls.changes:
            announce("note: the counts span the changes made on the dashboard")
        if as_json:
            print_json(result.as_dict() | {"error": failure})
        elif result.blocks:
            print_summary(result, output, stats)

    error: RunError | KeyboardInterrupt | None = None
    with page or contextlib.nullcontext(), contextlib.ExitStack() as afterwards, heeding_signals():
        try:
            with RunProgress() as progress:
                result = scenario.run(
                    input,
                    output,
                    ENDLESS_BURSTS if endless else bursts,
                    burst_log=burst_log,
                    record=record,
                    node=node,
                    transmit=transmit,
                    placement="threads" if threads else "processes",
                    transport=transport.value if transport else None,
                    extend=extend,
                    watch=watch,
                    keep=keep or (),
                    duration=seconds,
                    trace=trace,
                )
        except (RunError, KeyboardInterrupt) as caught:
            if not (so_far := getattr(caught, "result", None)):
                raise
            result, error = so_far, caught
        failure = str(error) if isinstance(error, RunError) else None
        if page:
            result = page.finish(result, error)
        afterwards.callback(show, result, failure)
        if result.blocks:  # else it never began, and the files may be another run's
            save(result)
    if error:
        raise error
