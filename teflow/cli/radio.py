"""teflow radio list | doctor | check | calibrate"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from teflow.cli.options import (
    FlowgraphFile,
    JsonFlag,
    Overrides,
    TransmitFlag,
    VirtualFlag,
    load_scenario,
    print_json,
)
from teflow.errors import InputError, RunError

if TYPE_CHECKING:
    from teflow.network.bench import Radio
    from teflow.network.scenario import Scenario

app = typer.Typer(help="Find, check and calibrate radios.", rich_markup_mode=None)
Nodes = Annotated[list[str] | None, typer.Option("--node", help="Only this node's radio; may be repeated.")]
WithVirtual = Annotated[
    bool, typer.Option("--virtual", help="Look at the virtual driver, building it if needed.")
]


@app.command("list")
def list_(as_json: JsonFlag = False) -> None:
    """List the radios that SoapySDR finds."""
    from teflow.radio.diagnosis import list_radios

    radios = list_radios()
    if as_json:
        print_json({"radios": radios})
    else:
        typer.echo(
            "\n\n".join(map(_lines, radios)) or "No radio was found; `teflow radio doctor` may tell why."
        )


@app.command()
def doctor(virtual: WithVirtual = False, as_json: JsonFlag = False) -> None:
    """Check SoapySDR's binding and drivers, and say how to mend them."""
    from teflow.radio.diagnosis import diagnose
    from teflow.radio.virtual import build_module

    findings = diagnose(build_module() if virtual else None)
    if as_json:
        print_json(findings)
    else:
        typer.echo(_lines(findings))
    raise typer.Exit(0 if findings["ok"] else 1)


@app.command()
def check(
    file: FlowgraphFile,
    nodes: Nodes = None,
    seconds: Annotated[float, typer.Option(min=0.01, max=3600, help="How long to receive.")] = 3.0,
    overrides: Overrides = None,
    transmit: TransmitFlag = False,
    virtual: VirtualFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure each receiver's sustained rate and timestamps, and with --transmit each relay's shortest safe lead."""
    from teflow.network.checkup import measure_lead, measure_reception

    findings: dict[str, dict[str, Any]] = {}
    for radio in _chosen(load_scenario(file, overrides, virtual=virtual), nodes, ("relay", "destination")):
        found = findings[radio.node] = measure_reception(radio, seconds)
        found["ok"] = not found["gaps"] and found["sustained_rate"] > 0.98 * radio.settings.sample_rate
        if radio.role == "relay" and (transmit or radio.address):
            found["safe_lead"] = measure_lead(radio, transmit)
        if not as_json:
            lead = f"; safe lead {found['safe_lead'] * 1e3:g} ms" if "safe_lead" in found else ""
            typer.echo(
                f"{radio.node}: {found['sustained_rate'] / 1e6:.3f} MS/s sustained;"
                f" {'hardware' if found['timestamps'] else 'no'} timestamps;"
                f" {found['lost_samples']} samples lost in {found['gaps']} gaps{lead}"
            )
    if as_json:
        print_json({"radios": findings})
    if failed := [node for node, found in findings.items() if not found["ok"]]:
        raise RunError(
            f"{', '.join(failed)} did not keep up; lower network.sample_rate, or use another USB port"
        )


@app.command()
def calibrate(
    file: FlowgraphFile,
    nodes: Nodes = None,
    overrides: Overrides = None,
    transmit: TransmitFlag = False,
    virtual: VirtualFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure and save each relay's latency. Its transmitter must reach its own receiver."""
    from teflow.network.checkup import measure_latency
    from teflow.radio.calibration import Calibrations

    scenario = load_scenario(file, overrides, virtual=virtual)
    store, latencies = Calibrations(scenario.calibration), {}
    for radio in _chosen(scenario, nodes, ("relay",)):
        latencies[radio.node] = latency = measure_latency(radio, transmit)
        store.save(radio.identity, latency)
        if not as_json:
            typer.echo(f"{radio.node}: {latency:.2f} samples, saved in {store.path}")
    if as_json:
        print_json({"latencies": latencies, "path": str(store.path)})


def _chosen(scenario: "Scenario", nodes: list[str] | None, roles: tuple[str, ...]) -> list["Radio"]:
    from teflow.errors import check_names
    from teflow.network.scenario import bench_of

    bench = bench_of(scenario)
    if bench is None:
        raise InputError("the flowgraph has no [radios] tables; add them, or try --virtual")
    radios = {node: radio for node, radio in bench.radios.items() if radio.role in roles}
    check_names(f"--node takes a {' or '.join(roles)}", nodes or [], list(radios))
    return [radios[node] for node in nodes or radios]


def _lines(facts: dict[str, Any]) -> str:
    lines = []
    for key, value in facts.items():
        entries = [f"{name}: {each}" for name, each in value.items()] if isinstance(value, dict) else value
        for index, entry in enumerate((entries or ["none"]) if isinstance(entries, list) else [entries]):
            text = (
                ", ".join(f"{name} {each}" for name, each in entry.items() if each)
                if isinstance(entry, dict)
                else entry
            )
            lines.append(f"{key.replace('_', ' ') if index == 0 else '':16}{text}")
    return "\n".join(lines)
