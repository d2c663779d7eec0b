"""Runs that are ended at a moment which their counts decide, and what must then hold."""

import contextlib
import csv
import json
import os
import random
import re
import signal
import subprocess
import time

from support import COMMAND, HELPERS

from teflow import Block, In, Out

CLEAN = {"network.relays": 2, "network.power_db": 45, "channel.fading": "none"}
CLEAN_FLAGS = [each for key, value in CLEAN.items() for each in ("--set", f"{key}={value}")]
PATIENCE_SECONDS = 300


def moment(*seed):
    """After how many bursts."""
    return random.Random(repr(seed)).randrange(1, 80)


def until(condition, *runs):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        assert all(run.poll() is None for run in runs), [run.said() for run in runs]
        time.sleep(0.01)


class Dam(Block):
    """Passes so many items, and then takes no more."""

    input = In()
    output = Out()
    count: int
    hangs: bool = False

    def ready(self):
        self.wait_for()
        return self.hangs or self.output.sent < self.count

    def work(self, items):
        if self.output.sent >= self.count:
            time.sleep(1000)
        return items


class Run(subprocess.Popen):
    """A command in a process group of its own, as at a terminal."""

    def __init__(self, folder, *arguments, name="run", **pipes):
        self.folder, self._out, self._err = folder, folder / f"{name}.out", folder / f"{name}.err"
        path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(HELPERS)]))
        with self._out.open("w") as out, self._err.open("w") as err:
            super().__init__(
                [*COMMAND, "run", *map(str, arguments)],
                cwd=folder,
                env=os.environ | {"COLUMNS": "200", "PYTHONPATH": path},
                process_group=0,
                **{"stdout": out, "stderr": err} | pipes,
            )

    def __exit__(self, *error):
        if self.poll() is None:
            os.killpg(self.pid, signal.SIGKILL)
        with contextlib.suppress(BrokenPipeError):
            super().__exit__(*error)

    def printed(self):
        return self._out.read_text()

    def said(self):
        return self._err.read_text()

    def logged(self):
        """The numbers of the bursts in log.csv."""
        if not (log := self.folder / "log.csv").exists():
            return set()
        return {int(row["burst"]) for row in csv.DictReader(log.read_text().rpartition("\n")[0].splitlines())}

    def await_bursts(self, count):
        until(lambda: len(self.logged()) >= count, self)

    def ctrl_c(self):
        os.killpg(self.pid, signal.SIGINT)

    def status(self):
        return self.wait(PATIENCE_SECONDS)

    def counts(self):
        """Sent, received, intact, cut off and kbit/s, from the summary or from the JSON."""
        if (text := self.printed()).startswith("{"):
            result = json.loads(text)
            keys = ("bursts_sent", "bursts_received", "packets_received", "bursts_cut_off")
            return (*(result[key] for key in keys), round((result["goodput"] or 0) / 1e3))
        line = r"(\d+) sent, (\d+) received, (\d+) intact(?:, (\d+) cut off under way)?(?:; goodput (\d+))?"
        return tuple(int(each or 0) for each in re.search(line, text or self.said()).groups())


def saved_state(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text())[1])["state"]


def counts_of(state):
    """The same five, from the dashboard's state."""
    total = state["total"]
    intact, goodput = total["packets"] - total["packet_errors"], round((state["goodput"][0] or 0) / 1e3)
    return total["bursts"] + state["cut_off"], total["bursts_received"], intact, state["cut_off"], goodput
