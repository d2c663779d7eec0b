"""teflow and its peers at their best, in turn, on the same work.

    python tools/bench.py [--json] [--avx2] [--rounds 5] [--only NAME ...]

The input is noise, and every output is checked. GNU Radio first tries each of its blocks for the work with buffers of
several sizes, and keeps the fastest. Each round then runs the peer and teflow, with all cores free. A figure is the
median over the rounds of input samples per second of wall time, starting the graph included. Kernels are compiled
beforehand. `relay_live` feeds a relay 2 ms at a time, against its own speed in batches. Rows such as
`destination_tone` give a node a neighbour, against its own speed in an empty band. Three rows time the whole of
`teflow run te_ciod_4`, against the release 71661b0 from git's history. `live_cpu` is the CPU time of all the processes
of `teflow run virtual_radios` on the wall clock, for each of 600 bursts, without start and end, against 71661b0.
With `--avx2`, teflow does without AVX-512, and its peers do not. A filter's share of the peak is the arithmetic that
its method needs, for each second of the whole graph, against that of a loop of nothing but multiply-adds.
The host of a virtual machine may steal CPU time, which slows a peer's many threads most: distrust a row above 5 %.
"""

import argparse
import json
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import cpu
import numpy as np
import psutil
from scipy import signal

import teflow
from teflow import Block, Flowgraph, In, Out, Samples, blocks
from teflow.blocks.dsp._fast_convolution import OverlapSave

ROOT = Path(__file__).resolve().parents[1]
CONSTANT = 0.6 + 0.8j
TAG_EVERY = 1 << 15
BURSTS = 100
LIVE_SECONDS, LIVE_BURSTS = 0.002, 600
RELEASE = "71661b0"
STEADY_LINK = {"network.constellation": "qpsk", "channel.fading": "rician", "channel.rician_k_db": 15}
NEIGHBOURS = {
    "tone": {"kind": "tone", "hz": 171.3e3, "level_db": 10},
    "chirp": {"kind": "chirp", "hz": 200e3, "level_db": 0},
    "pulses": {"kind": "pulses", "level_db": 10},
}


def noise(count: int) -> Samples:
    return np.random.default_rng(0).normal(size=2 * count).astype(np.float32).view(np.complex64)


def low_pass(count: int) -> Samples:
    return signal.firwin(count, 1 / 12, window=("kaiser", 5.0))


def noise_source(count: int) -> tuple[Block, Block]:
    return blocks.VectorSource(noise(1 << 17), repeat=True), blocks.Head(count)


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
    return count / timed(*noise_source(count), *multiplies(), blocks.NullSink())


def filters(count: int, length: int = 64, stages: int = 4) -> float:
    def made() -> list[Block]:
        return [blocks.FirFilter(low_pass(length)) for _ in range(stages)]

    expected = noise(9000)
    for _ in range(stages):
        expected = np.convolve(expected, low_pass(length))
    assert np.allclose(output_of(blocks.VectorSource(noise(9000)), *made()), expected[:9000], atol=1e-4)
    return count / timed(*noise_source(count), *made(), blocks.NullSink())


def resampler(count: int) -> float:
    """From 2.4 to 1 MS/s, with 241 taps."""
    got = output_of(blocks.VectorSource(noise(9000)), blocks.RationalResampler(5, 12))
    assert np.allclose(got, signal.resample_poly(noise(9000), 5, 12), atol=1e-4)
    return count / timed(*noise_source(count), blocks.RationalResampler(5, 12), blocks.NullSink())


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
    scenario = teflow.load("te_ciod_4", STEADY_LINK | {"network.fec": fec})
    graph = scenario.build(bursts=BURSTS)
    graph.connect("data", packets := blocks.VectorSink())
    graph.connect(f"{receiver}_noise", heard := blocks.VectorSink())
    graph.run()
    return scenario.network, packets.items, heard.items


def bursts_in(samples: Samples, network: Any, phase: int, length: int) -> Samples:
    tags = teflow.run_block(blocks.Demodulator(network.frame, phase), samples).tags
    return np.concatenate([samples[tag.value[0] :][:length] for tag in tags if tag.key == "arrival"])


