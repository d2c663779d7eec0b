"""Reads the values that a key takes in a sweep."""

import re
from decimal import InvalidOperation
from typing import Any

from teflow._support.settings import unit_at
from teflow._support.units import parse_quantity
from teflow.errors import InputError
from teflow.scenario.scenario import Scenario


def is_range(text: str) -> bool:
    """As against a list, or a name such as "module:Class"."""
    return ":" in text and "," not in text and not re.match(r"\s*[A-Za-z_/][^:]*:[A-Za-z_][^:]*$", text)


def parse_range(text: str, most: int, key: str = "") -> list[Any]:
    """START:STOP:STEP includes STOP."""
    unit = unit_at(Scenario, key)
    try:
        start, stop, step = (parse_quantity(part, unit) for part in text.split(":"))
        steps = int((stop - start) // step) if (stop - start) * step >= 0 else -1
    except (ArithmeticError, InvalidOperation, ValueError):
        steps = -1
    if not 0 <= steps < most:
        raise InputError(f"{text!r:.60} is not START:STOP:STEP with 1 to {most} values")
    values = [start + index * step for index in range(steps + 1)]
    return [int(value) if value == int(value) else float(value) for value in values]
