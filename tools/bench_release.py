"""This checkout's receivers against those of an earlier commit, in turn, on the same samples.

    python tools/bench_release.py [--against 7cfd346] [--rounds 25] [--json]

The earlier commit always gets the samples without a neighbour, since it may decode nothing beside one.
A ratio is the median over the rounds of this checkout's speed over the other's.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "7cfd346"
SAMPLES = 4 * 10**6
KEYS = {"network.constellation": "qpsk", "channel.fading": "rician", "channel.rician_k_db": 15}
NEIGHBOURS = {
    "none": {},
    "tone": {"kind": "tone", "hz": 171.3e3, "level_db": 10},
    "chirp": {"kind": "chirp", "hz": 200e3, "level_db": 0},
    "pulses": {"kind": "pulses", "level_db": 10},
}
NODES = ("relay1", "destination")


def record(folder: Path) -> None:
    """What each node hears of 100 bursts on the real schedule."""
    import teflow

    for name, neighbour in NEIGHBOURS.items():
        keys = KEYS | ({"channel.interferers.it": neighbour} if neighbour else {})
        graph = teflow.load("te_ciod_4", keys).build(bursts=100)
        feeds = {target: source for source, target in graph.plan().edges}
        sinks = {node: teflow.blocks.VectorSink() for node in NODES}
        for node, sink in sinks.items():
            graph.connect(feeds[graph.blocks[f"{node}/demodulator"].input], sink)
        graph.run()
        for node, sink in sinks.items():
            np.save(folder / f"{node}-{name}.npy", sink.items[-100 * 12_960 :])


def serve() -> None:
    """For each file named on standard input, print the samples a second of the node that heard it."""
    import teflow
    from teflow import blocks

    network = teflow.load("te_ciod_4", KEYS).network
    for line in sys.stdin:
        path, graph = Path(line.strip()), teflow.Flowgraph()
        node = teflow.Relay(network, 1) if path.name.startswith("relay") else teflow.Destination(network)
        source = blocks.VectorSource(np.load(path), repeat=True)
        graph.connect(source, blocks.Head(SAMPLES), graph.add(node, "node"), blocks.NullSink())
        began = time.perf_counter()
        counted = graph.run()
        seconds = time.perf_counter() - began
        done = counted.get("node/packets") or counted["node/forwarder"]
        assert done["items_out"] > 0.9 * SAMPLES / network.schedule().period, done
        print(SAMPLES / seconds, flush=True)


def export(commit: str) -> Path:
    """The commit's files, kept under build/ so that its kernels are compiled only once."""
    folder = ROOT / "build" / commit
    if not folder.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        folder.mkdir(parents=True)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
    return folder


def worker(tree: Path) -> subprocess.Popen[str]:
    command, pipe = [sys.executable, __file__, "--serve"], subprocess.PIPE
    return subprocess.Popen(
        command, env=os.environ | {"PYTHONPATH": str(tree)}, stdin=pipe, stdout=pipe, text=True
    )


def speed(process: subprocess.Popen[str], path: Path) -> float:
    assert process.stdin and process.stdout
    print(path, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", default=RELEASE)
    parser.add_argument("--rounds", type=int, default=25)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve()
    ratios = {}
    with (
        tempfile.TemporaryDirectory() as scratch,
        worker(export(options.against)) as old,
        worker(ROOT) as new,
    ):
        record(folder := Path(scratch))
        for node in NODES:
            for name in NEIGHBOURS:
                rounds = [
                    (speed(old, folder / f"{node}-none.npy"), speed(new, folder / f"{node}-{name}.npy"))
                    for _ in range(options.rounds + 1)
                ][1:]
                ratio = ratios[f"{node}-{name}"] = statistics.median(ours / theirs for theirs, ours in rounds)
                theirs, ours = (statistics.median(each) / 1e6 for each in zip(*rounds, strict=True))
                print(f"{node:12}{name:8}{theirs:6.1f} and{ours:6.1f} MS/s: {ratio:.2f}", file=sys.stderr)
    if options.json:
        print(json.dumps({"ratios": ratios}, indent=2))


if __name__ == "__main__":
    main()
