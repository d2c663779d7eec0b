"""A run with a live page, a report, or both."""

from collections.abc import Sequence
from pathlib import Path
from time import perf_counter
from typing import Any, Self

from teflow._support.clashes import Use
from teflow._support.files import as_path, check_writable
from teflow.blocks.io.probe import set_watches
from teflow.dashboard.monitor import Monitor
from teflow.dashboard.page import save_report
from teflow.dashboard.server import Server
from teflow.errors import InputError, RunError, announce
from teflow.launching.launcher import Session, launch
from teflow.network.result import Result
from teflow.runtime import Flowgraph
from teflow.runtime.flowgraph import note_files
from teflow.scenario.scenario import Scenario


class Dashboard:
    """Give `attach` and `watch` to the run, and its result to `finish`, all within a `with`."""

    def __init__(self, monitor: Monitor, report: Path | None, port: int | None, hint: str = "") -> None:
        """With no `port` there is no live page. The `hint` follows its address."""
        self.monitor, self._report, self._hint = monitor, report, hint
        monitor.always_looks = report is not None
        self._server = None if port is None else Server(monitor, port)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._server:
            with self._server:
                self._server.await_last_look()

    def attach(self, graph: Flowgraph) -> None:
        note_files(graph, written=[Use("the report", self._report)] if self._report else [])
        self.monitor.attach(graph)

    def watch(self, session: Session) -> None:
        self.monitor.watch(session)
        if self._server and not self._server.started:
            self._server.start()  # only now, since the nodes have been forked
            announce(f"dashboard: {self._server.url}{self._hint}")

    def finish(self, result: Result, error: BaseException | None) -> Result:
        """Returns the result without what the dashboard added."""
        if isinstance(error, RunError):
            return self.monitor.finish(result, "failed", str(error))
        if self.monitor.missed_scopes and not error:
            announce("note: the run ended before the page was opened; a report would keep the scopes")
        return self.monitor.finish(result, "interrupted" if error else "finished")

    def save(self) -> None:
        if self._report:
            save_report(self.monitor, self._report)


def observe(
    flowgraph: Scenario | Flowgraph,
    scopes: Sequence[str] | str = (),
    *,
    report: str | Path | None = None,
    port: int | None = None,
    **options: Any,
) -> Result:
    """Run a flowgraph with the dashboard, whose address is printed, or save the same views as a report.

    Args:
        flowgraph: What `load` gives, or a graph of blocks.
        scopes: Outputs to show, beside the flowgraph's own `Scope` blocks, such as "relay2/forwarder".
        report: An HTML file to save. There is then no live page, unless `port` is given too.
        port: The live page's. By default, or with 0, any free one.
        options: For `Scenario.run`, or with a graph for `launch`, such as `duration`.
    """
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"port must be from 0 to 65535, not {port}")
    if path := None if report is None else as_path(report):
        check_writable(path)
    scenario = flowgraph if isinstance(flowgraph, Scenario) else Scenario()
    names = [scopes] if isinstance(scopes, str) else scopes
    monitor = Monitor(scenario, Path(scenario._file).name or "flowgraph", names, options.get("node"))
    own_extend, own_watch = options.pop("extend", None), options.pop("watch", None)
    with Dashboard(monitor, path, port if path else port or 0) as dashboard:

        def extend(graph: Flowgraph) -> None:
            if own_extend:
                own_extend(graph)
            dashboard.attach(graph)

        def watch(session: Session) -> None:
            dashboard.watch(session)
            if own_watch:
                own_watch(session)

        try:
            if isinstance(flowgraph, Scenario):
                result = flowgraph.run(extend=extend, watch=watch, **options)
            else:
                extend(flowgraph)
                result = _launch(flowgraph, watch=watch, **options)
        except (RunError, KeyboardInterrupt) as error:
            if (so_far := getattr(error, "result", None)) and so_far.blocks:
                vars(error)["result"] = dashboard.finish(so_far, error)
                dashboard.save()
            raise
        result = dashboard.finish(result, None)
        dashboard.save()
        return result


def _launch(graph: Flowgraph, **options: Any) -> Result:
    """With a result as a scenario gives it, also on an error."""
    began = perf_counter()
    try:
        return Result(None, 0, launch(graph, **options), perf_counter() - began)
    except (RunError, KeyboardInterrupt) as error:
        vars(error)["result"] = Result(None, 0, getattr(error, "statistics", {}), perf_counter() - began)
        raise
    finally:
        set_watches(graph.blocks.values(), {})  # the graph may be run again
