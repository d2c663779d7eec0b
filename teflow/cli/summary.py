"""A run as a person reads it: a progress bar, then a summary."""

from typing import Any

from rich.table import Column, Table

from teflow.blocks.modem.packets import RELAY_FIGURES
from teflow.cli.progress import ShareBar, plain_console, print_rows
from teflow.launching.launcher import Session
from teflow.launching.partition import is_link
from teflow.network.figures import Figures
from teflow.network.hearing import describe_neighbours
from teflow.network.result import Result
from teflow.runtime.scheduler import Statistics
from teflow.scenario.traffic import ENDLESS_BURSTS

_COUNTERS = ("calls", "items_in", "items_out", "seconds")
_CSI = {
    "estimated": "estimated CSI",
    "ideal": "ideal CSI",
    "ideal-relays": "ideal CSI at the relays",
    "ideal-destination": "ideal CSI at the destination",
}


class RunProgress(ShareBar):
    def update(self, session: Session) -> None:
        statistics = session.statistics
        traffic = Figures(statistics).of("traffic")
        if (total := traffic["packets_total"]) and total < ENDLESS_BURSTS:
            sent = traffic["items_out"]
            self.show(f"{sent:,} of {total:,} bursts", sent / total)
        elif traffic["items_out"]:
            self.show(f"{traffic['items_out']:,} bursts", None)
        else:
            self.show(
                f"{max((block['items_out'] for block in statistics.values()), default=0):,} items", None
            )


def print_summary(result: Result, output: str | None, every_block: bool) -> None:
    console = plain_console()
    if result.network:
        print_rows(_network_rows(result, output))
        if result.bursts_received and result.relays:
            console.print(relay_table(result.relays))
    if every_block or not result.network:
        console.print(_block_table(result.blocks))
    if not result.network and (rows := _report_rows(result.blocks)):
        console.print()
        print_rows(rows)


def _network_rows(result: Result, output: str | None) -> list[tuple[str, str]]:
    network = result.network
    assert network
    count = len(network.relay_names)
    relays = f"{count} relay{'s' * (count != 1)}" + f", {network.protocol.rpartition(':')[2]}" * (
        network.protocol != "space-time"
    )
    relays += f", {network.antennas} antennas" * (network.antennas > 1)
    points = "adaptive" if network.adapt else network.payload_constellation.name
    setup = (
        f"{network.design.name}, {relays}{', duplex' * network.duplex}, {points}, P = {network.power_db:g} dB"
    )
    bits = "" if network.adapt else f"{network.bits_per_use:.3g} bits or "
    rows = [
        ("network", f"{setup}, {network.waveform}, {_CSI[network.csi]}"),
        (
            "rate",
            f"{bits}{network.code_rate:.3f} symbols per use; the frame nets {network.frame_rate:.3f}",
        ),
        (
            "bursts",
            f"{result.bursts_sent} sent, {result.bursts_received} received, {result.packets_received} intact"
            + f", {result.bursts_cut_off} cut off under way" * bool(result.bursts_cut_off)
            + (f"; goodput {result.goodput / 1e3:,.0f} kbit/s" if result.goodput else ""),
        ),
    ]
    if result.ser is not None:
        errors = f"{result.symbol_errors:,} of {result.symbols:,} symbols"
        rows.append(("errors", f"SER {result.ser:.2e} ({errors}), BER {result.ber:.2e} before FEC"))
    if snr := result.figures.of("estimator")["antenna_snr_db"]:
        rows.append(("antennas", f"SNR {', '.join(f'{each:.1f}' for each in snr)} dB"))
    if (sink := result.file) and sink["sha256"]:
        place = f", written to {'standard output' if output == '-' else output}" if output else ""
        is_part = result.ended_by and not result.figures.of("traffic")["packets_total"]
        size = f"{sink['size']:,} bytes" + " until the run was ended" * bool(is_part)
        rows.append(("file", f"{size}, SHA-256 verified{place}"))
    if datagrams := result.datagrams:
        rows.append(("datagrams", f"{datagrams['delivered']:,} delivered, {datagrams['lost']:,} lost"))
    rows += [(name, _describe_direction(each)) for name, each in result.directions.items() if each["rate"]]
    rows += _radio_rows(result.radios)
    rows += _neighbour_rows(result.neighbours) + [("note", note) for note in result.notes]
    busiest = max(
        (name for name in result.blocks if not is_link(name)), key=lambda name: result.blocks[name]["seconds"]
    )
    ending = {"interrupt": ", until the interrupt", "duration": ", until the time was up", None: ""}
    rows.append(("time", f"{result.seconds:.2f} s{ending[result.ended_by]}; the busiest block was {busiest}"))
    return rows


