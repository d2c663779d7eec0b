"""Keys and their values in words, for axes and legends. What comes back is Matplotlib's text, with $ around math."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from teflow._support import units
from teflow._support.settings import fold
from teflow.experiment.values import unit_of_key
from teflow.scenario.reading import key_steps


class Quantity(NamedTuple):
    """What a key stands for."""

    words: str
    symbol: str = ""
    """In TeX."""
    unit: str = ""
    counts: str = ""
    """The noun that a legend puts behind the number, as in "4 relays"."""


# By a key's last part. One that is not here is spelt out from its name. A unit here prevails over the key's.
_QUANTITIES = {
    "eb_n0_db": Quantity("energy per bit before FEC", "E_b/N_0"),
    "coded_eb_n0_db": Quantity("energy per delivered bit", "E_b/N_0"),
    "bits_per_use": Quantity("rate", unit="bits/use"),
    "curve": Quantity("scheme"),
    # [network]
    "relays": Quantity("number of relays", "K", counts="relay"),
    "antennas": Quantity("number of antennas at the destination", counts="antenna"),
    "power_db": Quantity("total power", "P"),
    "source_share": Quantity("source's share of the power"),
    "rotation_deg": Quantity("constellation rotation"),
    "alpha": Quantity("training symbol", r"\alpha"),
    "burst_codewords": Quantity("burst length", unit="codewords"),
    "fft_size": Quantity("FFT size", unit="carriers"),
    "prefix": Quantity("cyclic prefix"),
    "frequency": Quantity("carrier frequency"),
    "id": Quantity("network ID"),
    "max_doppler_hz": Quantity("Doppler shift provided for"),
    "relay_phase_error_deg": Quantity("RMS relay phase error"),
    "turnaround": Quantity("turnaround time"),
    "guard": Quantity("guard time", unit="samples"),
    "backoff_db": Quantity("back-off"),
    "power_window": Quantity("relays' power window", unit="bursts"),
    "redundancy": Quantity("repair packets per packet"),
    "pattern": Quantity("test pattern"),
    "silent_after": Quantity("relays' time to failure", unit="bursts"),
    "feedback_delay": Quantity("feedback delay", unit="bursts"),
    "adapt": Quantity("adaptation"),
    "combine_direct": Quantity("direct path combined"),
    # [channel]
    "rician_k_db": Quantity("Rician factor", "K"),
    "nakagami_m": Quantity("Nakagami parameter", "m"),
    "doppler_hz": Quantity("maximum Doppler shift"),
    "taps_db": Quantity("path powers"),
    "tap_delays": Quantity("path delays", unit="samples"),
    "delay_spread": Quantity("RMS delay spread", unit="s"),
    "ppm": Quantity("oscillator tolerance"),
    "node_ppm": Quantity("oscillator error"),
    "drift_ppm": Quantity("oscillator drift"),
    "drift_seconds": Quantity("drift time constant"),
    "tuning_hz": Quantity("tuning error"),
    "linewidth_hz": Quantity("oscillator linewidth"),
    "phase_noise": Quantity("phase noise", unit="Hz, dBc/Hz"),
    "passband": Quantity("passband over the sample rate"),
    "image_db": Quantity("transmitter image"),
    "leak_db": Quantity("carrier leakage"),
    "rise_samples": Quantity("transmitter rise time"),
    "saturation_db": Quantity("amplifier saturation level"),
    "smoothness": Quantity("Rapp smoothness", "p"),
    "flicker_hz": Quantity("flicker noise corner"),
    "dc_db": Quantity("DC offset"),
    "iq_gain_db": Quantity("IQ gain imbalance"),
    "iq_phase_deg": Quantity("IQ phase imbalance"),
    "adc_bits": Quantity("ADC resolution", unit="bits"),
    "redraw": Quantity("length of a fade"),
    "direct_path_db": Quantity("direct path gain"),
    "noise_dbfs": Quantity("noise level"),
    "loss_db": Quantity("path loss"),
    "places": Quantity("position", unit="m"),
    "path_loss_exponent": Quantity("path-loss exponent"),
    "reference_distance": Quantity("reference distance", unit="m"),
    "trace_relays": Quantity("relays of the trace"),
    "trace_start": Quantity("first row of the trace"),
    "hz": Quantity("frequency offset"),
    "width_hz": Quantity("bandwidth"),
    "symbol_rate": Quantity("symbol rate", unit="Bd"),
    "duty": Quantity("duty cycle"),
    "on_seconds": Quantity("transmission length"),
    "hops_hz": Quantity("hop frequencies"),
    "recorded_rate": Quantity("recording's sample rate"),
    # [radios]
    "rx_gain": Quantity("receive gain", unit="dB"),
    "tx_gain": Quantity("transmit gain", unit="dB"),
    "max_tx_gain": Quantity("maximum transmit gain", unit="dB"),
    "lead": Quantity("lead time", unit="s"),
    "lo_offset": Quantity("LO offset", unit="Hz"),
    "wait": Quantity("wait for relays", unit="s"),
}
_UNITS = {
    units.HERTZ: "Hz",
    units.RATE: "S/s",
    units.SECONDS: "s",
    units.DECIBELS: "dB",
    units.DBFS: "dBFS",
    units.DEGREES: "degrees",
    units.PPM: "ppm",
    units.METRES: "m",
    units.SAMPLES: "samples",
}
_PREFIXES = {1e9: "G", 1e6: "M", 1e3: "k", 1.0: "", 1e-3: "m", 1e-6: "µ", 1e-9: "n"}
_PREFIXED_UNITS = ("Hz", "S/s", "Bd", "s", "bit/s")
_UNIT_WORDS = ("hz", "db", "dbfs", "deg", "ppm", "seconds", "samples")
_ABBREVIATIONS = {"max": "maximum", "min": "minimum", "rx": "receive", "tx": "transmit"} | {
    word: word.upper() for word in ("adc", "cfo", "csi", "dc", "fec", "fft", "iq", "snr", "usb")
}
# The tables whose entries the user names, and what such a name is.
_OWNERS = {"links": "link ", "interferers": "interferer ", "blocks": "block ", "replace": "block "} | (
    dict.fromkeys(("nodes", "node_ppm", "places", "radios", "hosts"), "")
)
_ENTRIES = {"replace": "type", "hosts": "host", "places": "places", "node_ppm": "node_ppm"}
# Values that need no key beside them.
_NAMES = {
    "code": {
        "te-ciod": "TE-CIOD",
        "te-cod": "TE-COD",
        "te-cod-nonsquare": "non-square TE-COD",
        "te-cuwd": "TE-CUWD",
        "pciod": "precoded CIOD",
    },
    "protocol": {
        "space-time": "space-time code",
        "direct": "direct link",
        "repetition": "repetition",
        "best-relay": "best relay",
        "decode-forward": "decode-and-forward",
    },
    "fading": {"rayleigh": "Rayleigh", "rician": "Rician", "nakagami": "Nakagami", "none": "no fading"},
    "csi": {
        "ideal": "ideal CSI",
        "estimated": "estimated CSI",
        "ideal-relays": "ideal CSI at the relays",
        "ideal-destination": "ideal CSI at the destination",
    },
    "fec": {"none": "no FEC"},
    "waveform": {"ofdm": "OFDM", "symbol": "symbol waveform"},
    "radio": {
        "usrp": "USRP",
        "limesdr": "LimeSDR",
        "bladerf": "bladeRF",
        "pluto": "PlutoSDR",
        "hackrf": "HackRF",
        "rtlsdr": "RTL-SDR",
    },
}
# And those that follow a rule: the pattern of the folded value, and its spelling.
_NAME_RULES = {
    "constellation": {r"([bq]psk)": "{0}", r"(qam|psk)(\d+)": "{1}-{0}", r"(\d+)(qam|psk)": "{0}-{1}"},
    "fec": {r"(\d/\d)": "rate-{0} convolutional", r"ldpc(\d/\d)": "rate-{0} LDPC"},
    "profile": {r"tdl(\w+)": "TDL-{0}", r"tgn(\w)": "TGn-{0}", r"(epa|eva|etu)": "{0}"},
}


def quantity_of(key: str) -> Quantity:
    """Of any dotted key. That of one link, node or block says whose it is."""
    name, owner = _split(key)
    known = _QUANTITIES.get(name) if not owner.startswith("block ") else None
    quantity = known or Quantity(literal(_spelt_out(name)))
    quantity = quantity._replace(unit=quantity.unit or _UNITS.get(unit_of_key(key), ""))
    return Quantity(f"{quantity.words} of {literal(owner)}", unit=quantity.unit) if owner else quantity


def axis_label(quantity: Quantity) -> str:
    symbol = f", ${quantity.symbol}$" if quantity.symbol else ""
    return _capital(quantity.words) + symbol + (f" ({quantity.unit})" if quantity.unit else "")


def prefixed(unit: str, values: Iterable[float]) -> tuple[str, float]:
    """The unit that suits these values, such as MHz, and its size."""
    largest = max(map(abs, values), default=0)
    if unit not in _PREFIXED_UNITS or not largest:
        return unit, 1.0
    size = next((size for size in _PREFIXES if largest >= size), min(_PREFIXES))
    return _PREFIXES[size] + unit, size


def legend_label(values: dict[str, Any]) -> str:
    """The keys that tell a curve from the others, as in "TE-CIOD, 4 relays"."""
    return _capital(", ".join(_phrase(key, value) for key, value in values.items()))


def tick_label(key: str, value: Any) -> str:
    """A value under an axis that names its key and unit."""
    name = _name(key, value)
    return _capital(name) if name else _text(value)


def number(value: float) -> str:
    return (f"{value:.10g}" if isinstance(value, float) else str(value)).replace("-", "\N{MINUS SIGN}")


def literal(text: str) -> str:
    return text.replace("$", r"\$")


def typeset(text: str) -> str:
    r"""A user's own words. They stay as they are, but for math between \( and \)."""
    pieces = re.split(r"\\\((.+?)\\\)", text)
    return "".join(f"${piece}$" if index % 2 else literal(piece) for index, piece in enumerate(pieces))


