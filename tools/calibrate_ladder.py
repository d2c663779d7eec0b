"""Measures the quality that each coding needs, for the table in teflow/traffic/rate_control.py.

    python tools/calibrate_ladder.py [CODING ...] [--bursts N] [--set KEY=VALUE ...]

Each coding crosses te_ciod_4 one way, at a power where many of its packets are lost. A logistic curve of a burst's
quality is fitted to the CRCs. `need` is its middle and `width` its scale, both in bits per symbol. `ms` is the CPU time
that decoding one of these marginal bursts takes. "header" stands for the header alone.
"""

import argparse
import time

import numpy as np

import teflow
from teflow.cli.options import parse_value, split_assignment
from teflow.phy.destination import Observation, PayloadReader, read_headers
from teflow.phy.frame.header import GOOD
from teflow.traffic.rate_control import burst_quality, ladder

PLANES = [f"destination/estimator.{plane}" for plane in Observation._fields]
DB_PER_BIT, SCOUTING_BURSTS = 3.0, 40


def trial(scenario: teflow.Scenario, header: bool, bursts: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Each burst's quality, whether it was intact, and the mean seconds of decoding."""
    frame, signals = scenario.network.frame, scenario.run(bursts=bursts, keep=PLANES).signals
    seen = Observation(*(np.asarray(signals[name]) for name in PLANES))
    started = time.process_time()
    if header:
        intact = read_headers(frame, seen)[1] == GOOD
    else:
        payload = PayloadReader(frame, soft=True, refines=True)(seen)
        intact = frame.packets.decode(payload.labels, payload.llrs)[1]
    seconds = (time.process_time() - started) / len(intact)
    return burst_quality(frame, seen.channel, seen.noise), intact, seconds


def fit(quality: np.ndarray, intact: np.ndarray) -> tuple[float, float]:
    """The most likely middle and scale of a logistic curve."""
    middles, scales = np.arange(0, 12, 0.01), np.geomspace(0.02, 1, 25)
    margins = (quality - middles[:, None]) * np.where(intact, 1, -1)
    costs = np.array([np.logaddexp(0, -margins / scale).sum(1) for scale in scales])
    scale, middle = np.unravel_index(costs.argmin(), costs.shape)
    return middles[middle], scales[scale]


def calibrate(scenario: teflow.Scenario, coding: str, bursts: int) -> str:
    points, fec = ("bpsk 1/2" if coding == "header" else coding).split()
    scenario = scenario.changed({"network.constellation": points, "network.fec": fec})
    codec = scenario.network.frame.packets
    bits = codec.rate * codec.shape[1]
    power, expected = 12 + 1.3 * DB_PER_BIT * bits, 0.2 + 1.25 * bits
    scouted = trial(scenario.changed({"network.power_db": power}), False, SCOUTING_BURSTS)[0]
    power += DB_PER_BIT * (expected - np.median(scouted))
    quality, intact, seconds = trial(
        scenario.changed({"network.power_db": power}), coding == "header", bursts
    )
    need, width = fit(quality, intact)
    return (
        f"{coding:16}{bits:6.2f}{need:7.2f}{width:7.2f}{1e3 * seconds:7.1f}{power:7.1f}{intact.mean():8.0%}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("codings", nargs="*")
    parser.add_argument("--bursts", type=int, default=300)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    changes = {key: parse_value(text) for key, text in (split_assignment(each, "--set") for each in args.set)}
    base = teflow.load("te_ciod_4").changed({"network.id": 1} | changes)
    print(f"{'coding':16}{'bits':>6}{'need':>7}{'width':>7}{'ms':>7}{'P, dB':>7}{'intact':>8}")
    for name in args.codings or ["header", *ladder(base.network.frame)]:
        print(calibrate(base, name, args.bursts), flush=True)
