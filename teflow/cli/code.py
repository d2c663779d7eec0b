"""`teflow code`: a design, its rate and its properties."""

from typing import Annotated, Any

import typer

from teflow.cli.options import JsonFlag, print_json

# A wider table would wrap on any terminal.
_MOST_RELAYS_DRAWN = 16


def code(
    name: Annotated[
        str, typer.Argument(help="te-ciod, te-cod, te-cod-nonsquare, pciod, te-cuwd, or a design file.")
    ],
    relays: Annotated[
        int | None, typer.Option(help="Number of relays, from 1 to 64.", show_default="4, or the file's")
    ] = None,
    constellation: Annotated[
        str, typer.Option(help="bpsk, qpsk, psk8, psk16, qam8 to qam256, or a file of points.")
    ] = "qpsk",
    rotation_deg: Annotated[
        float | None, typer.Option(help="Rotation of the constellation.", show_default="the design's own")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a design, its rate and its properties."""
    from teflow.codes import analyse, make_constellation, make_design

    design = make_design(name, relays)
    points = make_constellation(
        constellation, design.default_rotation_deg if rotation_deg is None else rotation_deg
    )
    analysis = analyse(design, points)
    facts = {
        "code": design.name,
        "relays": design.relays,
        "constellation": points.name,
        "rotation_deg": points.rotation_deg,
        "symbols": design.symbols,
        "training": design.training,
        "phase1_uses": design.phase1_uses,
        "phase2_uses": design.phase2_uses,
        "rate": design.rate,
        "bits_per_use": design.rate * points.bits,
        "interleaved": design.interleaved,
        "precoder": None if design.mixing is None else design.mixing.tolist(),
        **vars(analysis),
        "reason": analysis.reason,
        "digest": design.digest,
        "entries": design.entries(),
    }
    if as_json:
        print_json(facts)
    else:
        typer.echo("\n".join(_describe(facts)))


def _describe(facts: dict[str, Any]) -> list[str]:
    uses = facts["phase1_uses"] + facts["phase2_uses"]
    rate, bits, size = facts["rate"], facts["bits_per_use"], facts["group_coordinates"]
    rows = {
        "Code": facts["code"],
        "Relays": facts["relays"],
        "Constellation": f"{facts['constellation']}, rotated by {facts['rotation_deg']:g}°",
        "Symbols per codeword": facts["symbols"],
        "Uses in phase 1": f"{facts['phase1_uses']} ({facts['training']} for training)",
        "Uses in phase 2": facts["phase2_uses"],
        "Rate": f"{facts['symbols']}/{uses} = {rate:.3f} symbols, {bits:.3f} bits per use",
        "Single-symbol decodable": _verdict(facts["single_symbol_decodable"], facts["why_not_ssd"]),
        "Groups": f"{facts['groups']}; the largest has {size} real coordinate{'s' * (size > 1)}"
        f" and {facts['group_candidates']} candidates",
        "Full diversity": _verdict(facts["full_diversity"], facts["why_not_diverse"]),
    }
    if facts["why_not_runnable"]:
        rows["Runs on teflow's decoder"] = _verdict(False, facts["why_not_runnable"])
    return [*(f"{label:<25}{value}" for label, value in rows.items()), "", *_draw(facts)]


def _verdict(holds: bool | None, reason: str | None) -> str:
    return "yes" if holds else f"{'unknown' if holds is None else 'no'}: {reason}"


def _draw(facts: dict[str, Any]) -> list[str]:
    if facts["relays"] > _MOST_RELAYS_DRAWN:
        return ["The design is too wide to draw; --json lists its entries."]
    lines = ["A row is a slot and a column is a relay:"]
    width = 4 + len(str(facts["symbols"]))
    for row in facts["entries"]:
        lines.append(
            "".join(f"{entry if entry[0] == '-' else ' ' + entry:<{width}}" for entry in row).rstrip()
        )
    if facts["precoder"]:
        lines.append("A precoder mixes the symbols first; --json lists it.")
    if facts["interleaved"]:
        lines.append(
            f"Variables x(m) and x(m+{facts['symbols'] // 2}) are symbols with their imaginary parts swapped."
        )
    return lines
