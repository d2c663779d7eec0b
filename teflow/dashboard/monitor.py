"""Turns the blocks' reports into what the page shows."""

import dataclasses
import json
import math
import re
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from teflow._version import __version__
from teflow.blocks.io.probe import Watch, Watches, set_watches
from teflow.blocks.io.scope import PortScope, add_scopes, without_views
from teflow.dashboard import probes
from teflow.dashboard.controls import Controls
from teflow.dashboard.network_view import NetworkView, describe_network
from teflow.dashboard.parameters import Parameters
from teflow.dashboard.scopes import WATERFALL_ROWS, Scopes
from teflow.errors import InputError, announce, within
from teflow.launching.distributed import coordinator_of
from teflow.launching.launcher import Session
from teflow.launching.partition import is_link
from teflow.network.result import Result
from teflow.runtime import Flowgraph
from teflow.runtime.flowgraph import place_taps
from teflow.runtime.scheduler import Statistics
from teflow.scenario.reading import leaves
from teflow.scenario.scenario import Scenario, included_tables, network_of

STATE_VERSION = 1
_RECENT_SECONDS = 2.0
_BLOCKS_PER_NODE = 8
_CLOSED_AFTER_SECONDS = 5.0
"""A page that has not asked for so long is taken to be closed."""


class Monitor:
    """Follows one run, or with a `node` this host's part of it.

    monitor = Monitor(scenario, "my run", scopes=["relay2/forwarder"])
    result = monitor.finish(scenario.run(extend=monitor.attach, watch=monitor.watch))
    """

    def __init__(
        self, scenario: Scenario, title: str, scopes: Sequence[str] = (), node: str | None = None
    ) -> None:
        self.always_looks = True
        """As a report needs. If not, the probes sleep unless a page has lately asked for the state."""
        self._scenario, self._ports, self._node = scenario, list(scopes), node
        self._session: Session | None = None
        self._began, self._asked_at = 0.0, -math.inf
        self._recent: deque[tuple[float, Statistics]] = deque([(0.0, {})])
        self._network: NetworkView | None = None
        self._scopes = Scopes()
        self._added = set(probes.PROBES)
        self.controls = Controls(scenario, self._seconds, self._reset, self._scopes, node)
        self.setup = _describe(scenario, title) | {
            "node": node,
            "why_power_is_fixed": self.controls.why_power_is_fixed,
            "waterfall_rows": WATERFALL_ROWS,
        }
        """What never changes, once the graph is attached."""
        self._latest: tuple[float, Statistics, float, Statistics] = (0.0, {}, 0.0, {})
        self._outcome: dict[str, Any] = {"status": "running", "error": None}
        self._result: Result | None = None

    @property
    def missed_scopes(self) -> bool:
        """Whether there are scopes that nobody has looked at."""
        return bool(self._scopes.watches()) and not self.always_looks and self._asked_at == -math.inf

    def attach(self, graph: Flowgraph) -> None:
        """Add the probes. Only the coordinator's host has the figures of the network, and the others' scopes."""
        with within("scope"):
            add_scopes(graph, self._ports)
        place_taps(graph)
        sees_all = self._node in (None, coordinator_of(graph))
        if sees_all and (network := network_of(self._scenario, self._node)):
            probes.add_probes(graph, network.frame)
            self._network = NetworkView(network, self._scenario.seed)
            self.setup["network"] = describe_network(network)
        self._scopes.attach(graph, None if sees_all else self._node)
        for name, block in graph.blocks.items():
            if isinstance(block, PortScope):
                self._added.add(name)
                if name not in self._scopes.watches():
                    announce(
                        f"note: {block.title} is on another host, so only {coordinator_of(graph)} can show it"
                    )
        self.controls.parameters = Parameters(graph, self._node)
        self.setup["parameters"] = list(self.controls.parameters.describe())
        set_watches(graph.blocks.values(), self._watches())

    def watch(self, session: Session) -> None:
        """Only takes notes. The state is worked out when somebody asks for it."""
        if self._session is None:
            self._session, self._began = session, time.monotonic()
        now = self._seconds()
        self._recent.append((now, session.statistics))
        while self._recent[1][0] < now - _RECENT_SECONDS:
            self._recent.popleft()
        self._latest = (*self._recent[0], *self._recent[-1])
        if self._network:
            self._network.remember(now, session.statistics)
        self._scopes.gather(session.statistics)
        self.controls.note_refusals(session)
        session.watches = self._watches()

    def obey(self, command: Any) -> None:
        if self._session is None or self._outcome["status"] != "running":
            raise InputError("the flowgraph is not running")
        self.controls.obey(self._session, command)

    def finish(self, result: Result, status: str = "finished", error: str | None = None) -> Result:
        """From now on the state covers the whole run. Returns the result without the probes."""
        now = self._seconds() if self._session else result.seconds
        if self._network:
            self._network.remember(now, result.blocks, final=True)
        self._scopes.gather(result.blocks)
        self._latest = (0.0, {}, now, result.blocks)
        self._result = result
        self._outcome = {"status": status, "error": error}
        own = {name: block for name, block in result.blocks.items() if name not in self._added}
        return dataclasses.replace(result, blocks=without_views(own))

    def state(self, after_row: int = 0) -> dict[str, Any]:
        """Plain values, fit for JSON, with only the waterfalls' rows `after_row`. Any thread may ask."""
        outcome = self._outcome  # first, so that a final one never comes with earlier figures
        result = self._result if outcome["status"] != "running" else None
        then, before, now, blocks = latest = self._latest
        self._asked_at = time.monotonic()
        state = outcome | {
            "seconds": now,
            "nodes": _load(before, blocks, now - then),
            "scopes": self._scopes.state(after_row, whole_run=result is not None),
        }
        state |= self.controls.state(self._session)
        return state | self._network.state(*latest, result) if self._network else state

    def _watches(self) -> Watches:
        if not self.always_looks and time.monotonic() - self._asked_at > _CLOSED_AFTER_SECONDS:
            return {}
        return dict.fromkeys(probes.PROBES if self._network else (), Watch()) | self._scopes.watches()

    def _reset(self) -> None:
        if self._network:
            self._network.reset(*self._latest[2:])

    def _seconds(self) -> float:
        return time.monotonic() - self._began


