"""The delay of datagrams across virtual radios, paced by the wall clock, beside the schedule's own.

It first lets `teflow radio check` measure this host's turnaround and lead, into a calibration file of its own.
"""

import argparse
import json
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np
import psutil

import teflow
from teflow.scenario.scenario import bench_of, network_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--relays", type=int, default=1)
    parser.add_argument("--clock", choices=("reader", "wall"), default="wall", help="the radios' own")
    parser.add_argument("--unmeasured", action="store_true", help="use the settings of an unknown bench")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        keys = {
            "network.relays": options.relays,
            "radios.all.virtual.clock": options.clock,
            "calibration": f"{folder}/calibration.json",
        }
        if not options.unmeasured:
            subprocess.run(command(["radio", "check"], keys), stdout=sys.stderr, check=True)
        print(json.dumps(measure(keys, options.seconds), indent=2))


def command(words: list[str], keys: dict[str, Any]) -> list[str]:
    settings = [f"--set={key}={value}" for key, value in keys.items()]
    return [sys.executable, "-m", "teflow", *words, "virtual_radios", *settings]


def measure(keys: dict[str, Any], seconds: float) -> dict[str, Any]:
    scenario = teflow.load("virtual_radios", keys)
    network, bench = network_of(scenario), bench_of(scenario)
    assert network and bench
    schedule = network.schedule()
    # On average a datagram waits half a period for its burst.
    own_ms = 1e3 * (schedule.period / 2 + schedule.delay + schedule.phase2) / network.sample_rate

    with socket.socket(type=socket.SOCK_DGRAM) as ear, socket.socket(type=socket.SOCK_DGRAM) as holder:
        ear.bind(("127.0.0.1", 0))
        holder.bind(("127.0.0.1", 0))
        inlet = holder.getsockname()
        holder.close()
        words = ["run", "--json", f"--input=udp://{inlet[1]}", f"--output=udp://{ear.getsockname()[1]}"]
        with subprocess.Popen(command(words, keys), stdout=subprocess.PIPE) as run:
            try:
                while not exchange(ear, inlet, 1)[1] and run.poll() is None:
                    pass
                exchange(ear, inlet, 3)
                psutil.cpu_times_percent()
                sent, delays = exchange(ear, inlet, seconds)
                stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0)
            finally:
                run.send_signal(signal.SIGINT)
            blocks = json.loads(run.communicate()[0])["blocks"]
    median, worst = np.percentile(delays, [50, 99]) * 1e3
    transmitters = [each for each in blocks.values() if each.get("role") == "transmitter"]
    return {
        "sent": sent,
        "delivered": len(delays),
        "schedule_ms": own_ms,
        "median_ms": median,
        "p99_ms": worst,
        "beyond_schedule_ms": median - own_ms,
        "turnaround_ms": 1e3 * network.turnaround,
        "lead_ms": 1e3 * bench.pacing(network).get("lead", 0),
        **{key: sum(each.get(key, 0) for each in transmitters) for key in ("late", "skipped", "underflows")},
        "least_leads_ms": {each["node"]: each.get("least_lead_ms") for each in transmitters},
        "cpu_stolen_percent": stolen,
    }


def exchange(ear: socket.socket, inlet: tuple[str, int], seconds: float) -> tuple[int, list[float]]:
    """Send 100 bytes about every 20 ms, and time those that come back."""
    rng, began, sent, delays = np.random.default_rng(0), time.monotonic(), 0, []
    due = began
    while (now := time.monotonic()) < began + seconds + 0.5:
        if now >= due:
            if now < began + seconds:
                ear.sendto(struct.pack("d92x", now), inlet)
                sent += 1
            due = now + rng.uniform(0.01, 0.03)
        ear.settimeout(due - now)
        try:
            (left,) = struct.unpack_from("d", ear.recv(1000))
        except TimeoutError:
            continue
        if left >= began:
            delays.append(time.monotonic() - left)
    return sent, delays


if __name__ == "__main__":
    main()
