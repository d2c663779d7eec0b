"""The one way in which results, the dashboard and sweeps learn a network's figures.

A block class declares a `role`, and its `report` then supplies the figures that ROLES lists for it. So any block can
stand in for another, under any name. A figure that no block supplies is None.
"""

from typing import Any, NamedTuple

from teflow.runtime.scheduler import Statistics

_RADIO = ("lost", "clipped", "gain_range")
ROLES = {
    "traffic": ("packets_total", "datagrams", "link", "endpoint"),
    "counter": (
        *("bursts_sent", "bursts_decided", "bursts", "bursts_received", "bursts_in_error"),
        *("symbols", "symbol_errors", "symbol_errors_squared", "bits", "bit_errors", "bit_errors_squared"),
        "finished",
    ),
    "checker": ("bursts",),
    "delivery": ("packets", "padding"),
    "file": ("size", "bytes_rebuilt", "sha256", "datagrams", "lost"),
    "relay_log": ("relays",),
    "demodulator": (
        "bursts",
        "noise_dbfs",
        "peak_dbfs",
        "neighbours",
        "other_phase",
        "mirrored",
        "damaged",
        "networks",
    ),
    "forwarder": ("snr_sum", "measured", "muted", "changing_share", "doppler_hz"),
    "estimator": ("changing_share", "doppler_hz", "antenna_snr_db"),
    "decoder": ("bursts", "bad_headers", "foreign_headers", "refused_codings", "other_codings"),
    "receiver": (*_RADIO, "rx_gain", "gaps", "overflows", "bad_timestamps", "level_dbfs", "peak_dbfs"),
    "transmitter": (*_RADIO, "tx_gain", "queued", "late", "skipped", "underflows", "calibrated"),
}
_COUNTERS = ("items_in", "items_out")


class Bursts(NamedTuple):
    """What has become of a run's bursts. Each that was sent is received, missed or under way."""

    sent: int | None
    received: int | None
    under_way: int


class Figures:
    def __init__(self, statistics: Statistics) -> None:
        self._roles: dict[str, dict[str, tuple[str, dict[str, Any]]]] = {role: {} for role in ROLES}
        # A node's own block comes before one that a user has added beside it.
        for name, report in sorted(statistics.items(), key=lambda each: "/" not in each[0]):
            if report.get("role") in ROLES:
                figures = {key: report.get(key) for key in (*ROLES[report["role"]], *_COUNTERS)}
                self._roles[report["role"]].setdefault(report.get("node", "main"), (name, figures))

    def each(self, role: str) -> dict[str, dict[str, Any]]:
        """By node, for the nodes that have such a block."""
        return {node: figures for node, (_, figures) in self._roles[role].items()}

    def of(self, role: str, node: str | None = None) -> dict[str, Any]:
        """Of a node's block in that role, or by default of the first, or on a duplex link the forward one."""
        each = self.each(role)
        usual = each.get("source" if role == "traffic" else "destination")
        found = each.get(node) if node else usual or next(iter(each.values()), None)
        return found or dict.fromkeys((*ROLES[role], *_COUNTERS))

    def bursts(self) -> Bursts:
        """Until the streams have ended, each block has counted up to another burst."""
        counter, checked = self.of("counter"), self.of("checker", "destination")["bursts"]
        sent, decided = counter["bursts_sent"], counter["bursts_decided"]
        if counter["finished"] is None:
            return Bursts(sent, decided, 0)
        received = decided if checked is None else checked
        if counter["finished"]:
            return Bursts(sent, min(decided, received), max(decided - received, 0))
        missed = counter["bursts"] - counter["bursts_received"]
        sent = max(sent, max(decided, received) + missed, self.of("traffic")["items_out"] or 0)
        return Bursts(sent, received, sent - received - missed)

    def block(self, role: str, node: str) -> str | None:
        """The name of a node's block in that role, for changing its live parameters."""
        return self._roles[role][node][0] if node in self._roles[role] else None