def _load(before: Statistics, blocks: Statistics, seconds: float) -> list[dict[str, Any]]:
    """The share of the time that each node spent in its blocks, and its busiest ones."""
    nodes: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for name, block in blocks.items():
        busy = block["seconds"] - before.get(name, {}).get("seconds", 0.0)
        nodes[block["node"]]["(links)" if is_link(name) else name] += busy / max(seconds, 1e-3)
    return [
        {
            "name": node,
            "load": sum(nodes[node].values()),
            "blocks": sorted(((round(share, 4), name) for name, share in nodes[node].items()), reverse=True)[
                :_BLOCKS_PER_NODE
            ],
        }
        for node in sorted(nodes, key=_signal_order)
    ]


def _signal_order(node: str) -> tuple[bool, bool, str]:
    return node != "source", not node.startswith("relay"), re.sub(r"\d+", lambda n: n[0].zfill(8), node)


def _describe(scenario: Scenario, title: str) -> dict[str, Any]:
    return {
        "version": STATE_VERSION,
        "teflow": __version__,
        "title": title,
        "seed": str(scenario.seed),  # JavaScript would round a large one
        "date": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "configuration": "\n".join(
            _lines(scenario.tables() | {"seed": scenario.seed} | included_tables(scenario))
        ),
        "network": None,
        "parameters": [],
    }


def _lines(tables: dict[str, Any]) -> Iterator[str]:
    for place, value in leaves(tables):
        yield f"{'.'.join(map(str, place))} = {json.dumps(value, default=str, ensure_ascii=False)}"
