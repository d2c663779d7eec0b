"""What the page shows of a relay network."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from teflow.blocks.modem.packets import RELAY_FIGURES
from teflow.dashboard import probes
from teflow.network.figures import Figures
from teflow.network.health import FAULTS, radio_figures
from teflow.network.hearing import describe_neighbour
from teflow.network.result import Result
from teflow.network.settings import NetworkSettings
from teflow.runtime.scheduler import Statistics

_HISTORY_POINTS = 400
_RADIO_COUNTS = (*FAULTS, "overflows", "rx_clipped", "tx_clipped")
_COUNTS = ("symbols", "symbol_errors", "bits", "bit_errors")


class NetworkView:
    def __init__(self, network: NetworkSettings, seed: int) -> None:
        self._network, self._seed = network, seed
        self.reset(0.0, {})

    def reset(self, now: float, blocks: Statistics) -> None:
        """Only the page starts again. The run's own result still covers all of it."""
        self._zero = now, blocks
        self._history: list[dict[str, float]] = []
        self._history_step = self._due = 0.0

    def remember(self, now: float, blocks: Statistics, final: bool = False) -> None:
        """The counts are cumulative, so that thinning them loses no error."""
        if now < self._due and not final:
            return
        counts = _counts(blocks, self._zero[1])
        point = {key: counts[key] for key in ("symbols", "symbol_errors", "bits", "bit_errors")}
        self._history = [*self._history, point | {"seconds": round(now, 3)}]
        if len(self._history) > _HISTORY_POINTS:
            self._history = self._history[::2]
            self._history_step = 2 * (now - self._zero[0]) / _HISTORY_POINTS
        self._due = now + self._history_step

    def state(
        self, then: float, before: Statistics, now: float, blocks: Statistics, result: Result | None
    ) -> dict[str, Any]:
        """From the blocks' reports at two moments, and the `result` once the run is over."""
        network, (since, zero) = self._network, self._zero
        total, recent = _counts(blocks, zero), _counts(blocks, before) | {"seconds": now - then}
        spectrum, bursts = blocks.get(probes.SPECTRUM, {}), blocks.get(probes.BURSTS, {})
        shown = blocks.get(probes.SYMBOLS, {})
        so_far = result or Result(network, self._seed, blocks, now)
        neighbours = sorted(so_far.neighbours.items(), key=lambda each: each[0] != "destination")
        spans = [Result(network, so_far.seed, _links_since(blocks, start), now) for start in (zero, before)]
        goodput = [_goodput(network, total), _goodput(network, recent)]
        relays = list(_relays(so_far, final=result is not None))
        return {
            "neighbours": [
                each | {"node": node, "text": describe_neighbour(each)}
                for node, heard in neighbours
                for each in heard
            ],
            "notes": so_far.notes,
            "total": total,
            "cut_off": result.bursts_cut_off if result else 0,
            "since": since,
            "goodput": [each.goodput for each in spans] if network.duplex else goodput,
            "directions": [each.directions for each in spans],
            "bench": list(_bench(so_far, before, zero, [relay["snr_db"] for relay in relays])),
            "recent": recent,
            "history": self._history,
            "symbols": _pairs(shown.get("symbols", []), 3),
            "points": _pairs(shown["points"], 4) if "points" in shown else None,
            "spectrum": {key: _plain(spectrum.get(key, []), 3) for key in ("khz", "recent", "mean")},
            "bursts": {key: _plain(bursts.get(key, []), 1) for key in ("numbers", "snr_db")},
            "relays": relays,
        }


def _bench(
    result: Result, before: Statistics, zero: Statistics, snrs: list[float | None]
) -> Iterator[dict[str, Any]]:
    """For each node: the SNR of the hop that ends there, and its radio's figures."""
    assert result.network
    radios, earlier = result.radios, radio_figures(Figures(zero))
    for node in result.network.node_names if radios else []:
        figures = radios.get(node, {})
        counts = {
            key: figures[key] - earlier.get(node, {}).get(key, 0) for key in _RADIO_COUNTS if key in figures
        }
        now, then = (each.of("forwarder", node) for each in (result.figures, Figures(before)))
        snr, bursts = ((now[key] or 0) - (then[key] or 0) for key in ("snr_sum", "measured"))
        if node == "destination":
            snr, bursts = sum(10 ** (each / 10) for each in snrs if each is not None), 1
        snr_db = 10 * math.log10(snr / bursts) if snr > 0 and bursts else None
        yield figures | counts | {"node": node, "snr_db": snr_db, "lost_node": node in result.lost_nodes}


def _relays(result: Result, final: bool) -> Iterator[dict[str, Any]]:
    assert result.network
    probe, means, received = result.blocks.get(probes.BURSTS, {}), result.relays, result.bursts_received
    for name in result.network.relay_names:
        k = int(name.removeprefix("relay")) - 1
        values: list[Any] = [None] * 5
        if final and means and received:
            values = [min(means[k]["bursts"] / received, 1), *(means[k][key] for key in RELAY_FIGURES)]
        elif "figures" in probe:
            values = [probe["heard"][k], *probe["figures"][k]]
        muted = result.figures.of("forwarder", name)["muted"]
        yield dict(zip(("heard", *RELAY_FIGURES), _plain(values, 4), strict=True), muted=muted, number=k + 1)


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


def _plain(values: Any, digits: int) -> list[Any]:
    """Nested lists, with None for what JSON cannot hold."""
    numbers = np.asarray(values, float).round(digits)
    return list(np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist())


def _pairs(points: Any, digits: int) -> list[Any]:
    """Real and imaginary parts in turn."""
    return _plain(np.asarray(points, np.complex64).view(np.float32), digits)


def describe_network(network: NetworkSettings) -> dict[str, Any]:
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
