"""A flowgraph file's content: checked, then built into a graph and run."""

import copy
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError, field_validator

from teflow._folders import bundled
from teflow._settings import Settings, explain
from teflow._text import read_toml
from teflow.blocks.types import Seed
from teflow.errors import InputError, RunError, suggest
from teflow.network.bench import Bench, allow_transmission, read_radios
from teflow.network.checks import check_network
from teflow.network.launcher import Session, launch
from teflow.network.registry import find_block
from teflow.network.result import Result
from teflow.network.settings import BlockEntry, ChannelSettings, NetworkSettings
from teflow.network.shorthand import Traffic, add_network
from teflow.radio.calibration import Calibrations
from teflow.runtime import Flowgraph

FLOWGRAPH_VERSION = 1
FilePath = str | Path


class Scenario(Settings):
    """Everything that a flowgraph file can say, with the same keys.

    Scenario(network={"relays": 8, "constellation": "qpsk"}).run(bursts=100).ser
    """

    version: int = FLOWGRAPH_VERSION
    """Of the file's format."""
    seed: Seed = 0
    """Decides every random draw of the network and its channel."""
    network: NetworkSettings | None = None
    channel: ChannelSettings = ChannelSettings()
    radios: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """A table for each node's radio, and `all` for what they share."""
    calibration: Path | None = None
    """Where radios' latencies are kept. By default teflow/calibration.json in the user's data folder."""
    blocks: dict[str, BlockEntry] = Field(default_factory=dict)
    disconnect: list[str] = Field(default_factory=list)
    """Connections of [network] to remove, such as "g1 -> destination_antenna"."""
    connections: list[str] = Field(default_factory=list)
    """Chains such as "tone -> gain -> sink", where "gain.output" picks a port."""

    def __init__(self, /, **tables: Any) -> None:
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise InputError(explain(error, Scenario)) from None

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version != FLOWGRAPH_VERSION:
            raise ValueError(f"this teflow reads version {FLOWGRAPH_VERSION}, not {version}; upgrade it")
        return version

    def tables(self) -> dict[str, Any]:
        """The keys that were given, from which an equal scenario can be made."""
        return self.model_dump(exclude_unset=True, exclude_none=True)

    def changed(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with other values, as in {"network.relays": 8}."""
        return Scenario(**_override(self.tables(), overrides))

    def bench(self) -> Bench | None:
        """The network's radios, if it has any."""
        if not (self.network and self.radios):
            return None
        return Bench(read_radios(self.radios, self.network, self.seed), Calibrations(self.calibration))

    def build(
        self,
        input: FilePath | None = None,
        output: FilePath | None = None,
        bursts: int | None = None,
        *,
        burst_log: FilePath | None = None,
    ) -> Flowgraph:
        """The graph, which can be extended before it is launched."""
        traffic = Traffic(_path(input), _path(output), bursts, _path(burst_log))
        graph = Flowgraph()
        if self.network:
            check_network(self.network, self.channel)
            add_network(graph, self.network, self.channel, self.seed, traffic, self.bench())
        elif self.radios:
            raise InputError("[radios] needs a [network] table in the flowgraph")
        elif traffic != Traffic():
            raise InputError("a file to send, bursts and a burst log need a [network] table in the flowgraph")
        for name, entry in self.blocks.items():
            try:
                graph.add(find_block(entry.type)(**(entry.model_extra or {})), name, entry.node)
            except InputError as error:
                raise InputError(f"blocks.{name}: {error}") from None
        for chain in self.disconnect:
            graph.disconnect(*_ends(chain, most=2))
        for chain in self.connections:
            graph.connect(*_ends(chain))
        return graph

    def run(
        self,
        input: FilePath | None = None,
        output: FilePath | None = None,
        bursts: int | None = None,
        *,
        burst_log: FilePath | None = None,
        transmit: bool = False,
        placement: Literal["processes", "threads"] = "processes",
        transport: Literal["inproc", "ipc", "tcp"] | None = None,
        extend: Callable[[Flowgraph], None] | None = None,
        watch: Callable[[Session], None] | None = None,
    ) -> Result:
        """Send a file or test bursts. Physical radios transmit only with `transmit`.

        `extend` may add to the graph before it starts. A RunError or KeyboardInterrupt that ends the
        run carries what was counted up to it as `error.result`.
        """
        graph = self.build(input, output, bursts, burst_log=burst_log)
        if extend:
            extend(graph)
        graph.plan()
        allow_transmission(graph, transmit)
        if bench := self.bench():
            bench.warn_if_uncalibrated()
        self.rehearse()
        began = time.perf_counter()
        try:
            statistics = launch(graph, placement=placement, transport=transport, watch=watch)
        except (RunError, KeyboardInterrupt) as error:
            statistics = getattr(error, "statistics", {})
            result = Result(self.network, self.seed, statistics, time.perf_counter() - began)
            error.result = result  # type: ignore[union-attr]
            raise
        return Result(self.network, self.seed, statistics, time.perf_counter() - began)

    def rehearse(self) -> None:
        """Send one burst through the network here, so that its kernels are compiled once, for every node."""
        if self.network:
            graph = Flowgraph()
            loud = self.network.model_copy(update={"power_db": 60.0, "silent_relays": []})
            add_network(graph, loud, self.channel, 0, Traffic(bursts=2))
            graph.run()


def load(path: FilePath, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a flowgraph file, or a bundled one such as "te_ciod_4"."""
    found = locate(Path(path))
    tables = read_toml(found)
    try:
        return Scenario(**_override(tables, overrides or {}))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def locate(path: Path) -> Path:
    shipped = {each.stem: each for each in sorted(bundled("flowgraphs").glob("*.toml"))}
    if path.exists() or path.parent not in (Path(), Path("flowgraphs")):
        return path
    if (name := path.name.removesuffix(".toml")) in shipped:
        return shipped[name]
    raise InputError(f"{path} is neither a file nor a bundled flowgraph; {suggest(name, shipped)}")


def _override(tables: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    tables = copy.deepcopy(tables)
    for key, value in overrides.items():
        *parents, leaf = key.split(".")
        table = tables
        for parent in parents:
            if table.get(parent, True) is True:  # `virtual = true` is short for an empty table
                table[parent] = {}
            table = table[parent]
            if not isinstance(table, dict):
                raise InputError(f"cannot set {key}: {parent} is not a table")
        table[leaf] = value
    return tables


def _ends(chain: str, most: int | None = None) -> list[str]:
    ends = [end.strip() for end in chain.split("->")]
    if not all(ends) or not 2 <= len(ends) <= (most or len(ends)):
        raise InputError(f'{chain!r:.80} is not a connection; write it as "first -> second"')
    return ends


def _path(path: FilePath | None) -> Path | None:
    return None if path is None else Path(path)
