"""Runs a network as processes, and checks that no node's memory, threads or descriptors grow.

The first fifth of the run is warm-up. `first` and `last` are medians over the first and last quarter of the
rest, so a queue that is full for a moment does not count. Exits with 1 if anything grew.
"""

import argparse
import os
import statistics
import sys
import time
from collections import defaultdict
from typing import Any

import psutil

import teflow
from teflow import blocks
from teflow.launching.launcher import Session

ENDLESS = (1 << 32) - 1
ALLOWED_GROWTH = {"MiB": 4.0, "threads": 0, "descriptors": 0}  # an allocator's heap settles slowly


class Pid(blocks.VectorSource):
    """Tells which process runs its node."""

    def report(self) -> dict[str, Any]:
        return {"pid": os.getpid()}


class Soak:
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.samples: dict[str, list[tuple[float, int, int]]] = defaultdict(list)
        self.bursts: list[int] = []
        self._began = self._due = 0.0

    def attach(self, graph: teflow.Flowgraph) -> None:
        for node in dict.fromkeys(graph.nodes.values()):
            pid = graph.add(Pid([0]), f"{node}_pid", node)
            graph.connect(pid, graph.add(blocks.NullSink(), f"{node}_pid_sink", node))

    def watch(self, session: Session) -> None:
        now = time.monotonic()
        if not self._began:
            self._began, self._due = now, now + self.seconds / 5
        if now > self._began + self.seconds:
            session.cancel()
        elif now >= self._due:
            self._due = now + min(1, self.seconds / 50)
            pids = {each["node"]: each["pid"] for each in session.statistics.values() if "pid" in each}
            self.bursts.append(session.statistics.get("counter", {}).get("bursts", 0))
            for node, pid in (pids | {"supervisor": os.getpid()}).items():
                process = psutil.Process(pid)
                self.samples[node].append(
                    (process.memory_info().rss / 2**20, process.num_threads(), process.num_fds())
                )

    def print_table(self) -> list[str]:
        """Returns what grew."""
        grown = []
        print(f"{'first / last / peak':20}" + "".join(f"{what:>24}" for what in ALLOWED_GROWTH))
        for node, samples in self.samples.items():
            cells, quarter = [], max(len(samples) // 4, 1)
            for (what, allowed), series in zip(
                ALLOWED_GROWTH.items(), zip(*samples, strict=True), strict=True
            ):
                first, last = (
                    statistics.median_low(series[:quarter]),
                    statistics.median_low(series[-quarter:]),
                )
                cells.append(" / ".join(f"{round(value, 1):g}" for value in (first, last, max(series))))
                if last > first + allowed:
                    grown.append(f"{node} ({what})")
            print(f"{node:20}" + "".join(f"{cell:>24}" for cell in cells))
        return grown


def main() -> str | None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--virtual", action="store_true", help="run on virtual radios")
    arguments = parser.parse_args()
    soak = Soak(60 * arguments.minutes)
    scenario = teflow.load("virtual_radios" if arguments.virtual else "te_ciod_4")
    try:
        scenario.run(bursts=ENDLESS, extend=soak.attach, watch=soak.watch)
    except (teflow.InputError, teflow.RunError) as error:
        return f"the run failed: {error}"
    if len(soak.bursts) < 8 or soak.bursts[-1] == soak.bursts[-len(soak.bursts) // 4]:
        return "too few bursts arrived to tell; give more --minutes"
    grown = soak.print_table()
    print(f"{soak.bursts[-1]:,} bursts in {arguments.minutes:g} minutes")
    return f"grew: {', '.join(grown)}" if grown else None


if __name__ == "__main__":
    sys.exit(main())
