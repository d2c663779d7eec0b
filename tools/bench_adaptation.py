"""How near network.adapt comes to the best fixed coding, and how soon it recovers from a drop in power.

    python tools/bench_adaptation.py goodput [--powers 15 20 ...] [--bursts N] [--seed S] [--set KEY=VALUE ...]
    python tools/bench_adaptation.py drop    [--powers 40 35 ...] [--runs N]   [--seed S] [--set KEY=VALUE ...]

Both run ip_link with test data in both directions, and count air time, so the host's speed does not matter.

goodput  The fixed codings meet the same fades and noise. The best is found by climbing through all LDPC codings of
         square QAM, in the order of their rates, until those on both sides are worse.
drop     Every link loses 15 dB at once. The link carries data again at the end of the longest pause in the
         destination's deliveries, among those that begin before half a second has passed.
"""

import argparse
import functools
from fractions import Fraction
from typing import Any

import numpy as np

import teflow
from teflow import Block, In, MessageIn, Out, blocks
from teflow.cli.options import parse_value, split_assignment
from teflow.network.result import Result

BITS = {"bpsk": 1, "qpsk": 2, "qam16": 4, "qam64": 6, "qam256": 8}
RATES = {
    f"{points} ldpc-{rate}": bits * Fraction(rate)
    for points, bits in BITS.items()
    for rate in ("1/2", "2/3", "3/4", "5/6")
}
FIXED = [next(each for each in RATES if RATES[each] == rate) for rate in sorted(set(RATES.values()))]
"""Of two with one rate, that with the smaller constellation."""
DROP_DB, DROP_AT, SECONDS_AFTER, PAUSE_BEGINS_WITHIN = 15, 1.5, 2.0, 0.5


def run(scenario: teflow.Scenario, bursts: int) -> Result:
    return Result(scenario.network, scenario.seed, scenario.build(bursts=bursts).run(), 0.0)


def fixed(scenario: teflow.Scenario, coding: str) -> teflow.Scenario:
    points, fec = coding.split()
    return scenario.changed({"network.adapt": False, "network.constellation": points, "network.fec": fec})


def best_fixed(scenario: teflow.Scenario, start: str, bursts: int) -> tuple[str, float]:
    goodput = functools.cache(lambda place: run(fixed(scenario, FIXED[place]), bursts).goodput)
    here = FIXED.index(start)
    while (best := max(range(max(0, here - 1), min(len(FIXED), here + 2)), key=goodput)) != here:
        here = best
    return FIXED[here], goodput(here)


class Drop(Block):
    """Turn the samples down from a `tick` on."""

    input = In(np.complex64)
    output = Out(np.complex64)
    tick: int

    def work(self, samples: np.ndarray) -> np.ndarray:
        later = self.input.tick + np.arange(len(samples)) >= self.tick
        return np.where(later, samples * np.float32(10 ** (-DROP_DB / 20)), samples)


class Deliveries(Block):
    """Note the bytes that a `link` on this thread has delivered, each time that it takes a turn."""

    turns = MessageIn()
    link: Any

    def start(self) -> None:
        self.log: list[tuple[float, int]] = []

    def on_turns(self, echo: int) -> None:
        now = (echo - self.link.turns.answer - self.link.turns.echo) / self.link.frame.sample_rate
        self.log.append((now, self.link.report()["link"]["bytes_delivered"]))


def recovery(scenario: teflow.Scenario) -> tuple[float, float]:
    """The seconds until data flows again, and the goodput from a second after the drop."""
    network = scenario.network
    drop = {"type": Drop, "tick": round(DROP_AT * network.sample_rate), "before": "*_noise"}
    bursts = round((DROP_AT + SECONDS_AFTER) * network.sample_rate / network.turns().period)
    graph = scenario.changed({"blocks.drop": drop}).build(bursts=bursts)
    link: blocks.LinkEnd = graph.blocks["destination/link"]
    graph.connect(link.echoes, (deliveries := graph.add(Deliveries(link), node="destination")).turns)
    graph.run()
    seconds, delivered = np.array(deliveries.log).T
    moments = np.append(seconds[1:][np.diff(delivered) > 0] - DROP_AT, SECONDS_AFTER)
    begins, ends = moments[:-1], moments[1:]
    pauses = np.where((ends > 0) & (begins < PAUSE_BEGINS_WITHIN), ends - begins, 0)
    late = np.diff(np.interp([DROP_AT + 1, DROP_AT + SECONDS_AFTER], seconds, delivered))[0]
    return ends[pauses.argmax()], 8 * late / (SECONDS_AFTER - 1)


def print_goodput(scenario: teflow.Scenario, bursts: int) -> None:
    forward = run(scenario, bursts).directions["forward"]
    coding, best = best_fixed(scenario, forward["coding"], bursts)
    print(
        f"P = {scenario.network.power_db:g} dB: adaptive {forward['goodput'] / 1e3:.0f} kbit/s,"
        f" {1 - forward['packets_received'] / forward['packets_sent']:.0%} of packets lost;"
        f" {coding} {best / 1e3:.0f} kbit/s; share {forward['goodput'] / best:.0%}",
        flush=True,
    )


def print_drop(scenario: teflow.Scenario, runs: int) -> None:
    trials = [recovery(scenario.changed({"seed": scenario.seed + each})) for each in range(runs)]
    (seconds, goodput), power = np.array(trials).T, scenario.network.power_db
    print(
        f"P = {power:g} to {power - DROP_DB:g} dB: data again after {np.median(seconds):.2f} s, at worst"
        f" {seconds.max():.2f} s; {goodput.mean() / 1e3:.0f} kbit/s in the next second",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=["goodput", "drop"])
    parser.add_argument("--powers", type=float, nargs="+")
    parser.add_argument("--bursts", type=int, default=1000)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    changes = {key: parse_value(text) for key, text in (split_assignment(each, "--set") for each in args.set)}
    base = teflow.load("ip_link").changed(changes | {"seed": args.seed})
    for level in args.powers or range(15 if args.measure == "goodput" else 25, 41, 5):
        if args.measure == "goodput":
            print_goodput(base.changed({"network.power_db": level}), args.bursts)
        else:
            print_drop(base.changed({"network.power_db": level}), args.runs)
