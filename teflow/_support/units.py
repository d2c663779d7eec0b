"""Numbers as people write them: "915 MHz", "1 Msps", "20 ms", "−3 dB"."""

import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

from pydantic import AfterValidator

from teflow._support.text import plain
from teflow.errors import InputError, within


@dataclass(frozen=True)
class Unit:
    """In `Annotated[float, SECONDS]`, it gives the unit of a key whose name does not."""

    meaning: str
    example: str
    spellings: tuple[str, ...] = ()
    """In lower case."""


NUMBER = Unit("a plain number", "4 or 1e6")
HERTZ = Unit("a frequency", '"915 MHz" or 915e6', ("hz",))
RATE = Unit("a sample rate", '"1 MS/s" or 1e6', ("s/s", "sps", "sa/s", "samples/s", "hz"))
SECONDS = Unit("a time", '"20 ms" or 0.02', ("s", "sec", "second", "seconds"))
DURATION = Unit("a time", "30s, 90min or 2h", SECONDS.spellings)
DECIBELS = Unit("a level in dB", '"30 dB" or 30', ("db",))
DBFS = Unit("a level against full scale", '"-55 dBFS" or -55', ("dbfs", "db"))
DEGREES = Unit("an angle in degrees", '"45 deg" or 45', ("deg", "°", "degree", "degrees"))
PPM = Unit("an error in ppm", '"20 ppm" or 20', ("ppm",))
METRES = Unit("a distance", '"1.5 km" or 1500', ("m", "metre", "metres", "meter", "meters"))
SAMPLES = Unit("a number of samples", "16", ("sample", "samples"))

_BY_LAST_WORD = {
    **dict.fromkeys(("hz", "frequency", "frequencies", "bandwidth", "cutoff"), HERTZ),
    **dict.fromkeys(("rate", "rates"), RATE),
    **dict.fromkeys(("seconds", "timeout"), SECONDS),
    **dict.fromkeys(("samples", "delay", "latency"), SAMPLES),
    **{"db": DECIBELS, "dbfs": DBFS, "deg": DEGREES, "ppm": PPM},
}
_LARGE = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "g": 9}
_SMALL = {"": 0, "m": -3, "u": -6, "μ": -6, "n": -9}
_SECONDS_IN = {
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_QUANTITY = re.compile(r"([+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?) ?([^\d\s.,]*)", re.ASCII)
_LONGEST = 100


def unit_of(key: str) -> Unit:
    """By the last word of a key, as in power_db, doppler_hz and sample_rate."""
    return _BY_LAST_WORD.get(key.rpartition("_")[2], NUMBER)


def parse_quantity(text: str, unit: Unit = NUMBER) -> Decimal:
    """Exact, so that "2.4 GHz" and 2.4e9 are the same float."""
    if len(text) <= _LONGEST and (match := _QUANTITY.fullmatch(plain(text))):
        if unit in (SECONDS, DURATION) and match[2].lower() in _SECONDS_IN:
            return Decimal(match[1]) * _SECONDS_IN[match[2].lower()]
        return Decimal(match[1]).scaleb(_exponent(text, unicodedata.normalize("NFKC", match[2]), unit))
    if re.search(r"\d,\d", text):
        raise InputError(f"{text!r:.60} is ambiguous; write a decimal point, and no commas, as in 1.5")
    raise InputError(f"{text!r:.60} is not {unit.meaning}; write it like {unit.example}")


def parse_duration(duration: float | str | None, name: str = "duration") -> float | None:
    """In seconds."""
    if duration is None:
        return None
    with within(name):
        seconds = float(parse_quantity(str(duration), DURATION))
    if not 0 < seconds < math.inf:
        raise InputError(f"{name} must be above 0 and finite, not {duration}")
    return seconds


def at_least(least: float, symbol: str) -> AfterValidator:
    """Catches `frequency = 915`, which was meant in MHz."""

    def check(value: float) -> float:
        if value < least:
            hint = f'; if you mean M{symbol}, write "{value:g} M{symbol}"' if value > 0 else ""
            raise ValueError(f"{value:g} {symbol} is below the least of {least / 1e3:g} k{symbol}{hint}")
        return value

    return AfterValidator(check)


def _exponent(text: str, suffix: str, unit: Unit) -> int:
    prefixes = (
        _SMALL
        if unit in (SECONDS, DURATION)
        else _LARGE
        if unit in (NUMBER, HERTZ, RATE, SAMPLES, METRES)
        else {"": 0}
    )
    for prefix, symbol in ("", suffix), (suffix[:1], suffix[1:]):
        # A bare "20m" might be minutes.
        if symbol.lower() in unit.spellings or (not symbol and (not prefix or prefixes is _LARGE)):
            if prefix in prefixes:
                return prefixes[prefix]
            if prefix == "m" and unit in (HERTZ, RATE):
                raise InputError(
                    f"{text!r} is ambiguous: m is milli and M is mega; write it like {unit.example}"
                )
    raise InputError(f"{text!r} is not {unit.meaning}; write it like {unit.example}")
