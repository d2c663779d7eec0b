"""Turns the blocks' reports into what the page shows."""

import dataclasses
import json
import math
import re
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from teflow._version import __version__
from teflow.blocks.modem.packets import RELAY_FIGURES
from teflow.dashboard import probes
from teflow.dashboard.controls import Controls
from teflow.errors import InputError
from teflow.launching.launcher import Session
from teflow.launching.partition import is_link
from teflow.network.figures import Figures
from teflow.network.health import FAULTS, radio_figures
from teflow.network.hearing import describe_neighbour
from teflow.network.result import Result
from teflow.network.settings import NetworkSettings
from teflow.runtime import Flowgraph
from teflow.runtime.scheduler import Statistics
from teflow.scenario.reading import leaves
from teflow.scenario.scenario import Scenario, included_tables, network_of

STATE_VERSION = 1
_RECENT_SECONDS = 2.0
_HISTORY_POINTS = 400
_BLOCKS_PER_NODE = 8
_RADIO_COUNTS = (*FAULTS, "overflows", "rx_clipped", "tx_clipped")
_COUNTS = ("symbols", "symbol_errors", "bits", "bit_errors")


class Monitor:
    """Follows one run.

    monitor = Monitor(scenario, "my run")
    result = monitor.finish(scenario.run(extend=monitor.attach, watch=monitor.watch))
    """

    def __init__(self, scenario: Scenario, title: str) -> None:
        self._scenario = scenario
        self._session: Session | None = None
        self._began = self._due = 0.0
        self._recent: deque[tuple[float, Statistics]] = deque([(0.0, {})])
        self._history: list[dict[str, float]] = []
        self._history_step = 0.0
        self._zero: tuple[float, Statistics] = (0.0, {})
        """When the page's counts were last reset, and the blocks' reports then."""
        self.controls = Controls(scenario, self._seconds, self._reset)
        self.setup = _describe(scenario, title) | {"why_power_is_fixed": self.controls.why_power_is_fixed}
        """What never changes."""
        self._latest: tuple[float, Statistics, float, Statistics] = (0.0, {}, 0.0, {})
        self._outcome: dict[str, Any] = {"status": "running", "error": None}
        self._result: Result | None = None

    def attach(self, graph: Flowgraph) -> None:
        if self._scenario.network:
            probes.add_probes(graph, self._scenario.network.frame)

    def watch(self, session: Session) -> None:
        """Only takes notes. The state is worked out when somebody asks for it."""
        if self._session is None:
            self._session, self._began = session, time.monotonic()
        now = self._seconds()
        self._recent.append((now, session.statistics))
        while self._recent[1][0] < now - _RECENT_SECONDS:
            self._recent.popleft()
        self._latest = (*self._recent[0], *self._recent[-1])
        if now >= self._due:
            self._remember(now, session.statistics)

    def obey(self, command: Any) -> None:
        if self._session is None or self._outcome["status"] != "running":
            raise InputError("the network is not running")
        self.controls.obey(self._session, command)

    def finish(self, result: Result, status: str = "finished", error: str | None = None) -> Result:
        """From now on the state covers the whole run. Returns the result without the probes."""
        now = self._seconds() if self._session else result.seconds
        self._remember(now, result.blocks)
        self._latest = (0.0, {}, now, result.blocks)
        self._result = result
        self._outcome = {"status": status, "error": error}
        own = {name: block for name, block in result.blocks.items() if name not in probes.PROBES}
        return dataclasses.replace(result, blocks=own)

    def state(self) -> dict[str, Any]:
        """Plain values, fit for JSON. Any thread may ask."""
        outcome = self._outcome  # first, so that a final one never comes with earlier figures
        then, before, now, blocks = self._latest
        state = outcome | {"seconds": now, "nodes": _load(before, blocks, now - then)}
        if not self._scenario.network:
            return state
        network, (since, zero) = self._scenario.network, self._zero
        total, recent = _counts(blocks, zero), _counts(blocks, before) | {"seconds": now - then}
        spectrum, bursts = blocks.get(probes.SPECTRUM, {}), blocks.get(probes.BURSTS, {})
        shown = blocks.get(probes.SYMBOLS, {})
        so_far = self._result or Result(self._scenario.network, self._scenario.seed, blocks, now)
        neighbours = sorted(so_far.neighbours.items(), key=lambda each: each[0] != "destination")
        spans = [Result(network, so_far.seed, _links_since(blocks, start), now) for start in (zero, before)]
        goodput = [_goodput(network, total), _goodput(network, recent)]
        return state | {
            "neighbours": [
                each | {"node": node, "text": describe_neighbour(each)}
                for node, heard in neighbours
                for each in heard
            ],
            "notes": so_far.notes,
            "total": total,
            "cut_off": self._result.bursts_cut_off if self._result else 0,
            "since": since,
            "goodput": [each.goodput for each in spans] if network.duplex else goodput,
            "directions": [each.directions for each in spans],
            "bench": list(self._bench(so_far, before, zero)),
            "recent": recent,
            "history": self._history,
            "changes": self.controls.changes,
            "power_db": self.controls.power_db,
            "symbols": _pairs(shown.get("symbols", []), 3),
            "points": _pairs(shown["points"], 4) if "points" in shown else None,
            "spectrum": {key: _plain(spectrum.get(key, []), 3) for key in ("khz", "recent", "mean")},
            "bursts": {key: _plain(bursts.get(key, []), 1) for key in ("numbers", "snr_db")},
            "relays": list(self._relays(so_far)),
        }

    def _reset(self) -> None:
        """Only the page starts again. The run's own result still covers all of it."""
        self._zero = self._latest[2:]
        self._history, self._history_step, self._due = [], 0.0, 0.0

    def _bench(self, result: Result, before: Statistics, zero: Statistics) -> Iterator[dict[str, Any]]:
        """For each node: the SNR of the hop that ends there, and its radio's figures."""
        assert result.network
        radios, earlier = result.radios, radio_figures(Figures(zero))
        snrs = [relay["snr_db"] for relay in self._relays(result)]
        for node in result.network.node_names if radios else []:
            figures = radios.get(node, {})
            counts = {
                key: figures[key] - earlier.get(node, {}).get(key, 0)
                for key in _RADIO_COUNTS
                if key in figures
            }
            now, then = (each.of("forwarder", node) for each in (result.figures, Figures(before)))
            snr, bursts = ((now[key] or 0) - (then[key] or 0) for key in ("snr_sum", "measured"))
            if node == "destination":
                snr, bursts = sum(10 ** (each / 10) for each in snrs if each is not None), 1
            snr_db = 10 * math.log10(snr / bursts) if snr > 0 and bursts else None
            yield figures | counts | {"node": node, "snr_db": snr_db, "lost_node": node in result.lost_nodes}

    def _relays(self, result: Result) -> Iterator[dict[str, Any]]:
        assert result.network
        probe, means, received = result.blocks.get(probes.BURSTS, {}), result.relays, result.bursts_received
        for name in result.network.relay_names:
            k = int(name.removeprefix("relay")) - 1
            values: list[Any] = [None] * 5
            if self._outcome["status"] != "running" and means and received:
                values = [min(means[k]["bursts"] / received, 1), *(means[k][key] for key in RELAY_FIGURES)]
            elif "figures" in probe:
                values = [probe["heard"][k], *probe["figures"][k]]
            muted = result.figures.of("forwarder", name)["muted"]
            yield dict(
                zip(("heard", *RELAY_FIGURES), _plain(values, 4), strict=True), muted=muted, number=k + 1
            )

    def _remember(self, now: float, blocks: Statistics) -> None:
        """The counts are cumulative, so that thinning them loses no error."""
        counts = _counts(blocks, self._zero[1])
        point = {key: counts[key] for key in ("symbols", "symbol_errors", "bits", "bit_errors")}
        self._history = [*self._history, point | {"seconds": round(now, 3)}]
        if len(self._history) > _HISTORY_POINTS:
            self._history = self._history[::2]
            self._history_step = 2 * (now - self._zero[0]) / _HISTORY_POINTS
        self._due = now + self._history_step

    def _seconds(self) -> float:
        return time.monotonic() - self._began


