"""What a figure can show, and the rates and energies that make curves comparable."""

import math
from collections.abc import Iterable
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from teflow._support.units import DECIBELS, parse_quantity
from teflow.blocks.types import Decibels
from teflow.errors import InputError
from teflow.network.settings import NetworkSettings

POWER = "network.power_db"
POSITION = "channel.relay_position"
CURVE = "curve"
"""The key that names a comparison's curves."""
Measure = Literal["ser", "ber", "per", "coded_per", "goodput", "outage"]
MEASURES = {
    "ser": "Symbol error rate",
    "ber": "Bit error rate before FEC",
    "per": "Packet error rate before FEC",
    "coded_per": "Packet error rate after FEC",
    "goodput": "Goodput",
    "outage": "Outage probability",
}
AFTER_FEC = ("coded_per", "goodput")
ENERGIES = ("eb_n0_db", "coded_eb_n0_db")


def energies_db(network: NetworkSettings) -> dict[str, float]:
    """What all nodes together send for each bit, over the noise density. Preambles and pilots are left out."""
    frame, share = network.frame, network.source_share
    bits = frame.payload_constellation.bits
    source_uses = frame.design.phase1_uses / (frame.design.symbols * bits)
    relay_uses = 1 / network.bits_per_use - source_uses
    energy = network.power_db + 10 * math.log10(share * source_uses + (1 - share) * relay_uses)
    code_rate = 8 * frame.packets.payload_bytes / (math.prod(frame.label_shape) * bits)
    return {"eb_n0_db": energy, "coded_eb_n0_db": energy - 10 * math.log10(code_rate)}


def read_energy(key: str, value: Any) -> float:
    try:
        level = float(parse_quantity(value, DECIBELS)) if isinstance(value, str) else value
        return TypeAdapter(Decibels).validate_python(level, strict=True)
    except (ValidationError, ValueError):
        raise InputError(f"{key}: {value!r:.60} is not a level from -200 to 200 dB") from None


def describe_rates(rates: Iterable[float]) -> str:
    low, *others = sorted(set(rates))
    text = f"{low:.3g} to {others[-1]:.3g}" if others else f"{low:.3g}"
    return f"{text} bit{'s' * (text != '1')}/use"
