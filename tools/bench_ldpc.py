"""The LDPC codes against published curves, and against the convolutional code in loss and in speed.

    python tools/bench_ldpc.py [--json] [--only curves network speed] [--seeds 8]

curves   BPSK in white noise, with the reference's number of iterations. The loss is how much more Eb/N0 the decoder
         needs for the published block error rate, along the published curve's slope.
network  Packets lost by te_ciod_4, 1000 bursts for each seed. A seed gives both codes the same fades.
speed    The destination from IQ to checked packets, bursts back to back, with each code in turn on the same fades.
         A figure is the median of the rounds, in samples for each second of CPU time.
"""

import argparse
import json
import statistics
import time
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

import teflow
from teflow import Flowgraph, blocks
from teflow.blocks.modem.sounding import ARRIVAL
from teflow.phy.fec import ldpc

# Rate, length, iterations, and Eb/N0 in dB: block error rate, all for sum-product decoding.
PUBLISHED = [
    # AFF3CT's reference results, layered.
    ("5/6", 648, 10, {3.5: 8.62e-2, 4.0: 8.95e-3, 4.5: 4.76e-4}),
    ("5/6", 648, 40, {3.5: 6.53e-2, 4.0: 4.39e-3, 4.5: 1.24e-4}),
    # Read off a plot, to ±15 %.
    ("1/2", 1944, 20, {1.5: 5e-2, 1.75: 7e-3}),
    ("3/4", 1944, 20, {2.75: 2.3e-2, 3.0: 2.2e-3}),
]
ERRORS, MOST_WORDS, BATCH = 100, 400_000, 1000
BURSTS, TIMED_BURSTS, ROUNDS = 1000, 400, 7
SPEED_CASES: dict[str, dict[str, Any]] = {
    "qpsk, Rician, 30 dB": {
        "network.constellation": "qpsk",
        "channel.fading": "rician",
        "channel.rician_k_db": 15,
    },
    "qam8, Rayleigh, 30 dB": {},
    "qam8, Rayleigh, 25 dB": {"network.power_db": 25},
    "qam8, Rayleigh, 20 dB": {"network.power_db": 20},
}


def block_errors(
    rate: str, length: int, iterations: int, ebn0_db: float, words: int, rng: np.random.Generator
) -> int:
    code = ldpc.make_code(rate, length)
    messages = rng.integers(0, 2, (words, code.message_bits), np.uint8)
    mean = 4 * float(Fraction(rate)) * 10 ** (ebn0_db / 10)
    llrs = (2 * mean) ** 0.5 * rng.standard_normal((words, length), np.float32)
    llrs += mean * (1 - 2 * ldpc.encode(code, messages).astype(np.float32))
    odds, _ = ldpc.decode(code, llrs[:, None], iterations)
    return int(((odds[:, 0, : code.message_bits] < 1) != messages).any(axis=1).sum())


def curves(_: argparse.Namespace) -> list[dict[str, Any]]:
    rows, rng = [], np.random.default_rng(0)
    for rate, length, iterations, points in PUBLISHED:
        slopes = np.gradient(np.log(list(points.values())), list(points))
        for (ebn0_db, published), slope in zip(points.items(), slopes, strict=True):
            errors = words = 0
            while errors < ERRORS and words < MOST_WORDS:
                errors += block_errors(rate, length, iterations, ebn0_db, BATCH, rng)
                words += BATCH
            rows.append(
                {"rate": rate, "length": length, "iterations": iterations, "ebn0_db": ebn0_db}
                | {"published": published, "measured": errors / words, "errors": errors}
                | {"loss_db": float(np.log(published * words / errors) / slope)}
            )
    return rows


def network(options: argparse.Namespace) -> list[dict[str, Any]]:
    rows = []
    for fec, power_db in ("1/2", 22), ("ldpc-1/2", 20):
        lost, headers = [], 0
        for seed in range(options.seeds):
            keys = {"network.fec": fec, "network.power_db": power_db, "seed": seed}
            counts = teflow.load("te_ciod_4", keys).build(bursts=BURSTS).run()
            lost.append(BURSTS - counts["destination/packets"]["items_out"])
            headers += BURSTS - counts["destination/decoder"]["bursts"]
        rows.append(
            {"fec": fec, "power_db": power_db, "sent": BURSTS * options.seeds, "lost": sum(lost)}
            | {"without_header": headers, "by_seed": lost}
        )
    return rows


def timed_destination(keys: dict[str, Any]) -> Callable[[], float]:
    scenario = teflow.load("te_ciod_4", keys)
    graph, settings = scenario.build(bursts=TIMED_BURSTS), scenario.network
    graph.connect("data", sent := blocks.VectorSink())
    graph.connect("destination_noise", heard := blocks.VectorSink())
    graph.run()
    stream, length = heard.items, settings.schedule().phase2
    tags = teflow.run_block(blocks.Demodulator(settings.frame, 2), stream).tags
    samples = np.concatenate([stream[tag.value[0] :][:length] for tag in tags if tag.key == ARRIVAL])
    packets = {packet.tobytes() for packet in sent.items}

    def speed() -> float:
        graph = Flowgraph()
        graph.connect(blocks.VectorSource(samples), teflow.Destination(settings), got := blocks.VectorSink())
        began = time.process_time()
        graph.run()
        seconds = time.process_time() - began
        assert len(got.items) > 0.8 * TIMED_BURSTS and packets >= {packet.tobytes() for packet in got.items}
        return len(samples) / seconds

    return speed


def speed(_: argparse.Namespace) -> list[dict[str, Any]]:
    rows = []
    for case, keys in SPEED_CASES.items():
        both = [timed_destination(keys | {"network.fec": fec}) for fec in ("1/2", "ldpc-1/2")]
        rounds = [[each() for each in both] for _ in range(ROUNDS)]
        viterbi, ours = (statistics.median(each) / 1e6 for each in zip(*rounds, strict=True))
        ratio = statistics.median(second / first for first, second in rounds)
        rows.append({"case": case, "viterbi_msps": viterbi, "ldpc_msps": ours, "ratio": ratio})
    return rows


PARTS = {"curves": curves, "network": network, "speed": speed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=8, help="of the network")
    options, results = parser.parse_args(), {}
    for name in options.only:
        rows = results[name] = PARTS[name](options)
        if not options.json:
            for cells in (rows[0], *(row.values() for row in rows)):
                print(*(f"{each:.3g}" if isinstance(each, float) else each for each in cells), sep=" | ")
            print(flush=True)
    if options.json:
        print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
