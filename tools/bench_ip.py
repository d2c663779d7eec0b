"""Pings and a TCP transfer through `ip_link`, by the wall clock. Further arguments go to `teflow run`.

python tools/bench_ip.py
python tools/bench_ip.py --set network.relays=2 --set radios.all.profile=usrp --virtual
"""

import argparse
import json
import random
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
from ip_lab import IpLab


def described(trips: list[float], sent: int) -> dict[str, float]:
    return {
        "sent": sent,
        "returned": len(trips),
        "mean_ms": round(statistics.mean(trips)),
        "most_ms": max(trips),
    }


def cpu_seconds(pid: int) -> float:
    parent = psutil.Process(pid)
    return sum(sum(each.cpu_times()[:2]) for each in (parent, *parent.children(recursive=True)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--pings", type=int, default=100)
    parser.add_argument("--bytes", type=int, default=1_200_000, help="enough to outlast the pings")
    options, more = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        lab, path = IpLab(Path(folder), cleanup), Path(folder, "sent")
        path.write_bytes(random.Random(0).randbytes(options.bytes))
        lab.start("ip_link", *more)
        lab.configure()
        lab.await_answer()
        idle = described(lab.ping(options.pings), options.pings)
        began, used = time.monotonic(), cpu_seconds(pid := lab.nodes["all"].pid)
        transfer = lab.send(path)
        busy = described(lab.ping(options.pings), options.pings) | {"all_beside_tcp": transfer.poll() is None}
        speed = lab.received(transfer, path)
        cores = (cpu_seconds(pid) - used) / (time.monotonic() - began)
        result = lab.stop()
    forward = result["directions"]["forward"]
    tcp = {"kbit_s": round(speed / 1e3), "share_of_rate": round(speed / forward["rate"], 2)}
    late = sum(each.get("late", 0) + each.get("skipped", 0) for each in result["radios"].values())
    figures = {"idle": idle, "beside_tcp": busy, "tcp": tcp, "cores": round(cores, 2), "late_bursts": late}
    print(json.dumps(figures | {"directions": result["directions"]}, indent=2))


if __name__ == "__main__":
    main()
