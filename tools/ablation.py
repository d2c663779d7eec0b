"""What each defence is worth: the packets that cross the two outside airs with that one switched off.

    python tools/ablation.py [CASE ...] [--off DEFENCE ...] [--bursts N] [--seeds N] [--recordings FOLDER]

A CASE is as harder_air.py takes it. Every row meets the same fades, noise and interferers. It prints a Markdown table
of the packets that arrive intact, and in brackets the symbol errors before FEC, both in per cent.
"""

import argparse
from pathlib import Path
from statistics import mean
from typing import get_args

import harder_air

from teflow.phy.frame.settings import Defence

CASES = {
    "tone": "strong-tone,power=33,constellation=qam64,fec=3/4",
    "chirps": "weak-chirps,power=35,constellation=qam64",
    "pulses": "pulses,power=25",
    "image": "image_db=-22,power=40,constellation=qam64",
    "meters": "heard=meters,neighbour_db=10",
    "wmbus": "heard=wmbus,neighbour_db=10",
    "remote": "heard=remote,neighbour_db=10",
    "moving": "echoes,fading=jakes,doppler=40",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--off", nargs="+", default=["nothing", *get_args(Defence), "all"])
    parser.add_argument("--bursts", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--recordings", type=Path)
    args = parser.parse_args()
    harder_air.RECORDINGS = args.recordings
    print(f"| Switched off | {' | '.join(args.cases)} |\n|{'---|' * (1 + len(args.cases))}")
    for defence in args.off:
        key, seeds = "" if defence == "nothing" else f",defences_off={defence}", range(1, args.seeds + 1)
        cells = []
        for case in args.cases:
            runs = [harder_air.measure(CASES.get(case, case) + key, args.bursts, seed=seed) for seed in seeds]
            intact, ser = (100 * mean(run[figure] for run in runs) for figure in ("intact", "ser"))
            cells.append(f"{intact:.0f} ({ser:.1f})")
        print(f"| {f'`{defence}`' if key else defence} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
