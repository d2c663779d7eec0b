"""teflow radio list | doctor | scan | check | calibrate"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from teflow.cli.options import (
    FlowgraphFile,
    JsonFlag,
    Overrides,
    TransmitFlag,
    VirtualFlag,
    guard_outputs,
    load_scenario,
    print_json,
)
from teflow.errors import InputError, RunError, within

if TYPE_CHECKING:
    from teflow.scenario.scenario import Scenario
    from teflow.testbed.radios import Radio

app = typer.Typer(help="Find, check and calibrate radios, and scan the band.", rich_markup_mode=None)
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
    """Check SoapySDR, its drivers, USB permissions and firmware, and say how to mend them."""
    from teflow.radio.diagnosis import diagnose
    from teflow.radio.virtual import build_module

    findings = diagnose(build_module() if virtual else None)
    if as_json:
        print_json(findings)
    else:
        typer.echo("\n".join(_sentences(findings)))
    raise typer.Exit(0 if findings["ok"] else 1)


@app.command()
def scan(
    file: FlowgraphFile,
    node: Annotated[str, typer.Option(help="The node whose radio listens.")] = "destination",
    low: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="HZ", help="Such as 902MHz; by default two sample rates below the network."
        ),
    ] = None,
    high: Annotated[
        str | None,
        typer.Option(
            "--to", metavar="HZ", help="Such as 928MHz; by default two sample rates above the network."
        ),
    ] = None,
    seconds: Annotated[float, typer.Option(min=0.001, max=60, help="How long to listen at each step.")] = 0.3,
    plot: Annotated[
        Path | None, typer.Option(help="Also draw the band into this .png, .svg or .pdf.")
    ] = None,
    overrides: Overrides = None,
    virtual: VirtualFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Show who uses the band, and find its quietest frequency. Nothing is transmitted."""
    from teflow._support.files import check_writable
    from teflow.cli.band_chart import FORMATS, band_text, save_band_plot
    from teflow.network.medium import Medium
    from teflow.runtime import Flowgraph
    from teflow.scenario.validation import check_network
    from teflow.testbed import scanning

    if plot:
        if plot.suffix.lower() not in FORMATS:
            raise InputError(f"--plot takes a file that ends in {', '.join(FORMATS)}, not {plot}")
        check_writable(plot)
    scenario = load_scenario(file, overrides, virtual=virtual)
    guard_outputs(scenario, "--plot", plot)
    [radio] = _chosen(scenario, [node], ("relay", "destination"))
    network = scenario.network
    assert network
    check_network(network, scenario.channel)
    survey = scanning.scan(
        radio,
        Medium(Flowgraph(), network, scenario.channel, scenario.seed, has_epochs=False),
        _hertz("--from", low, network.frequency - 2 * network.sample_rate),
        _hertz("--to", high, network.frequency + 2 * network.sample_rate),
        _finite(seconds),
    )
    found = survey.summary(network.frequency)
    if plot:
        save_band_plot(found, network.sample_rate, plot)
    if as_json:
        print_json(found)
    else:
        typer.echo(band_text(found))


