"""What each defence is worth: the packets that cross the two outside airs with that one switched off.

    python tools/ablation.py [CASE ...] [--off DEFENCE ...] [--bursts N] [--seeds N] [--recordings FOLDER]

A CASE is as harder_air.py takes it. Every row meets the same fades, noise and interferers. It prints a Markdown table.
"""

import argparse
from pathlib import Path
from statistics import mean
from typing import get_args

import harder_air

from teflow.phy.frame.settings import Defence

CASES = {
    "tone": "strong-tone,power=25",
    "chirps": "strong-chirps,power=25",
    "pulses": "pulses,power=25",
    "image": "image_db=-22,power=40,constellation=qam32",
    "meters": "heard=meters,neighbour_db=10",
    "wmbus": "heard=wmbus,neighbour_db=10",
    "remote": "heard=remote,neighbour_db=10",
    "moving": "echoes,fading=jakes,doppler=40",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--off", nargs="+", default=["nothing", *get_args(Defence), "all"])
    parser.add_argument("--bursts", type=int, default=150)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--recordings", type=Path)
    args = parser.parse_args()
    harder_air.RECORDINGS = args.recordings
    print(f"| Switched off | {' | '.join(args.cases)} |\n|{'---|' * (1 + len(args.cases))}")
    for defence in args.off:
        key, seeds = "" if defence == "nothing" else f",defences_off={defence}", range(1, args.seeds + 1)
        shares = [
            mean(
                harder_air.measure(CASES.get(case, case) + key, args.bursts, seed=s)["intact"] for s in seeds
            )
            for case in args.cases
        ]
        name = f"`{defence}`" if key else defence
        print(f"| {name} | {' | '.join(f'{100 * share:.0f}' for share in shares)} |", flush=True)


if __name__ == "__main__":
    main()
