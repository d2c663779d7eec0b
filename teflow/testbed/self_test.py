"""Measurements on one radio of a bench, each a small flowgraph."""

import statistics
import time
from typing import Any

import numpy as np

from teflow import blocks
from teflow.errors import RunError
from teflow.launching.launcher import launch
from teflow.radio import Device
from teflow.radio.calibration import MAX_LATENCY, PROBE_LENGTH, find_echo, probe_burst
from teflow.runtime import Block, Flowgraph, In, Out, Samples
from teflow.testbed.radios import Radio
from teflow.testbed.wiring import MEDIUM_NODE, allow_transmission

_LEADS = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001)
_REPEATS = 12
_FORGIVEN = 1  # of those; a pause of the host or a neighbour may cost an echo at any lead
_EARLY = 64


class EchoProbe(Block):
    """Send a burst at each lead over the newest sample, and time its return."""

    input = In(np.complex64)
    output = Out(np.complex64)
    leads: list[int]
    ratio = None

    def start(self) -> None:
        self._burst = probe_burst()
        self._heard = np.zeros((len(self.leads), _EARLY + MAX_LATENCY + PROBE_LENGTH), np.complex64)
        self._done = 0
        self._window: int | None = None
        self._echoes: list[float | None] = []

    def work(self, samples: Samples) -> None:
        tick, end = self.input.tick, self.input.tick + len(samples)
        if self._window is None:
            start = end + self.leads[self._done]
            self.output.tag(start, "tx_sob")
            self.output.tag(start + PROBE_LENGTH - 1, "tx_eob")
            self.output.send(self._burst, start)
            self._window = start - _EARLY
            return
        heard = self._heard[self._done]
        first, last = max(tick, self._window), min(end, self._window + len(heard))
        if first < last:
            heard[first - self._window : last - self._window] = samples[first - tick : last - tick]
        if end >= self._window + len(heard):
            self._window, self._done = None, self._done + 1
        if self._done == len(self.leads):
            # Only now: a search between two reads would leave the next one stale, and its burst late.
            found = (find_echo(each, self._burst) for each in self._heard)
            self._echoes = [None if echo is None else echo - _EARLY for echo in found]
            self.finish()

    def report(self) -> dict[str, Any]:
        return {"echoes": list(self._echoes)}


class RateMeter(Block):
    """Compare a stream's samples and ticks with the wall clock."""

    input = In()

    def start(self) -> None:
        self._arrivals: list[tuple[float, int]] = []
        self._end: int | None = None
        self._samples = 0
        self._figures = {"gaps": 0, "lost_samples": 0, "sustained_rate": 0.0}

    def work(self, samples: Samples) -> None:
        if self._end is not None and self.input.tick != self._end:
            self._figures["gaps"] += 1
            self._figures["lost_samples"] += self.input.tick - self._end
        self._end, self._samples = self.input.tick + len(samples), self._samples + len(samples)
        self._arrivals.append((time.perf_counter(), self._samples))

    def flush(self) -> None:
        self._figures["sustained_rate"] = sustained_rate(self._arrivals, self.sample_rate_in)

    def report(self) -> dict[str, Any]:
        return dict(self._figures)


