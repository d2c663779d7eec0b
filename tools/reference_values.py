"""Compute the tests' reference values again, from the models that share no code with teflow.

    python tools/reference_values.py [reference_ser] [rival_ser] [research]

Each row of a table in tests/data names its case and its draws, so a new case is a new row with no result.
reference_ser takes about ten minutes, research one, and rival_ser some seconds.
"""

import argparse
import csv
import math
from pathlib import Path
from typing import Any

import numpy as np
import reference_model
import research_model
import rival_model

DATA = Path(__file__).parents[1] / "tests/data"
Row = dict[str, str]


def reference_ser(row: Row) -> Row:
    ser, error = reference_model.ser(
        row["code"],
        int(row["relays"]),
        row["constellation"],
        float(row["power_db"]),
        int(row["draws"]),
        row["relay_gain"] == "literal",
        float(row["rotation_deg"]) if row["rotation_deg"] else None,
    )
    return row | {"ser": f"{ser:.4e}", "std_error": f"{error:.1e}"}


def rival_ser(row: Row) -> Row:
    ser = rival_model.ser(
        row["scheme"], int(row["relays"]), int(row["points"]), float(row["power_db"]), int(row["draws"])
    )
    return row | {"ser": f"{ser:.4e}"}


def research(row: Row) -> Row:
    options = research_model.options(row["arguments"].split())
    case = (
        research_model.Design(options),
        options,
        10 ** (float(options.power) / 10),
        np.random.default_rng(1),
    )
    shares = np.concatenate([getattr(research_model, options.mode)(*case) for _ in range(int(row["rounds"]))])
    return row | {"rate": f"{shares.mean():.4e}", "std_error": f"{shares.std() / len(shares) ** 0.5:.1e}"}


def research_keys(arguments: str) -> dict[str, Any]:
    """What makes the flowgraph "paper" the case that research_model.py runs with these arguments."""
    options = research_model.options(arguments.split())
    keys = {
        "network.code": options.code,
        "network.relays": options.relays,
        "network.constellation": options.qam,
        "network.antennas": options.antennas,
        "network.relay_phase_error_deg": options.phase_error,
        "network.power_db": float(options.power),
    }
    if options.nakagami:
        return keys | {"channel.fading": "nakagami", "channel.nakagami_m": options.nakagami}
    if options.rician:
        return keys | {"channel.fading": "rician", "channel.rician_k_db": 10 * math.log10(options.rician)}
    return keys


TABLES = {"reference_ser": reference_ser, "rival_ser": rival_ser, "research": research}


def read(name: str) -> list[Row]:
    with (DATA / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", help="by default all")
    names = parser.parse_args().tables or list(TABLES)
    if unknown := set(names) - set(TABLES):
        parser.error(f"there is no table {min(unknown)}")
    for name in names:
        rows = [TABLES[name](row) for row in read(name)]
        with (DATA / f"{name}.csv").open("w") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


if __name__ == "__main__":
    main()
