"""Time `teflow sweep` on the paper's model against plain vectorised NumPy models of the same link.

    python tools/bench_sweep.py [--symbols 5e8] [--rounds 3] [--branches]

There are two models, both in single precision. The general one works from a design's table, so that like
the sweep it serves any code. The other is written out by hand for TE-CIOD with 4 relays alone. They and the
sweep on one and two workers take turns, and each keeps its best rate. Peak memory is that of the largest
process, at the budget and at ten times it. Run it on an idle machine. Exits with 1 unless the error rates
agree, one worker is 15 times the general model, two are 1.8 times one, and memory grows by under 5 %.

--branches times the fast model of direct, repetition and best-relay instead, in CPU time on one core. Its
NumPy rivals are one that sends each symbol through every relay, and one that takes the kernel's own short
cut through the combined SNR. Exits with 1 unless all match the closed form and it is 10 times the first.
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

from teflow._jit import Array
from teflow.codes import make_constellation, make_design, relay_gain
from teflow.protocols import branch_model, closed_forms
from teflow.protocols.branches import Branches

FLOWGRAPH = Path(__file__).parents[1] / "flowgraphs/paper.toml"
POWER_DB = 25
DESIGN = make_design("te-ciod", 4)
QAM8 = make_constellation("qam8", DESIGN.default_rotation_deg)
P1, P2 = 10 ** (POWER_DB / 10) / 2, 10 ** (POWER_DB / 10) / (2 * DESIGN.relays)
CHUNK, CHUNKS = 8192, 128  # of codewords
SPEED_UP, TWO_CORES, MEMORY_GROWTH = 15, 1.8, 1.05
QPSK, BRANCH_SPEED_UP = make_constellation("qpsk"), 10
BRANCHES = {
    "direct": Branches(direct=10),
    "repetition": Branches(((10, 10),) * 4),
    "best-relay": Branches(((10, 10),) * 4, select=True),
}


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


def qpsk_errors(labels: Array, heard: Array) -> int:
    return int(np.count_nonzero((heard.real > 0) * np.uint8(2) + (heard.imag > 0) != labels))


def relayed_errors(branches: Branches, rng: np.random.Generator, count: int) -> int:
    """Each symbol through every hop that carries it, and then combined."""
    normals, labels = partial(draw_normals, rng, count), rng.integers(4, size=count, dtype=np.uint8)
    sent, combined = QPSK.points[labels], np.zeros(count, np.complex64)
    if branches.direct:
        channel = math.sqrt(branches.direct) * normals()
        combined += channel.conj() * (channel * sent + normals())
    if branches.hops:
        first, second = np.array(branches.hops, np.float32).T[:, :, None]
        h, g = np.sqrt(first) * normals(len(first)), np.sqrt(second / (first + 1)) * normals(len(first))
        if branches.select:
            forwarded = g.real**2 + g.imag**2
            best = ((h.real**2 + h.imag**2) * forwarded / (1 + forwarded)).argmax(0)[None]
            h, g = (np.take_along_axis(each, best, 0) for each in (h, g))
        heard = g * (h * sent + normals(len(h))) + normals(len(h))
        combined += ((h * g).conj() * heard * (1 / (1 + g.real**2 + g.imag**2))).sum(0)
    return qpsk_errors(labels, combined)


def short_cut_errors(branches: Branches, rng: np.random.Generator, count: int) -> int:
    labels, snr = rng.integers(4, size=count, dtype=np.uint8), np.zeros(count, np.float32)
    if branches.hops:
        first, second = np.array(branches.hops, np.float32).T[:, :, None]
        h, g = rng.standard_exponential((2, len(first), count), np.float32)
        each = first * h * g / (g + (first + 1) / second)
        snr += each.max(0) if branches.select else each.sum(0)
    if branches.direct:
        snr += branches.direct * rng.standard_exponential(count, np.float32)
    return qpsk_errors(labels, np.sqrt(snr) * QPSK.points[labels] + draw_normals(rng, count))


def run_numpy(model: Callable[[np.random.Generator, int], int], each: int = DESIGN.symbols) -> Run:
    rng, start = np.random.default_rng(0), time.process_time()
    errors = sum(model(rng, CHUNK) for _ in range(CHUNKS))
    symbols = each * CHUNK * CHUNKS
    return Run(symbols / (time.process_time() - start), errors / symbols)


def run_kernel(branches: Branches) -> Run:
    symbols, start = 10 * CHUNK * CHUNKS, time.process_time()
    errors = branch_model.count_errors(branches, QPSK, np.uint64(1), 0, symbols)[0, 0]
    return Run(symbols / (time.process_time() - start), errors / symbols)


def time_branches(rounds: int) -> bool:
    passed = True
    for name, branches in BRANCHES.items():
        rivals = [
            partial(run_numpy, partial(model, branches), 1) for model in (relayed_errors, short_cut_errors)
        ]
        turns = [[run() for run in (partial(run_kernel, branches), *rivals)] for _ in range(rounds)]
        best = [max(runs) for runs in zip(*turns, strict=True)]
        kernel, relayed, short_cut = (run.symbols_per_second for run in best)
        exact = closed_forms.error_rates(branches, QPSK)["ser"]
        print(
            f"{name:12}{kernel / 1e6:5.0f} M symbols/s: {kernel / relayed:4.1f} times NumPy,"
            f" {kernel / short_cut:4.1f} times NumPy with the short cut;"
            f" SER {', '.join(f'{run.ser:.3e}' for run in best)}, exactly {exact:.3e}"
        )
        passed &= all(math.isclose(run.ser, exact, rel_tol=0.04) for run in best)
        passed &= kernel >= BRANCH_SPEED_UP * relayed
    return passed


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
    parser.add_argument("--branches", action="store_true", help="time the other protocols' fast model")
    arguments = parser.parse_args()
    if arguments.branches:
        return 0 if time_branches(arguments.rounds) else 1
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
