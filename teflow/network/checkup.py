"""Measurements on one radio of a bench, each a small flowgraph."""

import statistics
import time
from typing import Any

import numpy as np

from teflow import blocks
from teflow.errors import RunError
from teflow.launching.launcher import launch
from teflow.network.bench import MEDIUM_NODE, Radio, allow_transmission
from teflow.radio.calibration import MAX_LATENCY, PROBE_LENGTH, find_echo, probe_burst
from teflow.runtime import Block, Flowgraph, In, Out, Samples

_LEADS = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001)
_REPEATS = 8
_EARLY = 64
_NO_ECHO = (
    "did not hear its own burst; join its transmitter to its receiver through 30 dB, and check both gains"
)


class EchoProbe(Block):
    """Send a burst at each lead over the newest sample, and time its return."""

    input = In(np.complex64)
    output = Out(np.complex64)
    leads: list[int]
    ratio = None

    def start(self) -> None:
        self._burst = probe_burst()
        self._heard = np.zeros(_EARLY + MAX_LATENCY + PROBE_LENGTH, np.complex64)
        self._window: int | None = None
        self._echoes: list[float | None] = []

    def work(self, samples: Samples) -> None:
        tick, end = self.input.tick, self.input.tick + len(samples)
        if self._window is None:
            start = end + self.leads[len(self._echoes)]
            self.output.tag(start, "tx_sob")
            self.output.tag(start + PROBE_LENGTH - 1, "tx_eob")
            self.output.send(self._burst, start)
            self._window, self._heard[:] = start - _EARLY, 0
            return
        first, last = max(tick, self._window), min(end, self._window + len(self._heard))
        if first < last:
            self._heard[first - self._window : last - self._window] = samples[first - tick : last - tick]
        if end >= self._window + len(self._heard):
            echo = find_echo(self._heard, self._burst)
            self._echoes.append(None if echo is None else echo - _EARLY)
            # The next lead must count from a fresh read, not from one that waited for this search.
            self._window = None
            if len(self._echoes) == len(self.leads):
                self.finish()

    def report(self) -> dict[str, Any]:
        return {"echoes": list(self._echoes)}


class RateMeter(Block):
    """Compare a stream's samples and ticks with the wall clock."""

    input = In()

    def start(self) -> None:
        self._began: tuple[float, int] | None = None
        self._figures = {"samples": 0, "ticks": 0, "gaps": 0, "wall_seconds": 0.0}

    def work(self, samples: Samples) -> None:
        end, figures = self.input.tick + len(samples), self._figures
        if self._began is None:
            self._began = time.perf_counter(), end
            return
        figures["gaps"] += self.input.tick != self._began[1] + figures["ticks"]
        figures["samples"] += len(samples)
        figures["ticks"], figures["wall_seconds"] = end - self._began[1], time.perf_counter() - self._began[0]

    def report(self) -> dict[str, Any]:
        return dict(self._figures)


def measure_reception(radio: Radio, seconds: float) -> dict[str, Any]:
    """The rate that the host sustains, and whether the timestamps account for every sample."""
    graph, count = Flowgraph(), round(seconds * radio.settings.sample_rate)
    source = blocks.RadioSource(radio.settings, max(64, min(count // 20, 1 << 15)))
    graph.connect(graph.add(source, f"{radio.node}_receiver"), blocks.Head(count), RateMeter())
    if radio.address:
        silence = graph.add(blocks.NullSource(), node=MEDIUM_NODE)
        graph.connect(silence, graph.add(blocks.ToVirtualRadio(radio.address), node=MEDIUM_NODE))
    meter = launch(graph)["rate_meter"]
    return {
        "sustained_rate": meter["samples"] / (meter["wall_seconds"] or np.inf),
        "timestamps": radio.settings.profile.timestamps,
        "gaps": meter["gaps"],
        "lost_samples": meter["ticks"] - meter["samples"],
    }


def measure_latency(radio: Radio, transmit: bool) -> float:
    """From a burst's transmit timestamp to its receive timestamp, in samples."""
    echoes = [echo for echo in _echoes(radio, [_LEADS[0]] * _REPEATS, transmit) if echo is not None]
    if 2 * len(echoes) <= _REPEATS:
        raise RunError(f"{radio.node} {_NO_ECHO}")
    if max(echoes) - min(echoes) > 1:
        raise RunError(
            f"{radio.node}'s latency varies from {min(echoes):g} to {max(echoes):g} samples; it cannot time a burst"
        )
    return statistics.median(echoes)


def measure_lead(radio: Radio, transmit: bool) -> float:
    """The shortest lead, in seconds, at which every burst came back on time. Drivers do not all report lateness."""
    echoes = _echoes(radio, [lead for lead in _LEADS for _ in range(_REPEATS)], transmit)
    safe = None
    for index, lead in enumerate(_LEADS):
        group = echoes[index * _REPEATS : (index + 1) * _REPEATS]
        if any(echo is None or abs(echo - (echoes[0] or 0)) > 1 for echo in group):
            break
        safe = lead
    if safe is None:
        raise RunError(f"{radio.node} {_NO_ECHO}")
    return safe


def _echoes(radio: Radio, leads: list[float], transmit: bool) -> list[float | None]:
    settings = radio.settings.model_copy(update={"lead": 0.0})
    graph, rate = Flowgraph(), settings.sample_rate
    graph.connect(
        graph.add(blocks.RadioSource(settings, max(256, round(rate / 1000))), f"{radio.node}_receiver"),
        EchoProbe([round(lead * rate) for lead in leads]),
        graph.add(blocks.RadioSink(settings, timed=True), f"{radio.node}_transmitter"),
    )
    if radio.address:
        ends = blocks.FromVirtualRadio(radio.address, rate), blocks.ToVirtualRadio(radio.address)
        cable = [ends[0], blocks.FillGaps(), blocks.Gain(-10), blocks.Awgn(-50), ends[1]]
        graph.connect(*(graph.add(block, node=MEDIUM_NODE) for block in cable))
    allow_transmission(graph, transmit)
    return list(launch(graph)["echo_probe"]["echoes"])