def _counts(blocks: Statistics, since: Statistics) -> dict[str, int]:
    earlier = _totals(since)
    return {key: max(0, count - earlier[key]) for key, count in _totals(blocks).items()}


def _totals(blocks: Statistics) -> dict[str, int]:
    figures = Figures(blocks)
    counter = {key: value or 0 for key, value in figures.of("counter").items()}
    bursts, intact = figures.bursts(), figures.of("delivery")["packets"]
    received = bursts.received or 0
    judged = received + counter["bursts"] - counter["bursts_received"]
    return {key: counter[key] for key in _COUNTS} | {
        "bursts": judged,
        "bursts_received": received,
        "packets": 0 if intact is None else judged,
        "packet_errors": 0 if intact is None else judged - intact,
    }


def _goodput(network: NetworkSettings, counts: dict[str, Any]) -> float | None:
    return (
        network.packet_rate * (1 - counts["packet_errors"] / counts["packets"]) if counts["packets"] else None
    )


def _links_since(blocks: Statistics, since: Statistics) -> Statistics:
    """The reports of a duplex link's ends, with the counts that they had by then taken off."""
    ends = {}
    for name, block in blocks.items():
        if block.get("role") == "traffic" and (link := block.get("link")):
            earlier = since.get(name, {}).get("link") or {}
            counts = {key: link[key] - count for key, count in earlier.items() if isinstance(count, int)}
            ends[name] = block | {"link": link | counts}
    return ends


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


def _plain(values: Any, digits: int) -> list[Any]:
    """Nested lists, with None for what JSON cannot hold."""
    numbers = np.asarray(values, float).round(digits)
    return list(np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist())


def _pairs(points: Any, digits: int) -> list[Any]:
    """Real and imaginary parts in turn."""
    return _plain(np.asarray(points, np.complex64).view(np.float32), digits)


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
        "network": _describe_network(network) if (network := network_of(scenario)) else None,
    }


def _describe_network(network: NetworkSettings) -> dict[str, Any]:
    if network.waveform == "ofdm":
        slots, ms = network.schedule(), 1e3 / network.sample_rate
        lengths, depth, unit = [slots.phase1 * ms, slots.guard * ms, slots.phase2 * ms], slots.depth, "ms"
    else:
        lengths, depth, unit = [network.layout.shape[1][0], 0, network.layout.shape[2][0]], 0, "symbols"
    return {
        "code": network.design.name,
        "constellation": "adaptive" if network.adapt else network.payload_constellation.name,
        "points": _pairs(network.payload_constellation.points, 4),
        "schedule": dict(zip(("phase1", "guard", "phase2"), lengths, strict=True), depth=depth, unit=unit),
        "bursts_shown": probes.RECENT_BURSTS,
        "protocol": network.protocol.rpartition(":")[2],
        "relay_numbers": [int(name.removeprefix("relay")) for name in network.relay_names],
        **network.model_dump(include={"relays", "waveform", "csi", "power_db", "frequency", "duplex"}),
    }


def _lines(tables: dict[str, Any]) -> Iterator[str]:
    for place, value in leaves(tables):
        yield f"{'.'.join(map(str, place))} = {json.dumps(value, default=str, ensure_ascii=False)}"
