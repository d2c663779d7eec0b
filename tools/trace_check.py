"""How well a trace predicts other schemes, and what tracing costs. docs/traces.md has the results."""

import argparse
import math
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import teflow

ECHOES = {
    "taps_db": [0, -3, -6],
    "tap_delays": [0, 2, 5],
    "links": {"h2": {"loss_db": 4}, "g3": {"loss_db": 6}},
}
ROOMS = {
    "flat, new in each burst": {},
    "flat, 2 Hz": {"doppler_hz": 2},
    "three paths, 3 Hz": ECHOES | {"doppler_hz": 3},
}
SCHEMES = {"te-cod": {"network.code": "te-cod"}, "best-relay": {"network.protocol": "best-relay"}}
TRACED_DB, ASKED_DB, STEP_DB = 40, 24, 1


def error_rate(scenario: teflow.Scenario, bursts: int, **keys: Path) -> float:
    return teflow.Result(scenario.network, 0, scenario.build(bursts=bursts, **keys).run(), 0).ser


def predict(folder: Path, bursts: int, constellation: str) -> None:
    """The gap in decibels is the ratio of two error rates, over the slope of the replayed curve."""
    print(f"{'room':26}{'scheme':12}{'in the room':>12}{'replayed':>12}{'gap, dB':>9}")
    for name, channel in ROOMS.items():
        network = {"constellation": constellation, "power_db": TRACED_DB}
        room = teflow.Scenario(network=network, channel={"ppm": 20} | channel)
        error_rate(room, bursts, trace=folder / "room.h5")
        copy = teflow.Scenario(network=network, channel={"ppm": 20, "trace": folder / "room.h5"})
        for scheme, keys in SCHEMES.items():
            real, replayed, louder = (
                error_rate(each.changed(keys | {"network.power_db": power}), bursts)
                for each, power in ((room, ASKED_DB), (copy, ASKED_DB), (copy, ASKED_DB + STEP_DB))
            )
            gap = STEP_DB * math.log(replayed / real) / math.log(replayed / louder)
            print(f"{name:26}{scheme:12}{real:12.3e}{replayed:12.3e}{gap:+9.2f}", flush=True)


def timed_run(bursts: int, *more: str) -> tuple[float, list[int]]:
    """Its seconds, and the memory of all its processes, once a second."""
    command = [sys.executable, "-m", "teflow", "run", "te_ciod_4", "--bursts", str(bursts), *more]
    began, sizes = time.perf_counter(), []
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as run:
        while True:
            try:
                if run.wait(1):
                    sys.exit("the run failed")
                return time.perf_counter() - began, sizes
            except psutil.TimeoutExpired:
                try:
                    sizes.append(sum(each.memory_info().rss for each in (run, *run.children())))
                except psutil.NoSuchProcess:
                    continue


def cost(folder: Path, bursts: int, rounds: int, more: list[str]) -> None:
    path, ratios = folder / "long.h5", []
    for _ in range(rounds):
        (plain, _), (traced, sizes) = timed_run(bursts, *more), timed_run(bursts, *more, f"--trace={path}")
        ratios.append(plain / traced)
    early, late = (statistics.median(part) / 2**20 for part in (sizes[len(sizes) // 10 :][:3], sizes[-4:-1]))
    print(f"speed: {statistics.median(ratios):.2f} of untraced, {bursts / traced:,.0f} bursts a second")
    print(f"memory: {early:,.0f} MiB after a tenth of the run, and {late:,.0f} MiB at its end")
    print(f"file: {path.stat().st_size / bursts:,.0f} bytes a burst")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["predict", "cost"])
    parser.add_argument("--bursts", type=int, default=10_000)
    parser.add_argument("--constellation", default="qam8")
    parser.add_argument("--rounds", type=int, default=3)
    options, more = parser.parse_known_args()  # the rest goes to `teflow run`
    with tempfile.TemporaryDirectory() as scratch:
        if options.what == "predict":
            predict(Path(scratch), options.bursts, options.constellation)
        else:
            cost(Path(scratch), options.bursts, options.rounds, more)