def destination(count: int, fec: str) -> float:
    """From IQ, with the silence between the bursts cut out, to checked packets."""
    network, packets, heard = on_the_air(fec, "destination")
    samples = bursts_in(heard, network, 2, network.schedule().phase2)
    repeats = count // len(samples)
    source = blocks.VectorSource(samples, repeat=True), blocks.Head(repeats * len(samples))
    seconds = timed(*source, teflow.Destination(network), sink := blocks.VectorSink())
    assert np.array_equal(sink.items, np.tile(packets, (repeats, 1)))
    return repeats * len(samples) / seconds


def relay(count: int, live: bool = False) -> float:
    """From IQ to timed bursts, on the full schedule: a relay demodulates or modulates 96 % of the time."""
    network, packets, heard = on_the_air("none", "relay1")
    schedule = network.schedule()
    samples = bursts_in(heard, network, 1, schedule.period)[: (BURSTS - 1) * schedule.period]

    # One relay of four carries each packet by itself at this SNR.
    once = blocks.VectorSource(samples), teflow.Relay(network, 1), blocks.FillGaps(), blocks.Awgn(-70)
    assert np.mean((output_of(*once, teflow.Destination(network))[:, None] == packets).all(2).any(1)) == 1

    repeats = count // len(samples)
    source = Reads(samples, repeats, round(LIVE_SECONDS * network.sample_rate) if live else None)
    seconds = timed(source, teflow.Relay(network, 1), sink := Counter())
    assert sink.samples == repeats * (BURSTS - 1) * schedule.phase2
    return repeats * len(samples) / seconds


@cache
def heard_by(node: str, neighbour: str | None) -> tuple[Any, Samples]:
    """A network's settings, and what reaches a node's demodulator in the last BURSTS periods."""
    keys = STEADY_LINK | ({"channel.interferers.it": NEIGHBOURS[neighbour]} if neighbour else {})
    scenario = teflow.load("te_ciod_4", keys)
    graph = scenario.build(bursts=BURSTS)
    feeds = {target: source for source, target in graph.plan().edges}
    graph.connect(feeds[graph.blocks[f"{node}/demodulator"].input], sink := blocks.VectorSink())
    graph.run()
    return scenario.network, sink.items[-BURSTS * scenario.network.schedule().period :]


def beside(node: str, neighbour: str | None, count: int) -> float:
    """A node on the full schedule, beside one of NEIGHBOURS or in an empty band."""
    network, samples = heard_by(node, neighbour)
    receiver = teflow.Destination(network) if node == "destination" else teflow.Relay(network, 1)
    graph, source = Flowgraph(), blocks.VectorSource(samples, repeat=True)
    graph.connect(source, blocks.Head(count), graph.add(receiver, "node"), blocks.NullSink())
    began = time.perf_counter()
    counted = graph.run()
    seconds = time.perf_counter() - began
    done = counted.get("node/packets") or counted["node/forwarder"]
    assert done["items_out"] > 0.9 * count / network.schedule().period, done
    return count / seconds


class Reads(Block):
    """Repeats its samples in chunks of one size, as a radio hands them over. By default they are the usual size."""

    output = Out(np.complex64)
    samples: np.ndarray
    repeats: int
    size: int | None

    def work(self) -> Samples:
        first = self.output.sent % len(self.samples)
        chunk = self.samples[first : first + (self.size or self.output.chunk_items)]
        if self.output.sent + len(chunk) == self.repeats * len(self.samples):
            self.finish()
        return chunk


class Counter(Block):
    input = In()
    samples = 0

    def work(self, items: Samples) -> None:
        self.samples += len(items)


# Name: teflow's work and its samples, the peer's work and its samples, the ratio to reach.
WORKS: dict[str, tuple[Callable[[int], float], float, str, float, float | None]] = {
    "chain": (chain, 2e8, "chain", 1e8, 2.0),
    "chain_numpy": (partial(chain, multiply=NumpyMultiply), 2e8, "chain", 1e8, None),
    "filters": (filters, 6e7, "filters", 4e7, 1.5),
    "short_filters": (partial(filters, length=32), 6e7, "short_filters", 4e7, None),
    "long_filter": (partial(filters, length=1024, stages=1), 2e8, "long_filter", 1e8, 1.5),
    "resampler": (resampler, 2e8, "resampler", 1e8, 2.0),
    "link": (link, 3e8, "link", 1.5e8, 1.3),
    "destination": (partial(destination, fec="none"), 2e7, "receiver", 3e6, None),
    "destination_fec": (partial(destination, fec="1/2"), 2e7, "receiver", 3e6, None),
    "destination_liquid": (partial(destination, fec="none"), 2e7, "liquid", 1e7, 3.5),
    "relay": (relay, 3e7, "receiver", 3e6, None),
    "relay_live": (partial(relay, live=True), 3e7, "batch", 3e7, 0.33),
} | {
    f"{name}_{neighbour}": (partial(beside, node, neighbour), 1e7, f"quiet {node}", 1e7, None)
    for name, node in (("destination", "destination"), ("relay", "relay1"))
    for neighbour in NEIGHBOURS
}
OTHER_PEERS = "liquid", "batch", "quiet"


