"""What a run counted."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from teflow._version import __version__
from teflow.launching.control import lost_nodes
from teflow.network.directions import directions
from teflow.network.figures import Figures
from teflow.network.health import count_faults, describe_faults, is_overdriven, radio_figures
from teflow.network.hearing import describe_network, describe_refusals, explain_silence
from teflow.network.motion import doppler_hz, explain_doppler
from teflow.network.notebook import html_table
from teflow.network.settings import NetworkSettings
from teflow.network.signals import Signal
from teflow.runtime.scheduler import Statistics

RESULT_VERSION = 1
_HEADLINE = ("ser", "ber", "bursts_sent", "bursts_received", "packets_received", "goodput")
_BURSTS_PER_FAULT = 100
"""As many as one overflow of a driver's buffer can cost."""
_LEAST_DELIVERED = 0.99
"""A run with fewer of its packets has losses to explain."""
FILE_CUT_SHORT = "the run ended before the file was whole, so it was not written"
_STREAM_CUT_SHORT = "the run ended before all of the stream that was sent had been written"


@dataclass(frozen=True, repr=False)
class Result:
    """What a run counted. A figure that no block supplied is None.

    Args:
        network: The [network] table, if there was one.
        seed: The flowgraph's.
        blocks: Each block's counters and report, by name.
        seconds: How long the run took, by the wall clock.
        signals: The streams that were kept, by the name that was given.
        ended_by: "interrupt" or "duration", unless the streams ended by themselves.
    """

    network: NetworkSettings | None
    seed: int
    blocks: Statistics
    seconds: float
    signals: dict[str, Signal] = field(default_factory=dict)
    ended_by: Literal["interrupt", "duration"] | None = None

    @cached_property
    def figures(self) -> Figures:
        """The blocks' figures, by role."""
        return Figures(self.blocks)

    @property
    def symbols(self) -> int | None:
        """The payload symbols of the bursts that were counted."""
        return self._count("symbols")

    @property
    def symbol_errors(self) -> int | None:
        """Before FEC. A missed burst's symbols all count."""
        return self._count("symbol_errors")

    @property
    def ser(self) -> float | None:
        """The symbol error rate before FEC."""
        return _share(self.symbol_errors, self.symbols)

    @property
    def ber(self) -> float | None:
        """The bit error rate before FEC. Half of a missed burst's bits count."""
        return _share(self._count("bit_errors"), self._count("bits"))

    @property
    def bursts_sent(self) -> int | None:
        """Each carries one packet."""
        return self.figures.bursts().sent

    @property
    def bursts_received(self) -> int | None:
        """Those whose header held."""
        return self.figures.bursts().received

    @property
    def bursts_cut_off(self) -> int:
        """Those that were under way when the run was stopped. They count neither as received nor as lost."""
        return self.figures.bursts().under_way

    @property
    def packets_received(self) -> int | None:
        """Those whose CRC held."""
        return self.figures.of("delivery")["packets"]

    @property
    def goodput(self) -> float | None:
        """The bits of intact packets for each second of air time. With duplex, those of the forward direction."""
        if self.network and self.network.duplex:
            return self.directions.get("forward", {}).get("goodput")
        share = _share(self.packets_received, self._bursts_judged)
        if share is None or not self.network:
            return None
        if padding := self.figures.of("delivery")["padding"]:
            share -= padding / self.network.frame.packets.payload_bytes / self._bursts_judged
        return share * self.network.packet_rate

    @property
    def directions(self) -> dict[str, dict[str, Any]]:
        """Of a duplex link, for "forward" and "back": the `coding` at the end, the `rate` that the bursts had room
        for and the `goodput` in bit/s, `packets_sent`, `packets_received`, `retransmissions`, the mean `round_trip`
        in seconds, and how many messages were `delivered` and `dropped`."""
        if not (self.network and self.network.duplex):
            return {}
        return directions(self.figures, self.network.turns().period / self.network.sample_rate)

    @property
    def file(self) -> dict[str, Any] | None:
        """Of a file or a stream: its `size` and `bytes_rebuilt`, and its `sha256` once that is verified."""
        keys = ("size", "bytes_rebuilt", "sha256")
        sinks = [
            *self.figures.each("file").values(),
            self.figures.of("traffic", "destination")["endpoint"] or {},
        ]
        return next(({key: each[key] for key in keys} for each in sinks if "sha256" in each), None)

    @property
    def datagrams(self) -> dict[str, int] | None:
        """Of a stream from UDP: how many were `delivered`, and how many `lost`."""
        sink, taken = self.figures.of("file"), self.figures.of("traffic")["datagrams"]
        if sink["datagrams"] is None and taken is None:
            return None
        delivered = sink["datagrams"] or 0
        never_came = 0 if self.bursts_cut_off else (taken or 0) - delivered
        return {"delivered": delivered, "lost": max(sink["lost"] or 0, never_came)}

    @property
    def lost_nodes(self) -> list[str]:
        """Those that died or were missing for some of the run. With any, the figures are not the whole network's."""
        return list(lost_nodes(self.blocks))

    @property
    def uncalibrated(self) -> list[str]:
        """The relays on physical radios whose latency has not been measured."""
        return sorted(
            node for node, each in self.figures.each("transmitter").items() if each["calibrated"] is False
        )

    @property
    def radios(self) -> dict[str, dict[str, Any]]:
        """Each node's radio: its faults, its converter's level and clipping, and its gains."""
        return radio_figures(self.figures) if self.network else {}

    @property
    def bench_faults(self) -> list[str]:
        """Lost nodes, and the radios' faults if they explain a good part of the lost packets."""
        faults = [f"node {node} {cause}" for node, cause in lost_nodes(self.blocks).items()]
        radios, missing = self.radios, self._bursts_judged - (self.packets_received or 0)
        if 0 < missing <= _BURSTS_PER_FAULT * count_faults(radios) or (
            missing and any(map(is_overdriven, radios.values()))
        ):
            faults += describe_faults(radios)
        return faults

    @property
    def relays(self) -> list[dict[str, Any]]:
        """What the destination measured of each relay, averaged over the bursts."""
        return (
            list(self.figures.of("relay_log")["relays"] or [])
            if self.network and self.network.relay_names
            else []
        )

    @property
    def doppler_hz(self) -> float | None:
        """As the receivers estimate it, if echoes changed the channel within most bursts."""
        return doppler_hz(self.figures)

    @property
    def neighbours(self) -> dict[str, list[dict[str, Any]]]:
        """The other users of the band that each receiver heard, for those that heard any."""
        return {
            node: heard["neighbours"] for node, heard in self._demodulators.items() if heard.get("neighbours")
        }

    @property
    def other_networks(self) -> dict[str, list[dict[str, int]]]:
        """The `id` and `frame_version` of the other teflow networks that each receiver heard, if it heard any."""
        return {
            node: heard["networks"] for node, heard in self._demodulators.items() if heard.get("networks")
        }

    @property
    def notes(self) -> list[str]:
        """Sentences on what went wrong, such as what a receiver heard instead of bursts."""
        decoder, silent = self.figures.of("decoder"), dict[str, list[str]]()
        had_no_chance = self.ended_by and self.network and not self._bursts_judged
        for node, heard in ({} if had_no_chance else self._demodulators).items():
            own = decoder if node == "destination" else None
            if (
                own is not None
                and self.network
                and 0 < sum(map(len, silent.values())) == len(self.network.relay_names)
            ):
                break  # nothing was forwarded
            if not (self.bursts_received if own and self.network else heard["bursts"]):
                silent.setdefault(explain_silence(heard, own), []).append(node)
        notes = self.bench_faults
        if self.ended_by and (file := self.file) and not file["sha256"] and not self.datagrams:
            is_file = file["size"] if self.directions else self.figures.of("traffic")["packets_total"]
            notes.append(FILE_CUT_SHORT if is_file else _STREAM_CUT_SHORT)
        if self.network and (self.packets_received or 0) < _LEAST_DELIVERED * self._bursts_judged:
            notes += explain_doppler(self.doppler_hz, self.network.frame)
        if self.uncalibrated:
            notes.append(f"{', '.join(self.uncalibrated)}: not calibrated, so relays may miss each other")
        if self.bursts_received:
            notes += [f"destination dropped {each}" for each in describe_refusals(decoder)]
        if decoder["other_codings"] and self.file and not self.directions:
            codings = ", ".join(decoder["other_codings"])
            notes.append(f"bursts came as {codings}, but a file or stream needs the same coding at both ends")
        notes += [f"{', '.join(nodes)} got no burst, and heard {what}" for what, nodes in silent.items()]
        return notes + self._notes_on_networks()

    def _notes_on_networks(self) -> list[str]:
        own = self.network and {"id": self.network.id, "frame_version": self.network.frame_version}
        hearers: dict[str, list[str]] = {}
        for node, networks in self.other_networks.items():
            for each in networks:
                advice = ", as this one has, so their packets can mix; give each its own network.id" * (
                    each == own
                )
                hearers.setdefault(describe_network(each) + advice, []).append(node)
        return [f"{', '.join(nodes)} heard {what}" for what, nodes in hearers.items()]

    @property
    def _bursts_judged(self) -> int:
        return (self.bursts_sent or 0) - self.bursts_cut_off

    @property
    def _demodulators(self) -> Statistics:
        nodes = self.network.node_names if self.network else []
        named = self.figures.each("demodulator")
        return {node: named[node] for node in [*nodes, *named] if node in named}

    def as_dict(self) -> dict[str, Any]:
        """The object that `teflow run --json` prints."""
        summary: dict[str, Any] = {"version": RESULT_VERSION, "teflow": __version__, "seed": self.seed}
        if self.network:
            counts = ("symbols", "symbol_errors", *_HEADLINE, "bursts_cut_off", "radios", "doppler_hz")
            summary |= {key: getattr(self, key) for key in counts}
            summary["network"] = self.network.model_dump(mode="json")
            summary["code_rate"] = self.network.code_rate
            summary["bits_per_use"] = self.network.bits_per_use
            summary["frame_rate"] = self.network.frame_rate
            summary["relays"] = self.relays
            if self.file:
                summary["file"] = self.file
            if self.datagrams:
                summary["datagrams"] = self.datagrams
            if self.directions:
                summary["directions"] = self.directions
        summary |= {"lost_nodes": self.lost_nodes, "uncalibrated": self.uncalibrated}
        summary["other_networks"] = self.other_networks
        summary |= {"neighbours": self.neighbours, "notes": self.notes, "ended_by": self.ended_by}
        return summary | {"seconds": self.seconds, "blocks": self.blocks}

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{key}={value}' for key, value in self._headline() if key != 'note')})"

    def _repr_html_(self) -> str:
        page = html_table([], self._headline())
        if self.bursts_received:
            rows = [[f"relay{k}", *relay.values()] for k, relay in enumerate(self.relays, 1)]
            page += html_table(["at the destination", *self.relays[0]], rows) if rows else ""
        return page + (html_table(["signal", ""], list(self.signals.items())) if self.signals else "")

    def _headline(self) -> list[tuple[str, Any]]:
        keys = [*_HEADLINE, *["bursts_cut_off"] * bool(self.bursts_cut_off)] if self.network else []
        rows = [(key, getattr(self, key)) for key in (*keys, "seconds")]
        rows = [(key, float(f"{value:.4g}") if isinstance(value, float) else value) for key, value in rows]
        return rows + [("note", note) for note in self.notes]

    def _count(self, key: str) -> int | None:
        return self.figures.of("counter")[key]


def _share(part: int | None, whole: int | None) -> float | None:
    return part / whole if whole and part is not None else None