@app.command()
def check(
    file: FlowgraphFile,
    nodes: Nodes = None,
    seconds: Annotated[
        float, typer.Option(min=0.01, max=3600, help="How long each measurement takes.")
    ] = 3.0,
    overrides: Overrides = None,
    transmit: TransmitFlag = False,
    virtual: VirtualFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Try each radio, and save the turnaround and lead that this host needs. Only --transmit sends anything."""
    from teflow.scenario.scenario import bench_of
    from teflow.testbed import checkup

    scenario = load_scenario(file, overrides, virtual=virtual)
    radios = _chosen(scenario, nodes, ("source", "relay", "destination"))
    bench, network = bench_of(scenario), scenario.network
    assert bench and network
    findings: dict[str, dict[str, Any]] = {}
    for radio in radios:
        findings[radio.node] = checkup.check_radio(radio, _finite(seconds), transmit)
        if not as_json:
            typer.echo(f"{radio.node}: {_radio_text(findings[radio.node])}")
    if not (failed := [node for node, found in findings.items() if not found["ok"]]):
        checkup.check_host(bench, network, findings, seconds)
    if as_json:
        print_json({"radios": findings, "path": str(bench.calibrations.path)})
    elif lines := _host_lines(findings):
        typer.echo("\n".join([*lines, f"Saved in {bench.calibrations.path}."]))
    if failed:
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
    from teflow.radio.calibration import Calibrations
    from teflow.testbed.self_test import measure_latency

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
    from teflow.scenario.scenario import bench_of

    bench = bench_of(scenario)
    if bench is None:
        raise InputError("the flowgraph has no [radios] tables; add them, or try --virtual")
    radios = {node: radio for node, radio in bench.radios.items() if radio.role in roles}
    check_names(f"--node takes a {' or '.join(roles)}", nodes or [], list(radios))
    return [radios[node] for node in nodes or radios]


def _radio_text(found: dict[str, Any]) -> str:
    if "underflows" in found:
        return f"sent silence on port {found['tx_antenna']}; {found['underflows']} underflows"
    if "sustained_rate" not in found:
        return "it opens; add --transmit to have it send silence"
    lead = f"; safe lead {found['safe_lead'] * 1e3:g} ms" if "safe_lead" in found else ""
    levels = ["silent" if level is None else f"{level:.0f} dBFS" for level in found.get("levels_dbfs", [])]
    antennas = f" of {len(levels)} channels ({', '.join(levels)})" if levels else ""
    return (
        f"{found['sustained_rate'] / 1e6:.3f} MS/s sustained on port {found['rx_antenna']}{antennas};"
        f" {'hardware' if found['timestamps'] else 'no'} timestamps;"
        f" {found['lost_samples']} samples lost in {found['gaps']} gaps{lead}"
    )


def _host_lines(findings: dict[str, dict[str, Any]]) -> list[str]:
    return [
        f"{node}: its slowest burst took {1e3 * found['slowest_burst']:.1f} ms on this host,"
        f" so it needs a {key} of {1e3 * found[key]:.1f} ms"
        for node, found in findings.items()
        for key in ("lead", "turnaround")
        if key in found
    ]


def _finite(seconds: float) -> float:
    if math.isnan(seconds):
        raise InputError("--seconds takes a number, not nan")
    return seconds


def _hertz(flag: str, text: str | None, default: float) -> float:
    from teflow._support.units import HERTZ, parse_quantity

    with within(flag):
        hertz = default if text is None else float(parse_quantity(text, HERTZ))
    if text and 0 < hertz < 1e5:
        raise InputError(f"{flag}: {text} counts as hertz; if you mean megahertz, write {hertz:g}MHz")
    return hertz


def _sentences(findings: dict[str, Any]) -> list[str]:
    """The doctor's findings, and then what to do."""
    said = []
    if findings["binding"]:
        said.append(f"SoapySDR {findings['library']} works with Python {findings['python']}")
        if ready := [each["name"] for each in findings["profiles"] if each["installed"]]:
            said.append(f"drivers are installed for these profiles: {', '.join(ready)}")
    for radio in findings["usb"]:
        serial = f" with serial {radio['serial']}" if radio["serial"] else ""
        verdict = "cannot be used yet" if radio["remedies"] else "may be opened by you"
        said += [f"the {radio['title']}{serial} on USB port {radio['port']} {verdict}", *radio["notes"]]
    if not findings["usb"]:
        said.append("no radio that teflow knows is plugged into USB")
    if findings["ok"]:
        said.append("nothing needs mending")
    lines = [f"{sentence[0].upper()}{sentence[1:]}." for sentence in said]
    return lines + [f"To mend: {remedy}." for remedy in findings["remedies"]]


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
