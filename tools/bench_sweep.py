"""Time `teflow sweep` on the paper's model against plain vectorised NumPy models of the same link.

    python tools/bench_sweep.py [--symbols 5e8] [--rounds 3]

There are two models, both in single precision. The general one works from a design's table, so that like
the sweep it serves any code. The other is written out by hand for TE-CIOD with 4 relays alone. They and the
sweep on one and two workers take turns, and each keeps its best rate. Peak memory is that of the largest
process, at the budget and at ten times it. Run it on an idle machine. Exits with 1 unless the error rates
agree, one worker is 15 times the general model, two are 1.8 times one, and memory grows by under 5 %.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench_decoder import numpy_decode

from teflow._support.jit import Array
from teflow.codes import make_constellation, make_design, relay_gain

FLOWGRAPH = Path(__file__).parents[1] / "flowgraphs/paper.toml"
POWER_DB = 25
DESIGN = make_design("te-ciod", 4)
QAM8 = make_constellation("qam8", DESIGN.default_rotation_deg)
P1, P2 = 10 ** (POWER_DB / 10) / 2, 10 ** (POWER_DB / 10) / (2 * DESIGN.relays)
CHUNK, CHUNKS = 8192, 128  # of codewords
SPEED_UP, TWO_CORES, MEMORY_GROWTH = 15, 1.8, 1.05


class Run(NamedTuple):
    symbols_per_second: float
    ser: float
    megabytes: float = math.nan


def draw_normals(rng: np.random.Generator, count: int, *rows: int) -> Array:
    parts = rng.standard_normal((*rows, 2 * count), np.float32)
    parts *= math.sqrt(0.5)
    return parts.view(np.complex64)


def general_errors(rng: np.random.Generator, count: int) -> int:
    """Symbol errors of any design. Every operation spans all the codewords."""
    design, normals = DESIGN, partial(draw_normals, rng, count)
    labels = rng.integers(len(QAM8.points), size=(design.symbols, count), dtype=np.uint8)
    symbols = QAM8.points[labels]
    sent = np.full((design.phase1_uses, count), design.alpha, np.complex64)
    sent[design.training :] = symbols.real + 1j * symbols.imag[design.partner]

    received, channel = normals(design.phase2_uses), np.empty((design.relays, count), np.complex64)
    noise = np.ones((design.noise_groups, count), np.float32)
    for relay in range(design.relays):
        h, g = normals(), normals() * (relay_gain(design, relay) * math.sqrt(P2 / (P1 + 1)))
        size = abs(h)
        aligned = (math.sqrt(P1) * h * sent + normals(design.phase1_uses)) * (h.conj() * (1 / size))
        extended = np.concatenate([aligned[: design.copies].conj(), aligned])  # α is real
        slots = np.flatnonzero(design.active[:, relay])
        for slot in slots:
            entry = extended[design.source[slot, relay]]
            entry = g * (entry.conj() if design.conjugate[slot, relay] else entry)
            received[slot] += entry if design.sign[slot, relay] > 0 else -entry
        channel[relay] = math.sqrt(P1) * size * g
        noise[np.unique(design.noise_group[slots])] += g.real**2 + g.imag**2

    decided = numpy_decode(design, QAM8, received[None], channel[None], noise[None], soft=False).labels[0]
    return int(np.count_nonzero(decided != labels))


def handwritten_errors(rng: np.random.Generator, count: int) -> int:
    """The same for two Alamouti blocks. It draws only the noise that is forwarded."""
    points, normals = QAM8.points, partial(draw_normals, rng, count)

    amplitude, gain = math.sqrt(P1), math.sqrt(2 * P2 / (P1 + 1))
    labels = rng.integers(len(points), size=(2, 2, count), dtype=np.uint8)  # block, symbol, codeword
    symbols = (amplitude * points)[labels]
    sent = symbols.real + 1j * symbols.imag[::-1]

    h, g = normals(2, 2), gain * normals(2, 2)  # block, relay, codeword
    size = abs(h)
    heard = h[:, :, None] * sent[:, None] + normals(2, 2, 2)  # block, relay, symbol, codeword
    heard *= (h.conj() * (1 / size))[:, :, None]
    first = g[:, 0] * heard[:, 0, 1] + g[:, 1] * heard[:, 1, 0] + normals(2)
    second = g[:, 0] * heard[:, 0, 0].conj() - g[:, 1] * heard[:, 1, 1].conj() + normals(2)

    channel = amplitude * size * g
    weight = 1 / (1 + (g.real**2 + g.imag**2).sum(axis=1))[:, None]
    energy = weight * (channel.real**2 + channel.imag**2).sum(axis=1)[:, None]
    a, b = channel[:, 0], channel[:, 1]
    second = second.conj()
    matched = weight * np.stack([b.conj() * first + a * second, a.conj() * first - b * second], axis=1)
    real, imaginary = 2 * matched.real, 2 * matched.imag[::-1]
    best, decided = np.full(labels.shape, np.inf, np.float32), np.zeros_like(labels)
    for label, point in enumerate(points):
        metric = point.real * (point.real * energy - real) + point.imag * (
            point.imag * energy[::-1] - imaginary
        )
        np.maximum(decided, (metric < best) * np.uint8(label), out=decided)
        np.minimum(best, metric, out=best)
    return int(np.count_nonzero(decided != labels))


def run_numpy(model: Callable[[np.random.Generator, int], int]) -> Run:
    rng, start = np.random.default_rng(0), time.perf_counter()
    errors = sum(model(rng, CHUNK) for _ in range(CHUNKS))
    symbols = DESIGN.symbols * CHUNK * CHUNKS
    return Run(symbols / (time.perf_counter() - start), errors / symbols)


def run_sweep(symbols: int, workers: int) -> Run:
    command = [sys.executable, "-m", "teflow", "sweep", str(FLOWGRAPH), f"--over=network.power_db={POWER_DB}"]
    command += [
        f"--min-errors={10**12}",
        f"--max-symbols={symbols}",
        f"--workers={workers}",
        "--fresh",
        "--json",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the sweep failed")
    result = json.loads(output)
    megabytes = usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))
    return Run(result["symbols_per_second"], result["points"][0]["ser"], megabytes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--symbols", type=float, default=5e8, help="the budget of each sweep")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    symbols = round(arguments.symbols)

    run_sweep(1000, 1)  # compiles the kernel, if it is not yet cached
    contestants = {
        "NumPy, general": partial(run_numpy, general_errors),
        "NumPy, by hand": partial(run_numpy, handwritten_errors),
        "1 worker": partial(run_sweep, symbols, 1),
        "2 workers": partial(run_sweep, symbols, 2),
    }
    rounds = [{name: run() for name, run in contestants.items()} for _ in range(arguments.rounds)]
    best = {name: max(each[name] for each in rounds) for name in contestants}
    best["2 workers, 10 N"] = run_sweep(10 * symbols, 2)
    for name, run in best.items():
        memory = "" if math.isnan(run.megabytes) else f"  {run.megabytes:.0f} MiB"
        print(f"{name:16}{run.symbols_per_second / 1e6:7.1f} M symbols/s  SER {run.ser:.3e}{memory}")

    general, by_hand, one, two, _ = (run.symbols_per_second for run in best.values())
    growth = best["2 workers, 10 N"].megabytes / best["2 workers"].megabytes
    print(f"1 worker is {one / general:.1f} times the general model, {one / by_hand:.1f} times that by hand")
    print(f"2 workers are {two / one:.2f} times 1; ten times the budget takes {growth:.2f} times the memory")
    agree = all(math.isclose(run.ser, best["1 worker"].ser, rel_tol=0.04) for run in best.values())
    return (
        0 if agree and one >= SPEED_UP * general and two >= TWO_CORES * one and growth < MEMORY_GROWTH else 1
    )


if __name__ == "__main__":
    sys.exit(main())
