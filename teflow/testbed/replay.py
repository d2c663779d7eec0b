"""Replays a recording through a receiver's blocks."""

import csv
import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from teflow import blocks
from teflow._support.pipes import text_of
from teflow._version import __version__
from teflow.blocks.modem.relaying import grid_type
from teflow.blocks.modem.sounding import ARRIVAL
from teflow.errors import InputError, RunError, warn
from teflow.network.hearing import describe_network
from teflow.network.nodes import Destination
from teflow.network.result import Result
from teflow.network.settings import NetworkSettings
from teflow.phy.estimation.estimator import Estimator
from teflow.phy.frame import Frame
from teflow.recording import Recording
from teflow.runtime import Block, Composite, Flowgraph, In, Out, Samples
from teflow.runtime.scheduler import Scheduler, Statistics

REPLAY_VERSION = 1
MAX_OVERSAMPLING = 1000
RELAY_NOTE = "this is a relay's recording, of phase 1; a file is decoded from the destination's"
SWAP_NOTE = "I and Q are swapped in this recording; it was decoded with its spectrum mirrored"
_OCCUPIED = 13 / 16
_LARGEST_TERM = 2000


@dataclass(frozen=True)
class Replay:
    """What a recording held. Symbol errors cannot be counted, since it does not say what was sent."""

    phase: int
    """1 at a relay, 2 at the destination."""
    samples: int
    sample_rate: float
    """The recording's own."""
    bursts_received: int
    packets_received: int | None
    """Those whose CRC held. A relay decodes none."""
    relays: list[dict[str, Any]]
    """In phase 2, each relay's figures, as a run gives them."""
    source: dict[str, Any] | None
    """In phase 1, the source's snr_db and frequency_offset_hz."""
    file: dict[str, Any] | None
    seconds: float
    blocks: Statistics
    neighbours: list[dict[str, Any]] = field(default_factory=list)
    """The other users of the band, as a run gives them."""
    notes: list[str] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        """The object that `teflow decode --json` prints."""
        return {"version": REPLAY_VERSION, "teflow": __version__} | asdict(self)


def tuner(recording: Recording, frame: Frame, centre: float | None) -> list[Block]:
    """The blocks that bring a recording to the network's carrier and rate."""
    name, rate = recording.files[0], recording.sample_rate
    assert rate
    if not _OCCUPIED <= rate / frame.sample_rate <= MAX_OVERSAMPLING:
        raise InputError(
            f"{name} has {rate:g} S/s, too {'few' if rate < frame.sample_rate else 'many'} for a network of"
            f" {frame.sample_rate:g}; check --sample-rate and network.sample_rate"
        )
    if len({segment.frequency for segment in recording.segments} - {None}) > 1:
        warn(f"{name} was retuned while it was made; only the frequency {centre or 0:.0f} Hz is allowed for")
    chain: list[Block] = []
    if centre and (offset := centre - frame.frequency):
        if 2 * abs(offset) > rate:
            raise InputError(
                f"{name} is centred on {centre / 1e6:.9g} MHz, out of reach of the network's"
                f" {frame.frequency / 1e6:.9g} MHz; give --set network.frequency=HZ or --frequency"
            )
        chain.append(blocks.FrequencyShift(offset))
    if rate != frame.sample_rate:
        chain.append(_RateChange(frame.sample_rate, rate))
    return chain