def fft_flops(length: int) -> float:
    """For each sample. A radix-4 pass takes 8.5 for each point, or 4 without twiddles; the response takes 6."""
    segment = OverlapSave(low_pass(length))
    return (2 * (8.5 * (math.log(segment.size, 4) - 1) + 4) + 6) * segment.size / segment.step


FLOPS = {
    "filters": 4 * fft_flops(64),
    "short_filters": 4 * 4 * 32,
    "long_filter": fft_flops(1024),
    "resampler": 4 * 241 / 12,
}


# Name: bursts, whether kernels are yet to be compiled, the ratio to reach.
RUNS = {"cold_start": (200, True, 1.5), "warm_start": (200, False, 1.3), "bursts_6000": (6000, False, 1.5)}


def export(commit: str) -> Path:
    """The commit's files, kept under build/ so that its kernels are compiled only once."""
    folder = ROOT / "build" / commit
    if not folder.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        folder.mkdir(parents=True)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    return folder


def command_seconds(tree: Path, bursts: int, cold: bool) -> float:
    command = [sys.executable, "-m", "teflow", "run", "te_ciod_4", "--bursts", str(bursts), "--json"]
    with tempfile.TemporaryDirectory() as empty:
        variables = os.environ | {"PYTHONPATH": str(tree)} | ({"NUMBA_CACHE_DIR": empty} if cold else {})
        began = time.perf_counter()
        done = subprocess.run(command, cwd=tree, env=variables, capture_output=True, check=True)
        seconds = time.perf_counter() - began
    assert json.loads(done.stdout)["blocks"]["destination/packets"]["items_out"] >= 0.99 * bursts
    return seconds


def live_seconds(tree: Path, bursts: int) -> tuple[float, int]:
    """The CPU time of a whole run, and the most bursts that a relay skipped."""
    command = [sys.executable, "-m", "teflow", "run", "virtual_radios", "--bursts", str(bursts), "--json"]
    # The turnaround is the default, given so that no calibration of this host replaces it.
    command += ["--set", "radios.all.virtual.clock=wall", "--set", "network.turnaround=0.04"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(
        command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)}, capture_output=True, check=True
    )
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    counted = json.loads(done.stdout)["blocks"]
    return seconds, max(counted[f"relay{k}_transmitter"]["skipped"] for k in range(1, 5))


def live_milliseconds(tree: Path) -> float:
    """Of CPU time, for each burst after the first."""
    (fixed, _), (whole, skipped) = live_seconds(tree, 1), live_seconds(tree, 1 + LIVE_BURSTS)
    print(
        f"  {tree.name}: {whole:.1f} s of CPU, {fixed:.1f} for start and end; {skipped} skipped",
        file=sys.stderr,
    )
    return 1e3 * (whole - fixed) / LIVE_BURSTS


@cache
def prepared(tree: Path) -> Path:
    subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "teflow"], check=True)
    command_seconds(tree, 1, cold=False)
    return tree


def output_line(*command: Any) -> list[str]:
    done = subprocess.run(
        list(map(str, command)), env=cpu.unrestricted(), capture_output=True, text=True, timeout=300
    )
    if done.returncode:
        sys.exit(f"a peer failed (docs/performance.md says how to install them):\n{done.stderr}")
    return done.stdout.splitlines()[-1].split()


