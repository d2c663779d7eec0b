"""Time the fast models of other fades, antennas, phase errors and outage against research_model.py, which is NumPy.

    python tools/bench_research.py [--rounds 3] [--avx2]

The two take turns in one process, and each keeps its best CPU time. That model has no rivals, so they are sent through
their relays here, with its fades. Exits with 1 unless the rates agree and every fast model is ten times as fast.
"""

import argparse
import math
import sys
import time
from collections.abc import Callable

import cpu
import numpy as np
import research_model
from reference_values import research_keys

from teflow import load
from teflow._jit import Array
from teflow.experiment.engines import losses_of, rules_of

SPEED_UP = 10
CODEWORDS, NUMPY_CODEWORDS = 1_000_000, 100_000
CASES = [
    ("space-time", "ser 15 --nakagami 2"),
    ("space-time", "ser 14 --rician 5"),
    ("space-time", "ser 18 --phase-error 10"),
    ("space-time", "ser 14 --antennas 2"),
    ("space-time", "ser 12 --antennas 4"),
    ("space-time", "ser 12 --antennas 4 --nakagami 2 --phase-error 10"),
    ("space-time", "outage 18"),
    ("space-time", "outage 15 --nakagami 2"),
    ("repetition", "ser 10 --nakagami 2"),
    ("repetition", "ser 8 --rician 5 --antennas 2"),
]


def repetition(_: research_model.Design, a: argparse.Namespace, p: float, rng: np.random.Generator) -> Array:
    """Whether each QPSK symbol is wrong. With one relay in a slot, combining by g needs no whitening."""
    n, cn = 4000, research_model.cn
    h = research_model.fade(rng, a, n, a.relays, 1) * math.sqrt(p / 2)
    g = research_model.fade(rng, a, n, a.relays, a.antennas) * math.sqrt(p / (p + 2))
    sent = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])[rng.integers(4, size=n)]
    heard = g * (h * sent[:, None, None] / math.sqrt(2) + cn(rng, *h.shape)) + cn(rng, *g.shape)
    combined = ((h * g).conj() * heard / (1 + (abs(g) ** 2).sum(2, keepdims=True))).sum((1, 2))
    return (combined.real * sent.real < 0) | (combined.imag * sent.imag < 0)


def timed(run: Callable[[], float], codewords: int) -> tuple[float, float]:
    """Codewords a second, and the rate that was measured."""
    start = time.process_time()
    rate = run()
    return codewords / (time.process_time() - start), rate


def race(protocol: str, arguments: str, rounds: int) -> bool:
    options = research_model.options(arguments.split())
    scenario = load("paper", research_keys(arguments) | {"network.protocol": protocol})
    rules, losses, is_ser = rules_of(scenario), losses_of(scenario), options.mode == "ser"
    model = repetition if protocol == "repetition" else getattr(research_model, options.mode)
    case = (
        research_model.Design(options),
        options,
        10 ** (float(options.power) / 10),
        np.random.default_rng(0),
    )

    def ours(count: int = CODEWORDS) -> float:
        sums = (rules.count_errors if is_ser else rules.count_outages)(np.uint64(1), 0, count, False, losses)
        return sums.flat[0] / count / (rules.network.design.symbols if is_ser else 1)

    def theirs() -> float:
        return float(np.mean([model(*case).mean() for _ in range(calls)]))

    ours(1)  # compiles the kernel, if it is not yet cached
    calls = NUMPY_CODEWORDS // len(model(*case))
    turns = [(timed(ours, CODEWORDS), timed(theirs, NUMPY_CODEWORDS)) for _ in range(rounds)]
    (fast, rate), (slow, expected) = (max(runs) for runs in zip(*turns, strict=True))
    print(
        f"{protocol:11}{arguments:50}{fast / 1e6:5.1f} M codewords/s, {fast / slow:3.0f} times NumPy;"
        f" rates {rate:.2e} and {expected:.2e}",
        flush=True,
    )
    return fast >= SPEED_UP * slow and math.isclose(rate, expected, rel_tol=0.1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--avx2", action="store_true", help=cpu.AVX2_HELP)
    options = parser.parse_args()
    if options.avx2:
        cpu.keep_to_avx2()
    print(cpu.describe())
    failures = sum(not race(*case, options.rounds) for case in CASES)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
