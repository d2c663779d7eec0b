"""Which engine serves a point: a protocol's fast model where it holds, and else the blocks."""

from typing import Literal

from teflow.channel.fading import steady_share
from teflow.errors import InputError
from teflow.experiment.axes import AFTER_FEC, Measure
from teflow.protocols.branches import Losses
from teflow.protocols.fades import Fade, Fades
from teflow.protocols.protocol import Extension, Protocol, covers, has_fast_model
from teflow.scenario.scenario import Scenario

Engine = Literal["kernel", "importance", "blocks"]
EngineChoice = Literal["auto", "kernel", "importance", "blocks"]


def choose_engine(scenario: Scenario, wanted: str, plot: Measure) -> Engine:
    need, after_fec = beyond_the_model(scenario, wanted == "importance", plot == "outage"), plot in AFTER_FEC
    match wanted:
        case "auto":
            return "blocks" if need or after_fec else "kernel"
        case "kernel" | "importance" if need:
            raise InputError(f"the {wanted} engine simulates only the paper's model, which has {need}")
        case "kernel" | "importance" if after_fec:
            raise InputError(f"the {wanted} engine has no FEC; packets after FEC and goodput need the blocks")
        case "kernel" | "importance" | "blocks":
            return wanted
    raise InputError(f"engine must be auto, kernel, importance or blocks, not {wanted!r}")


def beyond_the_model(scenario: Scenario, importance: bool = False, outage: bool = False) -> str | None:
    """What a scenario lacks for its protocol's fast model, and its closed form, to hold."""
    network, channel = scenario.network, scenario.channel
    assert network
    rules = rules_of(scenario)
    beyond = extensions_of(scenario)
    if outage:
        beyond["outage"] = "no count of outages"
    needs = {
        "network.duplex = false": not network.duplex,
        'network.waveform = "symbol"': network.waveform == "symbol",
        'network.csi = "ideal"': network.csi == "ideal",
        'a channel.fading other than "none"': all(
            channel.link(name).fading != "none" for name in ("", *channel.links)
        ),
        "no channel.trace": not channel.trace,
        'channel.redraw = "codeword"': channel.redraw == "codeword",
        "a protocol with a fast model of its own": has_fast_model(rules),
        **{need: covers(rules, name) for name, need in beyond.items()},
        "no silent relay, or changed or extra block": not (
            scenario.replace
            or network.silent_relays
            or scenario.blocks
            or scenario.connections
            or scenario.disconnect
        ),
    }
    lacking = next((need for need, met in needs.items() if not met), None)
    return lacking or rules.fast_model_needs(importance)


def extensions_of(scenario: Scenario) -> dict[Extension, str]:
    """Where a scenario goes beyond the paper's link, and the setting that would not."""
    assert scenario.network
    uses: dict[Extension, tuple[object, str]] = {
        "fading": (rules_of(scenario).fades, 'channel.fading = "rayleigh"'),
        "antennas": (scenario.network.antennas > 1, "network.antennas = 1"),
        "phase error": (scenario.network.relay_phase_error_deg, "network.relay_phase_error_deg = 0"),
    }
    return {name: setting for name, (used, setting) in uses.items() if used}


def rules_of(scenario: Scenario) -> Protocol:
    """The protocol, told how its links fade."""
    assert scenario.network

    def fade(name: str) -> Fade:
        link = scenario.channel.link(name)
        m = link.nakagami_m if link.fading == "nakagami" else 1.0
        return Fade(m, steady_share(link.fading, link.rician_k_db))

    rules, relays = scenario.network.rules, range(1, len(scenario.network.relay_names) + 1)
    first, second = (tuple(fade(f"{hop}{k}") for k in relays) for hop in "hg")
    if not (fades := Fades(first, second, fade("direct"))).are_rayleigh:
        rules.fades = fades
    return rules


def losses_of(scenario: Scenario) -> Losses:
    assert scenario.network
    return scenario.channel.losses(len(scenario.network.relay_names))
