"""What a run counted."""

from dataclasses import dataclass
from typing import Any

from teflow._version import __version__
from teflow.launching.control import lost_nodes
from teflow.network.health import count_faults, describe_faults, is_overdriven, radio_figures
from teflow.network.hearing import explain_silence
from teflow.network.settings import NetworkSettings
from teflow.runtime.scheduler import Statistics

RESULT_VERSION = 1
_BURSTS_PER_FAULT = 100
"""As many as one overflow of a driver's buffer can cost."""


@dataclass(frozen=True)
class Result:
    network: NetworkSettings | None
    seed: int
    blocks: Statistics
    """Each block's counters and report, by name."""
    seconds: float
    uncalibrated: tuple[str, ...] = ()
    """The relays on physical radios whose latency has not been measured."""

    @property
    def symbols(self) -> int:
        return self._count("counter", "symbols")

    @property
    def symbol_errors(self) -> int:
        """Before FEC. A missed burst's symbols all count."""
        return self._count("counter", "symbol_errors")

    @property
    def ser(self) -> float | None:
        return _share(self.symbol_errors, self.symbols)

    @property
    def ber(self) -> float | None:
        """Before FEC. Half of a missed burst's bits count."""
        return _share(self._count("counter", "bit_errors"), self._count("counter", "bits"))

    @property
    def bursts_sent(self) -> int:
        return self._count("source/precoder", "items_out") or self._count("counter", "bursts")

    @property
    def bursts_received(self) -> int:
        return self._count("destination/decoder", "bursts")

    @property
    def packets_received(self) -> int:
        """Those whose CRC held."""
        return self._count("destination/packets", "items_out")

    @property
    def goodput(self) -> float | None:
        """The bits of intact packets for each second of air time."""
        if not (self.network and self.bursts_sent):
            return None
        return self.network.packet_rate * self.packets_received / self.bursts_sent

    @property
    def lost_nodes(self) -> list[str]:
        """Those that died or were missing for some of the run. With any, the figures are not the whole network's."""
        return list(lost_nodes(self.blocks))

    @property
    def radios(self) -> dict[str, dict[str, Any]]:
        """Each node's radio: its faults, its converter's level and clipping, and its gains."""
        return radio_figures(self.blocks) if self.network else {}

    @property
    def bench_faults(self) -> list[str]:
        """Lost nodes, and the radios' faults if they explain a good part of the lost packets."""
        faults = [f"node {node} {cause}" for node, cause in lost_nodes(self.blocks).items()]
        radios, missing = self.radios, self.bursts_sent - self.packets_received
        if 0 < missing <= _BURSTS_PER_FAULT * count_faults(radios) or (
            missing and any(map(is_overdriven, radios.values()))
        ):
            faults += describe_faults(radios)
        return faults

    @property
    def relays(self) -> list[dict[str, Any]]:
        """What the destination measured of each relay, averaged over the bursts."""
        return list(self.blocks.get("log", {}).get("relays", []))

    @property
    def neighbours(self) -> dict[str, list[dict[str, Any]]]:
        """The other users of the band that each receiver heard, for those that heard any."""
        return {
            node: heard["neighbours"] for node, heard in self._demodulators.items() if heard.get("neighbours")
        }

    @property
    def notes(self) -> list[str]:
        """Sentences on what went wrong, such as what a receiver heard instead of bursts."""
        decoder, silent = self.blocks.get("destination/decoder", {}), dict[str, list[str]]()
        for node, heard in self._demodulators.items():
            own = decoder if node == "destination" else None
            if own is not None and self.network and sum(map(len, silent.values())) == self.network.relays:
                break  # nothing was forwarded
            if not (own or heard).get("bursts"):
                silent.setdefault(explain_silence(heard, own), []).append(node)
        notes = self.bench_faults
        if self.uncalibrated:
            notes.append(f"{', '.join(self.uncalibrated)}: not calibrated, so relays may miss each other")
        return notes + [
            f"{', '.join(nodes)} got no burst, and heard {what}" for what, nodes in silent.items()
        ]

    @property
    def _demodulators(self) -> Statistics:
        nodes = self.network.node_names if self.network else []
        named = {
            name.partition("/")[0]: block
            for name, block in self.blocks.items()
            if name.endswith("/demodulator")
        }
        return {node: named[node] for node in [*nodes, *named] if node in named}

    def as_dict(self) -> dict[str, Any]:
        """The object that `teflow run --json` prints."""
        summary: dict[str, Any] = {"version": RESULT_VERSION, "teflow": __version__, "seed": self.seed}
        if self.network:
            counts = (
                "symbols",
                "symbol_errors",
                "ser",
                "ber",
                "bursts_sent",
                "bursts_received",
                "packets_received",
                "goodput",
                "radios",
            )
            summary |= {key: getattr(self, key) for key in counts}
            summary["network"] = self.network.model_dump(mode="json")
            summary["code_rate"] = float(self.network.design.rate)
            summary["frame_rate"] = self.network.frame_rate
            summary["relays"] = self.relays
            if "sha256" in (sink := self.blocks.get("sink", {})):
                summary["file"] = {key: sink[key] for key in ("size", "bytes_rebuilt", "sha256")}
        summary |= {"lost_nodes": self.lost_nodes, "uncalibrated": list(self.uncalibrated)}
        summary |= {"neighbours": self.neighbours, "notes": self.notes}
        return summary | {"seconds": self.seconds, "blocks": self.blocks}

    def _count(self, block: str, key: str) -> int:
        return int(self.blocks.get(block, {}).get(key, 0))


def _share(part: int, whole: int) -> float | None:
    return part / whole if whole else None
