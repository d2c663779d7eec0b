"""What `teflow radio check` finds out: first of each radio alone, and then of the host with all of them."""

from typing import Any

from teflow.network.settings import NetworkSettings
from teflow.testbed.host_timing import time_bursts, with_margin
from teflow.testbed.radios import Radio
from teflow.testbed.self_test import measure_lead, measure_reception, measure_transmission
from teflow.testbed.wiring import Bench

_LEAST_RATE_SHARE = 0.98
_PACKETS_ON_THE_BUS = 4  # as libhackrf keeps; without a clock, a radio cannot show how many it needs


def check_radio(radio: Radio, seconds: float, transmit: bool) -> dict[str, Any]:
    if radio.role == "source":
        found = measure_transmission(radio, seconds, transmit)
        return found | {"ok": not found.get("underflows")}
    found = measure_reception(radio, seconds)
    found["ok"] = (
        not found["gaps"] and found["sustained_rate"] > _LEAST_RATE_SHARE * radio.settings.sample_rate
    )
    if radio.role == "relay" and (transmit or radio.address):
        found["safe_lead"] = measure_lead(radio, transmit)
    return found


def check_host(
    bench: Bench, network: NetworkSettings, findings: dict[str, dict[str, Any]], seconds: float
) -> None:
    """Add the source's lead and each relay's turnaround to the radios' `findings`, and save them."""
    radios = [bench.radios[node] for node in findings if bench.radios[node].on_wall_clock]
    if network.duplex:  # an end's work depends on what it carries, so only relays can be timed
        radios = [radio for radio in radios if radio.node in network.relay_names]
    if all(radio.role == "destination" for radio in radios):
        return
    period = network.schedule().period
    for node, longest in time_bursts(radios, network, seconds).items():
        radio, found = bench.radios[node], findings[node]
        settings, found["slowest_burst"] = radio.settings, longest
        if radio.role == "relay":
            found["turnaround"] = with_margin(longest, max(settings.least_lead, found.get("safe_lead", 0)))
            bench.calibrations.save_timing("turnarounds", radio.identity, period, found["turnaround"])
        elif settings.profile.clock_runs_alone or "mtu" in found:
            on_the_bus = 0 if settings.profile.clock_runs_alone else _PACKETS_ON_THE_BUS * found["mtu"]
            found["lead"] = with_margin(longest, settings.least_lead + on_the_bus / settings.sample_rate)
            bench.calibrations.save_timing("leads", radio.identity, period, found["lead"])