def without_markup(text: str) -> str:
    return re.sub(r"(?<!\\)\$", "", text).replace(r"\$", "$")


def _split(key: str) -> tuple[str, str]:
    """The part of a key that names the quantity, and whose quantity it is."""
    steps = key_steps(key)
    steps = steps[1:] if steps[0] in ("channel", "links") and steps[1:] else steps
    match steps:
        case [table, owner, *inner] if table in _OWNERS and (table, owner) != ("radios", "all"):
            owner = re.sub(r"^relay(\d+)$", r"relay \1", owner)
            owner = f"the {owner}" if owner in ("source", "destination") and not _OWNERS[table] else owner
            return inner[-1] if inner else _ENTRIES.get(table, "settings"), _OWNERS[table] + owner
    return steps[-1], ""


def _spelt_out(name: str) -> str:
    words = name.split("_")
    words = words[:-1] if words[1:] and words[-1] in _UNIT_WORDS else words
    return " ".join(_ABBREVIATIONS.get(word, word) for word in words)


def _phrase(key: str, value: Any) -> str:
    quantity, (_, owner) = quantity_of(key), _split(key)
    if name := _name(key, value):
        return f"{quantity.words}: {name}" if owner else name
    if type(value) not in (int, float):
        unit = f" {quantity.unit}" if quantity.unit and isinstance(value, list) and value else ""
        return f"{quantity.words}: {_text(value)}{unit}"
    if quantity.counts:
        return f"{value:g} {quantity.counts}{'s' * (value != 1)}"
    unit, size = prefixed(quantity.unit, [value])
    unit = re.sub(r"(?<=[a-z]{3})s\b", "", unit) if value == 1 and unit != "degrees" else unit
    amount = _text(value if size == 1 else value / size) + ("°" if unit == "degrees" else f" {unit}".rstrip())
    return quantity.words + (f" ${quantity.symbol}$" if quantity.symbol else "") + f" = {amount}"


def _name(key: str, value: Any) -> str | None:
    if not isinstance(value, str):
        return None
    kind, folded = _split(key)[0], fold(value)
    for pattern, spelling in _NAME_RULES.get(kind, {}).items():
        if found := re.fullmatch(pattern, folded):
            return spelling.format(*map(str.upper, found.groups()))
    return next((name for each, name in _NAMES.get(kind, {}).items() if fold(each) == folded), None)


def _text(value: Any) -> str:
    match value:
        case None | []:
            return "none"
        case bool():
            return "yes" if value else "no"
        case int() | float():
            return number(value)
        case list() | tuple():
            return _text(value[0]) if len(value) == 1 else f"({', '.join(map(_text, value))})"
        case dict():
            return ", ".join(_phrase(key, each) for key, each in value.items())
    return literal(str(value))


def _capital(text: str) -> str:
    """A name with capitals of its own, such as bladeRF, keeps its spelling."""
    return text[:1].upper() + text[1:] if re.match(r"[a-z'-]+\b", text) else text
