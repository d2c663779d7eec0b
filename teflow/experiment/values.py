"""Reads the values that a key takes in a sweep."""

import re
from typing import Any

from teflow._support.settings import unit_at
from teflow._support.units import Unit, parse_quantity
from teflow.errors import InputError
from teflow.radio.settings import RadioSettings
from teflow.scenario.reading import key_steps
from teflow.scenario.scenario import Scenario


def unit_of_key(key: str) -> Unit:
    """Of a flowgraph's dotted key, such as network.turnaround."""
    steps = key_steps(key)
    return unit_at(RadioSettings, steps[2:]) if steps[0] == "radios" else unit_at(Scenario, steps)


def is_range(text: str) -> bool:
    """As against a list, or a name such as "module:Class"."""
    return ":" in text and "," not in text and not re.match(r"\s*[A-Za-z_/][^:]*:[A-Za-z_][^:]*$", text)


def parse_range(text: str, most: int, key: str = "") -> list[Any]:
    """START:STOP:STEP includes STOP."""
    unit = unit_of_key(key)
    try:
        start, stop, step = (parse_quantity(part, unit) for part in text.split(":"))
        steps = int((stop - start) // step) if (stop - start) * step >= 0 else -1
    except InputError as error:
        raise InputError(f"{text!r:.60} is not START:STOP:STEP: {error}") from None
    except (ArithmeticError, ValueError):
        steps = -1
    if not 0 <= steps < most:
        raise InputError(f"{text!r:.60} is not START:STOP:STEP with 1 to {most} values")
    values = [start + index * step for index in range(steps + 1)]
    return [int(value) if value == int(value) else float(value) for value in values]