def run_replay(
    front: list[Block],
    network: NetworkSettings,
    phase: int,
    output: str | Path | None,
    burst_log: Path | None,
    extend: Callable[[Flowgraph], None] | None = None,
) -> tuple[Replay, RunError | None]:
    """`extend` may add to a destination's graph."""
    graph, frame = Flowgraph(), network.frame
    source = graph.add(front[0], "recording")
    assert isinstance(source, blocks.RecordingSource)
    if phase == 1:
        graph.connect(*front, blocks.Demodulator(frame, 1), graph.add(_SourceLog(frame, burst_log), "log"))
    else:
        destination = graph.add(Destination(network), "destination")
        size = frame.packets.payload_bytes
        sink = blocks.StreamAssembler(text_of(output), size) if output else blocks.NullSink()
        graph.connect(*front, destination, graph.add(sink, "sink"))
        graph.connect(destination.decisions, graph.add(blocks.BurstLog(frame, burst_log), "log"))
        if extend:
            extend(graph)
    scheduler, began, failure = Scheduler(graph.plan()), time.perf_counter(), None
    try:
        scheduler.run()
    except RunError as error:
        failure = error
    counted = scheduler.statistics
    log, result = counted.get("log", {}), Result(network, 0, counted, 0.0)
    replay = Replay(
        phase,
        counted.get("recording", {}).get("items_out", 0),
        source.recording.sample_rate or 0.0,
        log.get("items_in", 0),
        counted.get("sink", {}).get("items_in"),
        result.relays,
        log.get("source"),
        result.file,
        time.perf_counter() - began,
        counted,
        result.figures.of("demodulator")["neighbours"] or [],
        [f"it holds {describe_network(each)}" for each in result.figures.of("demodulator")["networks"] or []],
    )
    return replay, failure


class _RateChange(Composite):
    """A ratio of small whole numbers does most of it, and a clock's offset the last parts in 10⁴."""

    input = In(np.complex64)
    output = Out(np.complex64)
    to_rate: float
    from_rate: float

    def build(self, graph: Flowgraph) -> None:
        exact = self.to_rate / self.from_rate
        ratio = Fraction(exact).limit_denominator(_LARGEST_TERM)
        chain: list[Block] = []
        if ratio != 1:
            chain.append(blocks.RationalResampler(ratio.numerator, ratio.denominator))
        if abs(ppm := 1e6 * (exact / ratio - 1)) > 1e-3 or not chain:
            chain.append(_ClockChange(to_ppm=ppm))
        graph.connect(self.input, *chain, self.output)


class _ClockChange(blocks.ClockOffset):
    """Its two clocks are both right, so the rate itself changes."""

    def output_rate(self, input_rate: float | None) -> float | None:
        return input_rate and input_rate * (1 + self.to_ppm / 1e6)


class _SourceLog(Block):
    """What a relay can tell of the source: means in the report, and each burst in a CSV file."""

    input = In(lambda self: grid_type(self.frame, 1))
    frame: Frame
    path: Path | None = None

    def files_written(self) -> list[Path | None]:
        return [self.path]

    def start(self) -> None:
        self._estimate = Estimator(self.frame, 1)
        self._bursts, self._snr, self._hz = 0, 0.0, 0.0
        self._files = ExitStack()
        if self.path:
            self._writer = csv.writer(
                self._files.enter_context(self.path.open("w", encoding="utf-8", newline=""))
            )
            self._writer.writerow(["tick", "snr_db", "frequency_offset_hz"])

    def work(self, grids: Samples) -> None:
        (_, estimate), frame = self._estimate(grids), self.frame
        arrivals = [value for _, key, value in self.input.tags if key == ARRIVAL]
        snrs = (estimate.strength[:, 0] / estimate.noise + 1e-6).tolist()
        turns = (estimate.rotation[:, 0] / (2 * math.pi * frame.symbol_length)).tolist()
        for (tick, _, coarse), snr, fine in zip(arrivals, snrs, turns, strict=True):
            hz = (coarse + fine) * frame.sample_rate
            self._bursts, self._snr, self._hz = self._bursts + 1, self._snr + snr, self._hz + hz
            if self.path:
                self._writer.writerow([tick, f"{10 * math.log10(snr):.6g}", f"{hz:.6g}"])

    def stop(self) -> None:
        self._files.close()

    def report(self) -> dict[str, Any]:
        if not (count := self._bursts):
            return {}
        return {
            "source": {"snr_db": 10 * math.log10(self._snr / count), "frequency_offset_hz": self._hz / count}
        }
