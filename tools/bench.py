"""teflow and GNU Radio, in turn, on the same work.

    python tools/bench.py [--json] [--rounds 5] [--only NAME ...]

Each round runs GNU Radio and then teflow, with default settings and all cores free, and every output is
checked. A figure is the median over the rounds of input samples per second of wall time, starting the
graph included. Kernels are compiled beforehand.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import teflow
from teflow import Block, Flowgraph, In, Out, Samples, blocks

CONSTANT = 0.6 + 0.8j
TAPS = np.hamming(64) / np.hamming(64).sum()
TAG_EVERY = 1 << 15
BURSTS = 100


def noise(count: int) -> Samples:
    return np.random.default_rng(0).normal(size=2 * count).astype(np.float32).view(np.complex64)


def timed(*chain: Block) -> float:
    graph = Flowgraph()
    graph.connect(*chain)
    began = time.perf_counter()
    graph.run()
    return time.perf_counter() - began


def output_of(*chain: Block) -> Samples:
    timed(*chain, sink := blocks.VectorSink())
    return sink.items


class NumpyMultiply(Block):
    """As a user would write it."""

    input = In(np.complex64)
    output = Out(np.complex64)
    constant: complex

    def work(self, samples: Samples) -> Samples:
        return samples * self.constant


def chain(count: int, multiply: type[Block] = blocks.MultiplyConst) -> float:
    def multiplies() -> list[Block]:
        return [multiply(CONSTANT) for _ in range(8)]

    assert np.allclose(
        output_of(blocks.VectorSource(noise(5000)), *multiplies()), noise(5000) * CONSTANT**8, atol=1e-4
    )
    return count / timed(blocks.NullSource(), blocks.Head(count), *multiplies(), blocks.NullSink())


def filters(count: int) -> float:
    def four() -> list[Block]:
        return [blocks.FirFilter(TAPS) for _ in range(4)]

    expected = noise(5000)
    for _ in range(4):
        expected = np.convolve(expected, TAPS)
    assert np.allclose(output_of(blocks.VectorSource(noise(5000)), *four()), expected[:5000], atol=1e-4)
    return count / timed(blocks.NullSource(), blocks.Head(count), *four(), blocks.NullSink())


class Tagger(Block):
    input = In()
    output = Out()

    def work(self, items: Samples) -> Samples:
        for tick in range(
            -(-self.input.tick // TAG_EVERY) * TAG_EVERY, self.input.tick + len(items), TAG_EVERY
        ):
            self.output.tag(tick, "mark", tick)
        return items


class TagChecker(Block):
    input = In()

    def start(self) -> None:
        self._pattern, self._good = noise(TAG_EVERY)[:8].tobytes(), 0

    def work(self, items: Samples) -> None:
        for tick, _, value in self.input.tags:
            self._good += tick == value and items[tick - self.input.tick :][:8].tobytes() == self._pattern

    def report(self) -> dict[str, Any]:
        return {"good": self._good}


def link(count: int) -> float:
    """Between two processes."""
    graph = Flowgraph()
    source = blocks.VectorSource(noise(TAG_EVERY), repeat=True)
    graph.connect(source, blocks.Head(count), Tagger(), graph.add(TagChecker(), node="receiver"))
    began = time.perf_counter()
    checker = teflow.launch(graph)["tag_checker"]
    seconds = time.perf_counter() - began
    assert (checker["items_in"], checker["good"]) == (count, -(-count // TAG_EVERY))
    return count / seconds


def on_the_air(fec: str, receiver: str) -> tuple[Any, Samples, Samples]:
    """A network's settings, its packets, and what one of its receivers hears of them at ±20 ppm."""
    keys = {
        "network.constellation": "qpsk",
        "network.fec": fec,
        "channel.fading": "rician",
        "channel.rician_k_db": 15,
    }
    scenario = teflow.load("te_ciod_4", keys)
    graph = scenario.build(bursts=BURSTS)
    graph.connect("data", packets := blocks.VectorSink())
    graph.connect(f"{receiver}_noise", heard := blocks.VectorSink())
    graph.run()
    return scenario.network, packets.items, heard.items