def sustained_rate(arrivals: list[tuple[float, int]], nominal: float) -> float:
    """In samples a second, from pairs of a time in seconds and the samples that had come by then.

    Drivers hand over whole buffers, so it runs between the early and the late read that had waited least.
    """
    if len(arrivals) < 2:
        return 0.0
    third = max(1, len(arrivals) // 3)
    (began, first), (ended, last) = (
        min(part, key=lambda arrival: arrival[0] - arrival[1] / nominal)
        for part in (arrivals[:third], arrivals[-third:])
    )
    return (last - first) / (ended - began)


def measure_reception(radio: Radio, seconds: float) -> dict[str, Any]:
    """The rate that the host sustains, and whether the timestamps account for every sample."""
    graph, count = Flowgraph(), round(seconds * radio.settings.sample_rate)
    source = blocks.RadioSource(radio.settings, max(64, min(count // 20, 1 << 15)))
    graph.connect(graph.add(source, f"{radio.node}_receiver"), blocks.Head(count), RateMeter())
    if radio.address:
        silence = graph.add(blocks.NullSource(), node=MEDIUM_NODE)
        graph.connect(silence, graph.add(blocks.ToVirtualRadio(radio.address), node=MEDIUM_NODE))
    found = launch(graph)
    receiver = found[f"{radio.node}_receiver"]
    return (
        {key: found["rate_meter"][key] for key in ("sustained_rate", "gaps", "lost_samples")}
        | {key: receiver[key] for key in ("rx_antenna", "rx_gain", "levels_dbfs") if key in receiver}
        | {"timestamps": radio.settings.timestamps}
    )


def measure_transmission(radio: Radio, seconds: float, transmit: bool) -> dict[str, Any]:
    """Send silence, and count how often the radio ran dry. Without consent, the radio is only opened and tuned."""
    if not (transmit or radio.address):
        Device.open(radio.settings).close()
        return {}
    graph, settings = Flowgraph(), radio.settings
    sink = graph.add(blocks.RadioSink(settings), f"{radio.node}_transmitter")
    graph.connect(blocks.NullSource(), blocks.Head(round(seconds * settings.sample_rate)), sink)
    if radio.address:
        air = blocks.FromVirtualRadio(radio.address, settings.sample_rate), blocks.NullSink()
        graph.connect(*(graph.add(block, node=MEDIUM_NODE) for block in air))
    allow_transmission(graph, transmit)
    found = launch(graph)[sink.name]
    return {key: found[key] for key in ("underflows", "tx_antenna", "mtu")}


def measure_latency(radio: Radio, transmit: bool) -> float:
    """From a burst's transmit timestamp to its receive timestamp, in samples."""
    echoes = [echo for echo in _echoes(radio, [_LEADS[0]] * _REPEATS, transmit) if echo is not None]
    if 2 * len(echoes) <= _REPEATS:
        raise _no_echo(radio)
    if max(echoes) - min(echoes) > 1:
        raise RunError(
            f"{radio.node}'s latency varies from {min(echoes):g} to {max(echoes):g} samples; it cannot time a burst"
        )
    return statistics.median(echoes)


def measure_lead(radio: Radio, transmit: bool) -> float:
    """The shortest lead, in seconds, at which bursts came back on time. Drivers do not all report lateness."""
    safe = safe_lead(_echoes(radio, [lead for lead in _LEADS for _ in range(_REPEATS)], transmit))
    if safe is None:
        raise _no_echo(radio)
    return safe


def safe_lead(echoes: list[float | None]) -> float | None:
    """In seconds, from the latency of each burst in samples, or None for one that was not heard."""
    groups = [echoes[first : first + _REPEATS] for first in range(0, len(echoes), _REPEATS)]
    heard = [echo for echo in groups[0] if echo is not None]
    if 2 * len(heard) <= _REPEATS:
        return None
    latency, safe = statistics.median(heard), None
    for lead, group in zip(_LEADS, groups, strict=True):
        if sum(echo is None or abs(echo - latency) > 1 for echo in group) > _FORGIVEN:
            break
        safe = lead
    return safe


def _no_echo(radio: Radio) -> RunError:
    advice = "join its transmitter to its receiver through 40 dB or more, and check both gains and both ports"
    if radio.settings.rx_antenna == "TX/RX":
        advice = (
            "it cannot listen on TX/RX while it sends there, so join that port to RX2 through 40 dB or more,"
            f" and add --set radios.{radio.node}.rx_antenna=RX2"
        )
    return RunError(f"{radio.node} did not hear its own bursts reliably; {advice}")


def _echoes(radio: Radio, leads: list[float], transmit: bool) -> list[float | None]:
    settings = radio.settings.model_copy(update={"lead": 0.0})
    graph, rate = Flowgraph(), settings.sample_rate
    graph.connect(
        graph.add(
            blocks.RadioSource(settings, max(256, round(rate / 1000)), loopback=True),
            f"{radio.node}_receiver",
        ),
        EchoProbe([round(lead * rate) for lead in leads]),
        graph.add(blocks.RadioSink(settings, timed=True), f"{radio.node}_transmitter"),
    )
    if radio.address:
        ends = blocks.FromVirtualRadio(radio.address, rate), blocks.ToVirtualRadio(radio.address)
        cable = [ends[0], blocks.FillGaps(), blocks.Gain(-10), blocks.Awgn(-50), ends[1]]
        graph.connect(*(graph.add(block, node=MEDIUM_NODE) for block in cable))
    allow_transmission(graph, transmit)
    return list(launch(graph)["echo_probe"]["echoes"])
