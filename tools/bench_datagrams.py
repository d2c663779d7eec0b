"""The delay of datagrams across virtual radios, paced by the wall clock, beside the schedule's own."""

import argparse
import json
import socket
import struct
import subprocess
import sys
import time

import numpy as np

import teflow


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--relays", type=int, default=1)
    parser.add_argument("--clock", choices=("reader", "wall"), default="wall", help="the radios' own")
    options = parser.parse_args()
    keys = {"network.relays": options.relays}
    network = teflow.load("virtual_radios", keys).network
    assert network
    schedule = network.schedule()
    # On average a datagram waits half a period for its burst.
    own_ms = 1e3 * (schedule.period / 2 + schedule.delay + schedule.phase2) / network.sample_rate

    with socket.socket(type=socket.SOCK_DGRAM) as ear, socket.socket(type=socket.SOCK_DGRAM) as holder:
        ear.bind(("127.0.0.1", 0))
        holder.bind(("127.0.0.1", 0))
        inlet = holder.getsockname()
        holder.close()
        command = [sys.executable, "-m", "teflow", "run", "virtual_radios"]
        command += ["--input", f"udp://{inlet[1]}", "--output", f"udp://{ear.getsockname()[1]}"]
        command += [
            "--set",
            f"network.relays={options.relays}",
            "--set",
            f"radios.all.virtual.clock={options.clock}",
        ]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
            try:
                while not exchange(ear, inlet, 1)[1] and run.poll() is None:
                    pass
                exchange(ear, inlet, 3)
                sent, delays = exchange(ear, inlet, options.seconds)
            finally:
                run.terminate()
    median, worst = np.percentile(delays, [50, 99]) * 1e3
    figures = {"sent": sent, "delivered": len(delays), "schedule_ms": own_ms, "median_ms": median}
    print(json.dumps(figures | {"p99_ms": worst, "beyond_schedule_ms": median - own_ms}, indent=2))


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