@cache
def tuned_peer(python: str, work: str, count: int) -> tuple[Callable[[], float], str]:
    """A function that measures it, and its settings."""
    if work == "batch":
        return partial(relay, count), "teflow in batches"
    if work.startswith("quiet"):
        return partial(beside, work.split()[1], None, count), "teflow in an empty band"
    folder = Path(__file__).parent
    command, settings = [sys.executable, folder / "bench_liquid.py", count], []
    if work != "liquid":
        command = [python, folder / "bench_gnuradio.py", work, count]
        settings = output_line(*command)[1:]
    return lambda: float(output_line(*command, *settings)[0]), " ".join(settings) or "ofdmflexframesync"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--avx2", action="store_true", help=cpu.AVX2_HELP)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=(rows := [*WORKS, *RUNS, "live_cpu"]), default=rows)
    parser.add_argument("--python", default="/usr/bin/python3", help="the one that has GNU Radio")
    options = parser.parse_args()
    if options.avx2:
        cpu.keep_to_avx2()
    columns = (
        "ratios",
        "teflow",
        "gnuradio",
        *OTHER_PEERS,
        "release",
        "settings",
        "stolen_percent",
        "share_of_peak",
    )
    result: dict[str, dict[str, Any]] = {column: {} for column in columns}
    log = partial(print, file=sys.stderr if options.json else sys.stdout, flush=True)

    def compare(name: str, peer: str, rounds: int, *measures: Callable[[], float]) -> tuple[float, float]:
        psutil.cpu_times_percent()
        figures = [[measure() for measure in measures] for _ in range(rounds)]
        theirs, ours = map(statistics.median, zip(*figures, strict=True))
        result["stolen_percent"][name] = getattr(psutil.cpu_times_percent(), "steal", 0.0)
        result[peer][name], result["teflow"][name] = theirs, ours
        return theirs, ours

    def show(name: str, theirs: float, ours: float, ratio: float, aim: float | None) -> None:
        result["ratios"][name], stolen = ratio, result["stolen_percent"][name]
        figures = f"{theirs:7.1f}{ours:9.1f}{ratio:7.2f}{aim or '':>6}{stolen:6.0f} %"
        figures += f"{100 * share:4.0f} %" if (share := result["share_of_peak"].get(name)) else " " * 6
        log(f"{name:20}{figures}  {result['settings'].get(name, '')}".rstrip())

    peak = cpu.peak_flops()
    log(f"{cpu.describe()}; a core's peak is {peak / 1e9:.0f} GFLOP/s")
    log(
        f"{'MS/s':20}{'peer':>7}{'teflow':>9}{'ratio':>7}{'aim':>6}{'stolen':>8}{'peak':>6}  the peer's settings"
    )
    for name in (name for name in options.only if name in WORKS):
        work, count, their_work, their_count, aim = WORKS[name]
        measure, result["settings"][name] = tuned_peer(options.python, their_work, int(their_count))
        peer = next(filter(their_work.startswith, OTHER_PEERS), "gnuradio")
        theirs, ours = compare(name, peer, options.rounds, measure, partial(work, int(count)))
        if name in FLOPS:
            result["share_of_peak"][name] = ours * FLOPS[name] / peak
        show(name, theirs / 1e6, ours / 1e6, ours / theirs, aim)
    if RUNS.keys() & options.only:
        log(f"{'seconds':20}{RELEASE:>7}")
    for name in (name for name in options.only if name in RUNS):
        bursts, cold, aim = RUNS[name]
        commands = [
            partial(command_seconds, prepared(tree), bursts, cold) for tree in (export(RELEASE), ROOT)
        ]
        rounds = min(options.rounds, 3) if cold or bursts > 200 else options.rounds
        theirs, ours = compare(name, "release", rounds, *commands)
        show(name, theirs, ours, theirs / ours, aim)
    if "live_cpu" in options.only:
        log(f"{'ms of CPU a burst':20}{RELEASE:>7}")
        trees = prepared(export(RELEASE)), prepared(ROOT)
        for tree in trees:
            live_seconds(tree, 1)  # builds its virtual driver
        measures = [partial(live_milliseconds, tree) for tree in trees]
        theirs, ours = compare("live_cpu", "release", min(options.rounds, 3), *measures)
        show("live_cpu", theirs, ours, theirs / ours, 2.0)
    if options.json:
        print(json.dumps(result | {"cpu": cpu.describe(), "peak_flops": peak}, indent=2))


if __name__ == "__main__":
    main()