def _describe_direction(way: dict[str, Any]) -> str:
    return (
        f"{way['coding']}, rate {way['rate'] / 1e3:,.0f} kbit/s, goodput {way['goodput'] / 1e3:,.0f} kbit/s;"
        f" {way['retransmissions']:,} of {way['packets_sent']:,} packets held retransmissions"
        + (f"; round trip {1e3 * way['round_trip']:.0f} ms" if way["round_trip"] else "")
        + f"; {way['dropped']:,} messages dropped" * bool(way["dropped"])
    )


def _neighbour_rows(neighbours: dict[str, list[dict[str, Any]]]) -> list[tuple[str, str]]:
    """The destination's, and those of the relay that has the strongest."""
    relays = [node for node in neighbours if node != "destination"]
    relays.sort(key=lambda node: -max(each["level_db"] for each in neighbours[node]))
    shown = [node for node in ("destination", *relays[:1]) if node in neighbours]
    rows = [f"at {node}: {describe_neighbours(neighbours[node])}" for node in shown]
    if len(relays) > 1:
        rows.append(f"and at {len(relays) - 1} more relay{'s' * (len(relays) > 2)}; --json lists them all")
    return [("" if number else "neighbours", row) for number, row in enumerate(rows)]


def _radio_rows(radios: dict[str, dict[str, Any]]) -> list[tuple[str, str]]:
    """Each radio's bursts and level, and those of its faults that happened."""
    faults = {
        "gaps": "gaps",
        "lost": "samples lost",
        "bad_timestamps": "absurd timestamps",
        "underflows": "underflows",
        "tx_clipped": "samples clipped in sending",
        "rx_clipped": "samples clipped in receiving",
    }
    rows = []
    for node, radio in sorted(radios.items()):
        counts = [f"{radio[key]} {key}" for key in ("queued", "late", "skipped") if key in radio]
        counts += [f"{radio[key]:,} {words}" for key, words in faults.items() if radio.get(key)]
        if radio.get("level_dbfs") is not None:
            counts.append(f"receives at {radio['level_dbfs']:.0f} dBFS")
        if counts:
            rows.append((node, ", ".join(counts)))
    return rows


def relay_table(relays: list[dict[str, Any]]) -> Table:
    table = Table("\nat the destination", box=None, header_style="bold", pad_edge=False)
    for heading in ("heard", "SNR", "carrier", "timing", "EVM"):
        table.add_column(heading, justify="right")
    styles = ("{:.1f} dB", "{:+,.0f} Hz", "{:+.2f} samples", "{:.1%}")
    for number, relay in enumerate(relays, 1):
        figures = [
            style.format(relay[key]) if relay["bursts"] else ""
            for key, style in zip(RELAY_FIGURES, styles, strict=True)
        ]
        table.add_row(f"relay{number}", str(relay["bursts"]), *figures)
    return table


def _report_rows(blocks: Statistics) -> list[tuple[str, str]]:
    """The numbers that blocks report of themselves, such as a probe's level."""
    rows = []
    for name, block in blocks.items():
        figures = [
            f"{key} {value:,}" if isinstance(value, int) else f"{key} {value:,.5g}"
            for key, value in block.items()
            if key not in _COUNTERS and isinstance(value, int | float)
        ]
        if figures and not is_link(name):
            rows.append((name, ", ".join(figures)))
    return rows


def _block_table(blocks: Statistics) -> Table:
    table = Table(Column("block", overflow="fold"), "node", box=None, header_style="bold", pad_edge=False)
    for heading in ("calls", "items in", "items out", "busy"):
        table.add_column(heading, justify="right")
    for name, block in sorted(blocks.items(), key=lambda each: -each[1]["seconds"]):
        counts = [f"{block[key]:,}" for key in ("calls", "items_in", "items_out")]
        table.add_row(name, block["node"], *counts, f"{block['seconds']:.3f} s")
    return table
