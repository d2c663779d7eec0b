"""A flowgraph file's content: checked, then built into a graph and run."""

import hashlib
import os
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from teflow._support.clashes import Use, check_apart
from teflow._support.files import as_path
from teflow._support.pipes import place_of
from teflow._support.plugins import anchored, is_given
from teflow._support.settings import Versioned, explained, takes_text
from teflow._support.text import read_toml
from teflow._support.units import parse_duration
from teflow._version import __version__
from teflow.blocks.types import Seed
from teflow.errors import InputError, RunError, within
from teflow.launching.distributed import LinksSettings, coordinator_of, launch_node
from teflow.launching.ending import heeding_signals, interrupt_with
from teflow.launching.launcher import Session, launch
from teflow.network.channel_settings import ChannelSettings
from teflow.network.result import FILE_CUT_SHORT, Result
from teflow.network.settings import NetworkSettings
from teflow.network.signals import add_signal_sinks, read_signals
from teflow.network.tracing import add_trace
from teflow.radio.calibration import Calibrations
from teflow.radio.settings import RadioSettings
from teflow.runtime import Flowgraph
from teflow.runtime.flowgraph import check_files, note_files
from teflow.scenario.including import (
    File,
    PortKind,
    Reader,
    digest_of,
    is_text_parameter,
    record_of,
    types_in,
)
from teflow.scenario.inputs import files_named, names_module
from teflow.scenario.parameters import Parameter, declared, defaults, filled, overridden, places_of
from teflow.scenario.reading import (
    anchor_flowgraphs,
    anchor_modules,
    find_beside,
    key_steps,
    locate,
    names_flowgraph,
)
from teflow.scenario.rewiring import BlockEntry, Replacement, rewire
from teflow.scenario.shorthand import add_network
from teflow.scenario.traffic import ENDLESS_BURSTS, Traffic
from teflow.scenario.validation import check_network
from teflow.scenario.warm_up import warm_up
from teflow.testbed.radios import read_radios
from teflow.testbed.recorder import add_recorders
from teflow.testbed.wiring import Bench, allow_transmission
from teflow.traffic.fountain import IncompleteFileError

FilePath = str | Path