def bursts_in(samples: Samples, network: Any, phase: int, length: int) -> Samples:
    tags = teflow.run_block(blocks.Demodulator(network.frame, phase), samples).tags
    return np.concatenate([samples[tag.value[0] :][:length] for tag in tags])


def destination(count: int, fec: str) -> float:
    """From IQ, with the silence between the bursts cut out, to checked packets."""
    network, packets, heard = on_the_air(fec, "destination")
    samples = bursts_in(heard, network, 2, network.schedule().phase2)
    repeats = count // len(samples)
    source = blocks.VectorSource(samples, repeat=True), blocks.Head(repeats * len(samples))
    seconds = timed(*source, teflow.Destination(network), sink := blocks.VectorSink())
    assert np.array_equal(sink.items, np.tile(packets, (repeats, 1)))
    return repeats * len(samples) / seconds


def relay(count: int) -> float:
    """From IQ to timed bursts, on the full schedule: a relay demodulates or modulates 96 % of the time."""
    network, packets, heard = on_the_air("none", "relay1")
    schedule = network.schedule()
    samples = bursts_in(heard, network, 1, schedule.period)[: (BURSTS - 1) * schedule.period]

    # One relay of four carries each packet by itself at this SNR.
    once = blocks.VectorSource(samples), teflow.Relay(network, 1), blocks.FillGaps(), blocks.Awgn(-70)
    assert np.mean((output_of(*once, teflow.Destination(network))[:, None] == packets).all(2).any(1)) == 1

    repeats = count // len(samples)
    source = blocks.VectorSource(samples, repeat=True), blocks.Head(repeats * len(samples))
    seconds = timed(*source, teflow.Relay(network, 1), sink := Counter())
    assert sink.samples == repeats * (BURSTS - 1) * schedule.phase2
    return repeats * len(samples) / seconds


class Counter(Block):
    input = In()
    samples = 0

    def work(self, items: Samples) -> None:
        self.samples += len(items)


# Name: teflow's work and its samples, GNU Radio's work and its samples, the ratio to reach.
WORKS: dict[str, tuple[Callable[[int], float], float, str, float, float | None]] = {
    "chain": (chain, 4e8, "chain", 1.5e8, 2.5),
    "chain_numpy": (partial(chain, multiply=NumpyMultiply), 4e8, "chain", 1.5e8, None),
    "filters": (filters, 1e8, "filters", 6e7, 1.2),
    "link": (link, 6e8, "link", 1.2e8, 3),
    "destination": (partial(destination, fec="none"), 3e7, "receiver", 6e6, 5),
    "destination_fec": (partial(destination, fec="1/2"), 3e7, "receiver", 6e6, 3),
    "relay": (relay, 6e7, "receiver", 6e6, 6),
}


def gnuradio(python: str, work: str, count: float) -> float:
    script = Path(__file__).with_name("bench_gnuradio.py")
    done = subprocess.run(
        [python, script, work, str(int(count))], capture_output=True, text=True, timeout=120
    )
    if done.returncode:
        sys.exit(f"GNU Radio's {work} failed (tools/install-system-packages installs it):\n{done.stderr}")
    return float(done.stdout.split()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=WORKS, default=list(WORKS))
    parser.add_argument("--python", default="/usr/bin/python3", help="the one that has GNU Radio")
    options = parser.parse_args()
    result: dict[str, dict[str, float]] = {"ratios": {}, "teflow": {}, "gnuradio": {}}
    log = partial(print, file=sys.stderr if options.json else sys.stdout, flush=True)
    log(f"{'MS/s':16}{'GNU Radio':>10}{'teflow':>9}{'ratio':>7}{'aim':>6}")
    for name in options.only:
        work, count, their_work, their_count, aim = WORKS[name]
        rounds = [
            (gnuradio(options.python, their_work, their_count), work(int(count)))
            for _ in range(options.rounds)
        ]
        theirs, ours = map(statistics.median, zip(*rounds, strict=True))
        result["gnuradio"][name], result["teflow"][name], result["ratios"][name] = theirs, ours, ours / theirs
        log(f"{name:16}{theirs / 1e6:10.1f}{ours / 1e6:9.1f}{ours / theirs:7.2f}{aim or '':>6}")
    if options.json:
        print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
