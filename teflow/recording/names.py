"""What recorders say in a file's name."""

import re
from typing import NamedTuple

from teflow.recording.datatypes import USUAL_NAMES

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc", re.IGNORECASE)
# URH writes DEVICE-TIME-FREQUENCY-RATE and perhaps -BANDWIDTH, with _ for the decimal point.
_URH = re.compile(
    r"(?<!\d{4}-\d\d)-(\d{1,3}(?:_\d{1,3})?)([kmg]?)hz-(\d{1,3}(?:_\d{1,3})?)([kmg]?)sps", re.IGNORECASE
)
_QUANTITY = re.compile(r"(?<![^_ -])(\d+(?:\.\d+|,\d{1,2})?)([kmg]?)(hz|sps|)(?![^_ -])", re.IGNORECASE)
_POWERS = {"": 0, "k": 3, "m": 6, "g": 9}


class Hints(NamedTuple):
    datatype: str | None
    sample_rate: float | None
    frequency: float | None


def read_name(name: str) -> Hints:
    stem, _, extension = name.rpartition(".")
    datatype = USUAL_NAMES.get(extension.lower())
    if match := _GQRX.search(stem):
        return Hints(datatype or "cf32_le", float(match[2]) or None, float(match[1]) or None)
    if match := _URH.search(stem):
        return Hints(datatype, _value(match[3], match[4]) or None, _value(match[1], match[2]) or None)
    rates, frequencies = set(), set()
    for number, prefix, unit in _QUANTITY.findall(stem.lower()):
        value = _value(number, prefix)
        # With no unit, rtl_433 means a rate by k and a frequency by M.
        if unit == "sps" or (prefix, unit) == ("k", ""):
            rates.add(value)
        elif unit or prefix == "m":
            frequencies.add(value)
    return Hints(datatype, _only(rates), _only(frequencies))


def _value(number: str, prefix: str) -> float:
    return float(f"{re.sub('[_,]', '.', number)}e{_POWERS[prefix.lower()]}")


def _only(values: set[float]) -> float | None:
    return (values.pop() or None) if len(values) == 1 else None
