"""What several test files share."""

import contextlib
import csv
import json
import re
import shlex
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from teflow import Block, In, Out, TeflowWarning, load
from teflow._jit.compiling import NOTICE
from teflow.network.result import Result

HELPERS = Path(__file__).parent
ROOT = HELPERS.parents[1]
SYSTEM_PYTHON = "/usr/bin/python3"
COMMAND = [sys.executable, "-m", "teflow"]


class Slow(Block):
    """Copies its input, after a pause in each call."""

    input = In()
    output = Out()
    pause_seconds: float = 0.0

    def work(self, items):
        if self.pause_seconds:
            time.sleep(self.pause_seconds)
        return items


def teflow(*arguments, **options):
    """Run the command line as a user would. The notice of a long compile, which a cold cache brings, is left out."""
    options.setdefault("cwd", ROOT)
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    done.stderr = done.stderr.replace(f"{NOTICE}\n", "")
    return done


@contextlib.contextmanager
def started(command, **options):
    """A process that is killed on leaving. Popen alone would wait for it, even after the test's timeout."""
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def teflow_json(*arguments, **options):
    done = teflow(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def listings(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def follow_tutorial(page, folder):
    """Save its listings and run its commands. Returns each with what it printed."""
    for listing in listings(page, "(?:python|toml)"):
        (folder / listing.split()[1]).write_text(listing, encoding="utf-8")
    steps = []
    for line in "".join(listings(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        command = [sys.executable, *([] if program == "python" else ["-m", program]), *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, line + done.stdout + done.stderr
        assert "peak_db" not in line or '"peak_db": -6.0' in done.stdout
        steps.append((line, done.stdout))
    return steps


def assert_refused(done, *words):
    """Exit 2, and one line that holds the words."""
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    for word in words:
        assert word in done.stderr


def simulate(flowgraph, bursts=None, seed=0, channel=None, files=(), **network):
    """Run a bundled flowgraph's blocks on this thread."""
    overrides = {f"network.{key}": value for key, value in network.items()} | {"seed": seed}
    scenario = load(
        flowgraph, overrides | {f"channel.{key}": value for key, value in (channel or {}).items()}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TeflowWarning)
        graph = scenario.build(*files, bursts=bursts)
    return Result(scenario.network, seed, graph.run(), 0.0)


def reference_points():
    """(network keys, SER, standard error) from an independent NumPy model of the paper's link."""
    with (ROOT / "tests/data/reference_ser.csv").open() as file:
        for row in csv.DictReader(file):
            keys = {key: row[key] for key in ("code", "constellation", "relay_gain")}
            keys |= {"relays": int(row["relays"]), "power_db": float(row["power_db"])}
            if row["rotation_deg"]:
                keys["rotation_deg"] = float(row["rotation_deg"])
            yield keys, float(row["ser"]), float(row["std_error"])


def point_name(point):
    return "-".join(map(str, point[0].values()))


def noise(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def power(samples):
    return float(np.mean(np.abs(samples) ** 2))


def decibels(ratio):
    return 10 * np.log10(ratio)


def random_file(path, size):
    path.write_bytes(np.random.default_rng(size).bytes(size))
    return path