class Scenario(Versioned):
    """Everything that a flowgraph file can say, with the same keys.

    Scenario(network={"relays": 8, "constellation": "qpsk"}).run(bursts=100).ser
    """

    seed: Seed = 0
    """Decides every random draw of the network and its channel."""
    network: NetworkSettings | None = None
    """Shorthand for a source, relays and a destination."""
    channel: ChannelSettings = ChannelSettings()
    """The simulated medium between them."""
    radios: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """A table for each node's radio, and `all` for what they share."""
    calibration: Path | None = None
    """Where radios' latencies are kept. By default teflow/calibration.json in the user's data folder."""
    hosts: dict[str, str] = Field(default_factory=dict)
    """The address of each node's host, for --node. By default all are on loopback."""
    links: LinksSettings = LinksSettings()
    """How those hosts reach each other."""
    blocks: dict[str, BlockEntry] = Field(default_factory=dict)
    """A table for each further block, by name; or without a type, for blocks that are there already."""
    replace: dict[str, Replacement] = Field(default_factory=dict)
    """For a block's name, or a pattern such as "relay*/forwarder": the type that takes its place."""
    disconnect: list[str] = Field(default_factory=list)
    """Connections of [network] to remove, such as "g1 -> destination_antenna"."""
    connections: list[str] = Field(default_factory=list)
    """Chains such as "tone -> gain -> sink", where "gain.output" picks a port."""
    keep: list[str] = Field(default_factory=list)
    """Outputs whose streams come back in the result, such as "destination.symbols"."""
    parameters: dict[str, Parameter] | None = Field(default=None, exclude=True)
    """Values that the other keys refer to, as in "${cutoff_hz}": each one's default, or a table."""
    ports: dict[str, PortKind] | None = None
    """By name, if the file is a block of other flowgraphs: "in", "out", "message_in" or "message_out"."""
    _file: str = ""
    _found: Path | None = None
    _written: dict[str, Any] | None = None
    """The tables with their references, if there are parameters."""

    def __init__(self, /, **tables: Any) -> None:
        self._read(tables)

    def _read(self, written: dict[str, Any], file: str = "", found: Path | None = None) -> "Scenario":
        tables, has_parameters = written, written.get("parameters") is not None
        parameters = declared(written)
        if has_parameters and not written.get("ports"):  # a block's are given by the file that includes it
            tables = filled(written, defaults(parameters))
            if found:
                find_beside(tables, found.parent)
                anchor_modules(tables, found.parent)
        if found:
            anchor_flowgraphs(tables, found.parent)
        with explained(Scenario):
            super().__init__(**tables)
        self._file, self._found = file, found
        self._written = overridden(written, {}) if has_parameters else None
        return self

    def tables(self) -> dict[str, Any]:
        """The keys that were given, with the parameters filled in, from which an equal scenario can be made."""
        return self.model_dump(exclude_unset=True)

    def changed(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with `overrides`, as in {"network.relays": 8}."""
        return _scenario(overridden(as_written(self), overrides), self._file, self._found)

    def build(
        self,
        input: FilePath | None = None,
        output: FilePath | None = None,
        bursts: int | None = None,
        *,
        burst_log: FilePath | None = None,
        record: FilePath | None = None,
        node: str | None = None,
        trace: FilePath | None = None,
    ) -> Flowgraph:
        """The graph, which can be extended before it is launched.

        Args:
            input: A file to send. Or a stream: a FIFO, "-" for standard input, or "udp://PORT".
                On a duplex link, also "tun://NAME".
            output: Where it arrives, in the same forms: a file once it is whole, a stream as it comes.
            bursts: How many test bursts to send instead, by default 200. Or when to stop listening on UDP.
            burst_log: A CSV file for each burst's and relay's figures.
            record: A folder for each receiver's samples.
            node: The one node to run here, while other hosts run the rest.
            trace: An HDF5 file for each burst's channels, noise, offsets and errors.
        """
        if self.ports:
            with within(self._file):
                raise InputError(
                    "a file with [ports] is a block, and cannot run by itself;"
                    " name it as a block's type in another flowgraph"
                )
        traffic = Traffic(place_of(input), place_of(output), bursts, _path(burst_log), node)
        graph = Flowgraph()
        if self.network:
            with within(self._file):
                check_network(self.network, self.channel)
        if network := network_of(self, node):
            add_network(graph, network, self.channel, self.seed, traffic, bench_of(self))
        elif self.radios:
            with within(self._file):
                raise InputError("[radios] needs a [network] table in the flowgraph")
        elif traffic != Traffic(node=node) or trace is not None:
            raise InputError(
                "a file to send, bursts, a burst log and a trace need a [network] table in the flowgraph"
            )
        with within(self._file):
            rewire(graph, self, Reader(self._found).find)
        if network and trace is not None:
            bench = bench_of(self)
            sink = add_trace(
                graph, network, as_path(trace), described(self, network), bool(bench and bench.is_physical)
            )
            if node in (None, graph.nodes[sink]):
                sink.check_path()
        nodes = set(graph.nodes.values())
        remote = [each for each in nodes if node and self.hosts.get(each) != self.hosts.get(node)]
        note_files(graph, read=files_read(self), elsewhere=remote)
        if record is not None:
            add_recorders(graph, network, described(self, network), as_path(record), node)
        return graph

    def run(
        self,
        input: FilePath | None = None,
        output: FilePath | None = None,
        bursts: int | None = None,
        *,
        burst_log: FilePath | None = None,
        record: FilePath | None = None,
        node: str | None = None,
        transmit: bool = False,
        placement: Literal["processes", "threads"] = "processes",
        transport: Literal["inproc", "ipc", "tcp"] | None = None,
        extend: Callable[[Flowgraph], None] | None = None,
        watch: Callable[[Session], None] | None = None,
        keep: Sequence[str] | str = (),
        duration: float | str | None = None,
        trace: FilePath | None = None,
    ) -> Result:
        """Send a file, a stream or test bursts.

        Ctrl-C ends the source, lets what is under way arrive, and then raises KeyboardInterrupt.
        A RunError or KeyboardInterrupt that ends the run carries what was counted up to it as `error.result`.
        `input`, `output`, `bursts`, `burst_log`, `record`, `node` and `trace` are as in `build`.

        Args:
            transmit: Lets physical radios transmit.
            placement: What each node runs in.
            transport: The links between nodes. By default the fastest that can join them.
            extend: May add to the graph before it starts.
            watch: Gets the running session about ten times a second.
            keep: Outputs whose streams come back in `result.signals`, such as "destination.symbols".
            duration: End the source after so many seconds of wall time, or after a time such as "90 min".
                With nothing else to send, test bursts go until then.
        """
        limit = parse_duration(duration)
        if limit and self.network and bursts is None and not (input or output):
            bursts = ENDLESS_BURSTS
        graph = self.build(input, output, bursts, burst_log=burst_log, record=record, node=node, trace=trace)
        if extend:
            extend(graph)
        with tempfile.TemporaryDirectory(prefix="teflow-") as scratch:
            with within(self._file):
                with within("keep"):
                    names = [*self.keep, *([keep] if isinstance(keep, str) else keep)]
                    sinks = add_signal_sinks(graph, names, Path(scratch), node and coordinator_of(graph))
                graph.plan()
            allow_transmission(graph, transmit, node)
            if bench := bench_of(self):
                if node and not bench.is_physical:
                    raise InputError("virtual radios share one medium, so their nodes cannot run one by one")
                bench.warn_if_uncalibrated(node)
            rehearse(self)
            counts_here, began = node in (None, coordinator_of(graph)), time.perf_counter()

            error: RunError | KeyboardInterrupt | None = None
            with heeding_signals() as ending:
                try:
                    if node:
                        fingerprint = self._fingerprint()
                        statistics = launch_node(
                            graph, node, self.hosts, self.links, fingerprint, watch, limit
                        )
                    else:
                        statistics = launch(
                            graph, placement=placement, transport=transport, watch=watch, duration=limit
                        )
                except (RunError, KeyboardInterrupt) as caught:
                    statistics, error = getattr(caught, "statistics", {}), caught
                seconds = time.perf_counter() - began
                signals = read_signals(graph, sinks if counts_here else {})
        error = error or (interrupt_with(statistics) if ending.interrupted else None)
        result = Result(
            network_of(self, node) if counts_here else None,
            self.seed,
            statistics,
            seconds,
            signals,
            "interrupt" if isinstance(error, KeyboardInterrupt) else "duration" if ending.stage else None,
        )
        if not error and FILE_CUT_SHORT in result.notes:
            error = RunError("the duration was over before the file was whole; give a longer one, or none")
        if not error:
            return result
        if isinstance(error, IncompleteFileError):
            _correct_advice(error, result, physical=bool(bench and bench.is_physical))
        vars(error)["result"] = result
        raise error

    def _fingerprint(self) -> str:
        """What all hosts must agree on. A design file or a recording may have another path on each."""
        shared = self.model_dump_json(
            include={"seed", "network", "channel"},
            exclude={
                "network": {"code", "constellation", "protocol"},
                "channel": {"trace": True, "interferers": {"__all__": {"path"}}},
            },
        )
        code = self.network and (
            self.network.protocol.rpartition(":")[2],
            self.network.design.digest,
            self.network.payload_constellation.digest,
        )
        if files := included(self):
            shared += digest_of(files)
        return hashlib.sha256(repr((__version__, shared, code)).encode()).hexdigest()


def _correct_advice(error: IncompleteFileError, result: Result, physical: bool) -> None:
    """More power mends no faulty radio, and on physical ones power_db means nothing."""
    facts, _, advice = str(error).rpartition("; ")
    if faults := result.bench_faults:
        advice = f"this is not for want of power: {'; '.join(faults)}"
    elif physical:
        advice = advice.replace("network.power_db", "the radios' gains")
    error.args = (f"{facts}; {advice}",)


def described(scenario: Scenario, network: NetworkSettings | None) -> dict[str, Any]:
    """Its tables, with the `network` as it runs. Defaults are spelled out, since a later version may have others."""
    keys = network and network.model_dump(mode="json", exclude_none=True)
    own = {"version": scenario.version, "seed": scenario.seed, "network": keys}
    return scenario.tables() | own | included_tables(scenario)


def as_written(scenario: Scenario) -> dict[str, Any]:
    """Its tables, with its parameters and the references to them."""
    return scenario._written or scenario.tables()


def included(scenario: Scenario) -> list[File]:
    """The flowgraph files that it has as blocks, at any depth, as they are now."""
    with within(scenario._file):
        return Reader(scenario._found).files(scenario)


def included_tables(*scenarios: Scenario) -> dict[str, Any]:
    """What a result keeps with the flowgraph's tables, so that it tells all that was run."""
    return record_of({file.path: file for scenario in scenarios for file in included(scenario)}.values())


def all_types(scenario: Scenario) -> list[str]:
    """Those of its blocks and of its included files' blocks, but for the files themselves."""
    types = [each for each in types_in(scenario) if not names_flowgraph(each)]
    for file in included(scenario):
        types += [
            anchored(each, file.path.parent) for each in types_in(file.content) if each not in file.inner
        ]
    return types


def files_read(scenario: Scenario) -> list[Use]:
    inner = [Use("an included flowgraph", file.path) for file in included(scenario)]
    return [Use("the flowgraph", scenario._found), *inner, *files_named(scenario.tables())]


def check_outputs(scenario: Scenario, written: Sequence[Use], read: Sequence[Use] = ()) -> None:
    """For a command that writes files of its own: none may be one that the scenario or its blocks use."""
    if (scenario.blocks or scenario.replace) and not scenario.ports:
        note_files(graph := scenario.build(), read, written)
        check_files(graph)
    else:
        check_apart([*files_read(scenario), *read], written)


def value_of(scenario: Scenario, key: str) -> Any:
    """A given key's value in its usual form: 915e6 for "915 MHz"."""
    steps = key_steps(key)
    value: Any = as_written(scenario) if steps[0] == "parameters" else scenario.tables()
    for step in steps:
        value = value[step]
    if steps[0] == "parameters" and isinstance(value, dict):
        return value["default"]
    if isinstance(value, dict) and list(value) == ["type"]:
        value = value["type"]
    if isinstance(value, str) and names_flowgraph(value) and names_module(steps):
        return value.removeprefix(f"{scenario._found.parent}{os.sep}") if scenario._found else value
    if isinstance(value, str) and ":" in value and names_module(steps):
        return value.rpartition("/")[2] if not is_given(value) else value.partition(":")[2]
    return str(value) if isinstance(value, Path) else value


def is_text_key(key: str, scenario: Scenario | None = None) -> bool:
    """Whether 0042 or 1e3 is text under a dotted key. Only the `scenario` knows the parameters of a user's block."""
    return _is_text(key_steps(key), scenario)


def _is_text(steps: Sequence[str], scenario: Scenario | None) -> bool:
    match steps:
        case ["radios", _, *inner]:
            return takes_text(RadioSettings, inner)
        case ["parameters", name] if scenario:
            places = places_of(name, as_written(scenario))
            return bool(places) and all(_is_text(place, scenario) for place in places)
    return is_text_parameter(scenario, steps, Reader().find) or takes_text(Scenario, steps)


def bench_of(scenario: Scenario) -> Bench | None:
    """The network's radios, if it has any."""
    if not (scenario.network and scenario.radios):
        return None
    with within(scenario._file):
        radios = read_radios(scenario.radios, scenario.network, scenario.seed)
    return Bench(radios, Calibrations(scenario.calibration))


def network_of(scenario: Scenario, node: str | None = None) -> NetworkSettings | None:
    """The network as it runs, with its bench's measured turnaround.

    A `node` that runs by itself keeps to the file's, since the other hosts have measurements of their own.
    """
    bench = None if node else bench_of(scenario)
    return bench.fit(scenario.network) if bench and scenario.network else scenario.network


def rehearse(scenario: Scenario) -> None:
    """Send a burst through the network here, so that its kernels are compiled once, for every node."""
    if scenario.network:
        warm_up(scenario.network, scenario.channel)


def load(path: FilePath, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a flowgraph file, in TOML or as a .grc, or a bundled one such as "te_ciod_4".

    Args:
        path: The file, or the name.
        overrides: Other values for its keys, as in {"network.relays": 8}.
    """
    found = locate(as_path(path))
    if found.suffix.lower() == ".grc":
        from teflow.scenario.grc.tables import read_grc  # other runs need not wait for YAML

        tables = read_grc(found, overrides or {})
    else:
        tables = read_toml(found)
    find_beside(tables, found.parent)
    with within(str(path)):
        tables = overridden(tables, overrides or {})
        anchor_modules(tables, found.parent)
        return _scenario(tables, str(path), found.absolute())


def _scenario(tables: dict[str, Any], file: str, found: Path | None) -> Scenario:
    """As Scenario(**tables), for a file: what its parameters name is sought beside it."""
    return Scenario.__new__(Scenario)._read(tables, file, found)


def _path(path: FilePath | None) -> Path | None:
    return None if path is None else as_path(path)
