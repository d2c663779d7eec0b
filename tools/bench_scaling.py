"""How cost grows: with relays, with the constellation, with the input, and with smaller chunks.

python tools/bench_scaling.py
"""

import resource
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

import teflow
from teflow import blocks, codes


def decoder_nanoseconds(relays: int, constellation: str) -> list[float]:
    """For a symbol: hard, and with LLRs."""
    design = codes.make_design("te-ciod", relays)
    points = codes.make_constellation(constellation, design.default_rotation_deg)
    bursts, rng = max(1, 64 // relays), np.random.default_rng(0)
    received, channel = (
        rng.normal(size=(bursts, rows, 2 * 768)).astype(np.float32).view(np.complex64)
        for rows in (design.phase2_uses, relays)
    )
    noise = np.ones((bursts, design.noise_groups, 768), np.float32)
    seconds = [
        min(
            timeit.repeat(
                lambda soft=soft: codes.decode(design, points, received, channel, noise, soft), number=10
            )
        )
        for soft in (False, True)
    ]
    return [1e8 * each / (bursts * design.symbols * 768) for each in seconds]


def send(megabytes: int) -> tuple[float, float]:
    """The seconds that `teflow run` reports, and the largest node's peak MiB so far."""
    with tempfile.TemporaryDirectory() as folder:
        sent, got = Path(folder, "sent"), Path(folder, "got")
        sent.write_bytes(np.random.default_rng(0).bytes(megabytes * 10**6))
        keys = {"network.constellation": "qam64", "network.fec": "3/4", "network.power_db": 45}
        script = f"import sys, teflow; print(teflow.load('te_ciod_4', {keys}).run(*sys.argv[1:]).seconds)"
        seconds = float(subprocess.check_output([sys.executable, "-c", script, sent, got]))
        assert got.read_bytes() == sent.read_bytes()
    return seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024


class Zeros(teflow.Block):
    output = teflow.Out(np.complex64)
    size: int

    def work(self) -> teflow.Samples:
        return np.zeros(self.size, np.complex64)


def trivial_blocks(size: int) -> float:
    """Samples per second through ten gains."""
    graph, count = teflow.Flowgraph(), size * 3000
    graph.connect(Zeros(size), blocks.Head(count), *(blocks.Gain(1) for _ in range(10)), blocks.NullSink())
    began = time.perf_counter()
    graph.run()
    return count / (time.perf_counter() - began)


def main() -> None:
    for megabytes in (2, 20):  # first, while this process is small
        print("{:2} MB file: {:6.1f} s, {:.0f} MiB".format(megabytes, *send(megabytes)), flush=True)
    began = time.perf_counter()
    decoder_nanoseconds(2, "qpsk")
    print(f"loading or compiling the decoder: {time.perf_counter() - began:.1f} s")
    cases = [(relays, "qpsk") for relays in (2, 4, 8, 16, 32, 64)] + [
        (4, name) for name in ("qam16", "qam64")
    ]
    for relays, constellation in cases:
        print(
            "{:2} relays, {:5}: {:5.1f} ns a symbol, {:5.1f} soft".format(
                relays, constellation, *decoder_nanoseconds(relays, constellation)
            )
        )
    for size in (64, 4096, 65_536):
        print(f"ten gains, chunks of {size:5}: {trivial_blocks(size) / 1e6:6.1f} MS/s")


if __name__ == "__main__":
    main()
