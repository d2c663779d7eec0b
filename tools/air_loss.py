"""How far the air interface falls short of the paper's model, cause by cause.

    python tools/air_loss.py [--runs 24] [--only WORD]

Each run has its own seed, and so its own oscillators and delays. The loss is the extra power that the
paper's model could give up and still match the measured SER. Where the fades are flat, the same fades
also go through the paper's model, and their luck is taken out; that narrows the interval, without bias.
Another protocol is held against its own ideal curve, on the same fades.
"""

import argparse
import multiprocessing
from typing import Any

import numpy as np
from scipy import stats

import teflow

BURSTS = 250
SYNCHRONOUS = {"network.waveform": "symbol", "channel.ppm": 0}
IDEAL = SYNCHRONOUS | {"network.csi": "ideal"}
# Six paths over five samples, and links that differ by up to 1.5 on each hop: eight samples in all.
ECHOES = {"channel.taps_db": [0] * 6, "channel.max_delay": 1.5}
EIGHT = {"network.relays": 8, "network.constellation": "qpsk", "network.power_db": 18}
RIVAL = {"network.constellation": "qpsk", "network.power_db": 15}
BEST_RELAY = RIVAL | {"network.protocol": "best-relay", "network.feedback_delay": 1}
TWO = {"network.antennas": 2, "network.power_db": 21}
FOUR = {"network.antennas": 4, "network.power_db": 18}
CASES: dict[str, dict[str, Any]] = {
    "channel and noise estimation": SYNCHRONOUS,
    "+ OFDM, detection, timing, power control": {"channel.ppm": 0},
    "+ oscillators within ±20 ppm": {},
    "echoes over half the prefix": ECHOES,
    "nine equal paths, half the prefix on each hop": {"channel.taps_db": [0] * 9},
    "8 relays, qpsk, 18 dB": EIGHT,
    "8 relays, qpsk, 18 dB, echoes": EIGHT | ECHOES,
    "TE-COD, qam16": {"network.code": "te-cod", "network.constellation": "qam16"},
    "pciod, 8 relays, qam16": {
        "network.code": "pciod",
        "network.relays": 8,
        "network.constellation": "qam16",
    },
    "two antennas, 21 dB": TWO,
    "two antennas, 21 dB, echoes": TWO | ECHOES,
    "four antennas, 18 dB": FOUR,
    "four antennas, 18 dB, echoes": FOUR | ECHOES,
    "direct, qpsk, 20 dB": RIVAL | {"network.protocol": "direct", "network.power_db": 20},
    "repetition, qpsk, 13 dB": RIVAL | {"network.protocol": "repetition", "network.power_db": 13},
    "best-relay, qpsk, 15 dB, a new fade each burst": BEST_RELAY,
    "best-relay, qpsk, 15 dB, fades that last a run": BEST_RELAY | {"channel.fading": "none"},
    "decode-forward, qpsk, 15 dB": RIVAL | {"network.protocol": "decode-forward", "network.fec": "1/2"},
    "phase noise of 2 Hz linewidth": {"channel.linewidth_hz": 2},
    "Doppler of 20 Hz": {"channel.doppler_hz": 20},
    "DC at +20 dB, IQ 0.2 dB and 1°, 8 bits": {
        "channel.dc_db": 20,
        "channel.iq_gain_db": 0.2,
        "channel.iq_phase_deg": 1,
        "channel.adc_bits": 8,
        "channel.noise_dbfs": -38,
    },
}


def ser(keys: dict[str, Any]) -> float:
    if keys.get("channel.fading") == "none":
        losses = -10 * np.log10(np.random.default_rng(keys["seed"]).exponential(size=(2, 4)))
        keys |= {
            f"channel.links.{'hg'[hop]}{k + 1}.loss_db": float(db) for (hop, k), db in np.ndenumerate(losses)
        }
    graph = teflow.load("te_ciod_4", keys).build(bursts=BURSTS)
    counts = graph.run()["counter"]
    return counts["symbol_errors"] / counts["symbols"]


def measure(pool: Any, case: dict[str, Any], runs: int) -> str:
    keys = {"network.power_db": 25, "network.fec": "none"} | case
    ideal = {key: value for key, value in keys.items() if key.startswith("network")} | IDEAL

    def rates(settings: dict[str, Any], count: int) -> np.ndarray:
        return np.array(pool.map(ser, [settings | {"seed": seed} for seed in range(count)], 1))

    losses = np.array([0, 1, 2.5])
    powers = keys["network.power_db"] - losses
    plain = measured = rates(keys, runs)
    if "network.protocol" in case:  # what these do depends on how long a fade lasts
        curves = [rates(keys | IDEAL | {"network.power_db": p}, runs) for p in powers]
        curve = np.mean(curves, axis=1).tolist()
        measured = plain - curves[0] + curve[0]
    else:
        curve = [
            rates(ideal | {"channel.redraw": "codeword", "network.power_db": p}, 4).mean() for p in powers
        ]
        if "channel.taps_db" not in case and "channel.doppler_hz" not in case:
            measured = plain - rates(ideal, runs) + curve[0]
    spread = stats.t.ppf(0.975, runs - 1) * stats.sem(measured)
    loss = np.polynomial.Polynomial.fit(np.log(curve), losses, 2)
    middle, high = loss(np.log([measured.mean(), measured.mean() + spread]))
    return f"{plain.mean():.2e} | {curve[0]:.2e} | {middle:.2f} ± {high - middle:.2f} dB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=24, help=f"of {BURSTS} bursts each")
    parser.add_argument("--only", default="", help="cases whose name holds this")
    options = parser.parse_args()
    print("| Case | SER | Ideal SER | Loss |\n|---|---|---|---|")
    with multiprocessing.Pool() as pool:
        for name, case in CASES.items():
            if options.only in name:
                print(f"| {name} | {measure(pool, case, options.runs)} |", flush=True)


if __name__ == "__main__":
    main()
