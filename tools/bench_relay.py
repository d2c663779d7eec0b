"""One relay in real time: its turnaround, and whether it keeps up.

    python tools/bench_relay.py [--rate 1e6] [--seconds 20] [--turnaround 0.04]

A virtual USRP that follows the wall clock plays a looped recording of the source to the relay. The
turnaround runs from the return of the read that held a burst's last sample to that burst being queued.
"""

import argparse
import json
from typing import Any

import psutil

import teflow
from teflow import blocks
from teflow.network.nodes import Relay, Source
from teflow.scenario.scenario import bench_of, rehearse
from teflow.testbed.self_test import RateMeter
from teflow.testbed.turnaround import read_size


def measure(
    rate: float, seconds: float, turnaround: float | None = None, unpaced: bool = False
) -> dict[str, Any]:
    keys = {"network.sample_rate": rate, "radios.all.virtual": {"clock": "reader" if unpaced else "wall"}}
    scenario = teflow.load(
        "virtual_radios", keys | ({"network.turnaround": turnaround} if turnaround else {})
    )
    rehearse(scenario)
    network, radio = scenario.network.for_radios(), bench_of(scenario).radios["relay1"]
    schedule = network.schedule()

    studio = teflow.Flowgraph()
    packets = blocks.PatternPackets(network.packets.payload_bytes, 10)
    air = blocks.FillGaps(), blocks.Gain(-10), blocks.Awgn(-55)
    studio.connect(packets, Source(network), *air, recording := blocks.VectorSink())
    studio.run()

    graph = teflow.Flowgraph()
    loop = blocks.VectorSource(recording.items[schedule.period :], repeat=True, sample_rate=rate)
    heard, sent = blocks.ToVirtualRadio(radio.address), blocks.FromVirtualRadio(radio.address, rate)
    for chain in ((loop, heard), (sent, blocks.NullSink())):
        graph.connect(*(graph.add(block, node="medium") for block in chain))
    graph.connect(
        blocks.RadioSource(radio.settings, read_size(network)),
        head := blocks.Head(round(rate * seconds)),
        Relay(network, 1),
        blocks.RadioSink(radio.settings, timed=True, gap=schedule.gap),
    )
    graph.connect(head, RateMeter())
    psutil.cpu_times_percent()
    statistics = teflow.launch(graph)
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0)  # by the host of a virtual machine
    figures = {"rate": rate, "gap_ms": 1e3 * schedule.gap / rate, "read_ms": 1e3 * read_size(network) / rate}
    figures["cpu_stolen_percent"] = stolen
    figures["sustained_rate"] = statistics["rate_meter"]["sustained_rate"]
    for block in ("radio_source", "radio_sink"):
        counters = ("calls", "items_in", "items_out", "seconds", "node")
        figures |= {key: value for key, value in statistics[block].items() if key not in counters}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rate", type=float, default=1e6)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--turnaround", type=float)
    parser.add_argument("--unpaced", action="store_true", help="as fast as it goes, so the CPU never idles")
    print(json.dumps(measure(**vars(parser.parse_args())), indent=2))


if __name__ == "__main__":
    main()
