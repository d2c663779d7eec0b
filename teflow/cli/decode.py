"""teflow decode"""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from teflow._support.pipes import is_stdout
from teflow._support.units import HERTZ, RATE, Unit, parse_quantity
from teflow.cli.options import JsonFlag, Overrides, TraceOption, print_json, read_overrides
from teflow.errors import RunError, within

if TYPE_CHECKING:
    from teflow.testbed.replay import Replay


def decode(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="A SigMF pair or archive, IQ WAV or raw samples.")
    ],
    flowgraph: Annotated[Path | None, typer.Option(help="By default the one in the recording.")] = None,
    output: Annotated[
        str | None, typer.Option(metavar="PATH", help="Where the file or stream goes; - is standard output.")
    ] = None,
    overrides: Overrides = None,
    datatype: Annotated[str | None, typer.Option(help="cf32, cs16, cs8, cu8 or a SigMF name.")] = None,
    sample_rate: Annotated[str | None, typer.Option(help="The recording's: 2.4e6 or 2.4M.")] = None,
    frequency: Annotated[str | None, typer.Option(help="The recording's centre: 915e6 or 915M.")] = None,
    member: Annotated[str | None, typer.Option(help="One of several recordings in an archive.")] = None,
    channel: Annotated[
        int | None,
        typer.Option(help="Only this one of several channels, from 0. By default one for each antenna."),
    ] = None,
    channels: Annotated[
        int | None, typer.Option(help="How many channels are interleaved in raw samples.")
    ] = None,
    burst_log: Annotated[Path | None, typer.Option(help="A CSV file for each burst's figures.")] = None,
    trace: TraceOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Decode a recording."""
    from teflow.scenario import decoding

    def conclude(result: "Replay", error: str | None = None) -> None:
        with redirect_stdout(sys.stderr if is_stdout(output) or is_stdout(burst_log) else sys.stdout):
            if as_json:
                print_json(result.as_dict() | {"error": error})
            elif result.bursts_received:
                _print_summary(result, output)

    try:
        result = decoding.decode(
            recording,
            output,
            flowgraph=flowgraph,
            overrides=read_overrides(overrides),
            datatype=datatype,
            sample_rate=_quantity(sample_rate, RATE, "--sample-rate"),
            frequency=_quantity(frequency, HERTZ, "--frequency"),
            member=member,
            channel=channel,
            burst_log=burst_log,
            trace=trace,
            channels=channels,
        )
    except RunError as error:
        if error.result:
            conclude(error.result, str(error))
        raise
    conclude(result)


def _quantity(text: str | None, unit: Unit, flag: str) -> float | None:
    with within(flag):
        return None if text is None else float(parse_quantity(text, unit))


def _print_summary(result: "Replay", output: str | None) -> None:

    from teflow.cli.progress import plain_console, print_rows
    from teflow.cli.summary import relay_table
    from teflow.network.hearing import describe_neighbours
    from teflow.testbed.replay import RELAY_NOTE

    seconds = result.samples / result.sample_rate
    rows = [("recording", f"{result.samples:,} samples at {result.sample_rate:,.0f} S/s, {seconds:.2f} s")]
    if source := result.source:
        rows += [
            ("bursts", f"{result.bursts_received} received"),
            ("source", f"SNR {source['snr_db']:.1f} dB, carrier {source['frequency_offset_hz']:+,.0f} Hz"),
            ("note", RELAY_NOTE),
        ]
    else:
        rows.append(("bursts", f"{result.bursts_received} received, {result.packets_received} intact"))
    if result.file and result.file["sha256"]:
        rows.append(("file", f"{result.file['size']:,} bytes, SHA-256 verified, written to {output}"))
    if result.neighbours:
        rows.append(("neighbours", describe_neighbours(result.neighbours)))
    print_rows(rows + [("note", note) for note in result.notes])
    if result.relays:
        plain_console().print(relay_table(result.relays))
