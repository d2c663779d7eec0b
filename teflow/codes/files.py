"""Designs and constellations that users type into TOML files."""

import cmath
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

from teflow._jit import Array
from teflow._support.settings import Versioned, explained
from teflow._support.text import plain, read_toml
from teflow.codes.design import ALPHA, MAX_RELAYS, ZERO, Design, real_form
from teflow.errors import InputError, within

MAX_SLOTS = 512
MAX_VARIABLES = 256
MAX_POINTS = 256

# At unit energy, single precision cannot keep closer points apart.
_LEAST_DISTANCE = 1e-5
_MATHS = str.maketrans("\N{ASTERISK OPERATOR}₀₁₂₃₄₅₆₇₈₉", "*0123456789", "{}$\\")
_VARIABLE = re.compile(r"([+-]?)(conj\()?x_?([0-9]{1,6})(?(2)\)|(\^?(?:\*|ast))?)")
_CONSTANTS = {"0": ZERO, "a": ALPHA, "alpha": ALPHA, "α": ALPHA}


class _DesignFile(Versioned):
    rows: Any
    interleaved: bool = False
    rotation_deg: Annotated[float, Field(strict=True)] | None = None
    precoder: Any = None


class _ConstellationFile(Versioned):
    points: list[Any]


_Keys = TypeVar("_Keys", bound=Versioned)


def names_file(name: str) -> bool:
    """Whether the name of a code or constellation is a path: it ends in .toml, or has a folder."""
    return name.lower().endswith(".toml") or "/" in name or os.sep in name


def read_design(path: str, relays: int | None, alpha: complex) -> Design:
    """The design in a file, or its first `relays` columns."""
    keys = _read(path, _DesignFile)
    with within(path):
        table = _table(keys.rows)
        _check_complete(table[0])
        if relays is not None:
            if relays > table.shape[2]:
                raise InputError(f"the design has {table.shape[2]} columns, too few for {relays} relays")
            if lost := _missing(table[0, :, :relays], table[0].max()):
                raise InputError(f"with relays = {relays}, no relay sends {lost}; use more of the columns")
        variable, sign, conjugate = table[..., :relays]
        with within("precoder"):
            mixing = None if keys.precoder is None else _mixing(keys.precoder, int(variable.max()) + 1)
        return Design(path, variable, sign, conjugate, keys.interleaved, alpha, keys.rotation_deg, mixing)


def read_points(path: str) -> Array:
    """The points in a file, in order of label, with no coordinate above 1."""
    listed = _read(path, _ConstellationFile).points
    with within(path):
        if not 2 <= len(listed) <= MAX_POINTS or len(listed).bit_count() != 1:
            raise InputError(f"points must list a power of two from 2 to {MAX_POINTS}, not {len(listed)}")
        parts = np.array([_number(f"point {number}", point) for number, point in enumerate(listed, 1)]).view(
            float
        )
        points = (parts / (abs(parts).max() or 1)).view(complex)
        same = abs(points[:, None] - points) <= _LEAST_DISTANCE * np.sqrt(np.mean(abs(points) ** 2))
        if len(pairs := np.argwhere(np.triu(same, 1)) + 1):
            raise InputError(
                f"points {pairs[0, 0]} and {pairs[0, 1]} are the same, or too close to tell apart"
            )
        return points


def _read(path: str, model: type[_Keys]) -> _Keys:
    keys = read_toml(Path(path))
    with explained(model, f"{path}: "):
        return model(**keys)


def _plain(text: str) -> str:
    """Without typesetting or spaces, except a space between digits: "1 1" must not become 11."""
    return re.sub(r"(?<![0-9.]) | (?![0-9.])", "", plain(text.translate(_MATHS).lower()))


def _lines(rows: Any) -> Any:
    return [line for line in rows.splitlines() if line.strip()] if isinstance(rows, str) else rows


def _cells(number: int, row: Any) -> list[Any]:
    if isinstance(row, str):
        return re.split("[,&]", row) if re.search("[,&]", row) else row.split()
    if not isinstance(row, list):
        raise InputError(f"row {number} must be a list of entries or a line of text, not {row!r:.60}")
    return row


def _mixing(rows: Any, symbols: int) -> Array:
    """From a complex matrix of the symbols or a real one of their coordinates, with each row scaled to 1."""
    rows = _lines(rows)
    if not isinstance(rows, list) or len(rows) not in (symbols, 2 * symbols):
        raise InputError(
            f"must have {symbols} rows, one for each variable, or {2 * symbols}, one for each real coordinate"
        )
    matrix = np.zeros((len(rows), len(rows)), complex)
    for number, row in enumerate(rows, 1):
        if len(cells := _cells(number, row)) != len(rows):
            raise InputError(f"row {number} has {len(cells)} entries, not {len(rows)}")
        parts = np.array(
            [_number(f"row {number}, column {i}", each) for i, each in enumerate(cells, 1)]
        ).view(float)
        if not parts.any():
            raise InputError(f"row {number} is all zeros")
        parts /= abs(parts).max()
        matrix[number - 1] = (parts / np.linalg.norm(parts)).view(complex)
    if len(rows) == symbols:
        return real_form(matrix)
    if matrix.imag.any():
        raise InputError(f"with {len(rows)} rows it acts on real coordinates, so its entries must be real")
    return matrix.real


def _table(rows: Any) -> Array:
    """(3, T, K): variable, sign and conjugate."""
    rows = _lines(rows)
    if not isinstance(rows, list):
        raise InputError(f'rows must be a list such as [["x1", "x2"], ["-x2*", "x1*"]], not {rows!r:.60}')
    if not 1 <= len(rows) <= MAX_SLOTS:
        raise InputError(f"rows must list from 1 to {MAX_SLOTS} slots, not {len(rows)}")
    table: list[list[tuple[int, int, bool]]] = []
    for slot, row in enumerate(rows, 1):
        row = _cells(slot, row)
        if not 1 <= len(row) <= MAX_RELAYS:
            raise InputError(f"row {slot} must have from 1 to {MAX_RELAYS} entries, not {len(row)}")
        table.append([])
        for relay, entry in enumerate(row, 1):
            with within(f"row {slot}, column {relay}"):
                table[-1].append(_entry(entry))
        if len(row) != len(table[0]):
            raise InputError(f"row {slot} has {len(row)} entries, but row 1 has {len(table[0])}")
    return np.array(table).transpose(2, 0, 1)


def _entry(entry: Any) -> tuple[int, int, bool]:
    text = _plain(entry) if isinstance(entry, str) else "0" if entry == 0 and entry is not False else ""
    if text in _CONSTANTS:
        return _CONSTANTS[text], 1, False
    if _CONSTANTS.get(text.strip("-^*")) == ALPHA:
        raise InputError(f"{entry!r:.60}: the training symbol cannot be negated or conjugated")
    if not (match := _VARIABLE.fullmatch(text)):
        raise InputError(f"{entry!r:.60} is not an entry; write one such as x1, -x2*, alpha or 0")
    sign, conj, number, star = match.groups()
    if not 1 <= int(number) <= MAX_VARIABLES:
        raise InputError(f"{entry!r:.60}: variables are numbered from x1 to at most x{MAX_VARIABLES}")
    return int(number) - 1, -1 if sign == "-" else 1, bool(conj or star)


def _missing(variable: Array, last: int) -> str | None:
    absent = np.setdiff1d(np.arange(last + 1), variable)
    return f"x{absent[0] + 1}" if absent.size else None


def _check_complete(variable: Array) -> None:
    if variable.max() < 0:
        raise InputError("rows holds no variable")
    if lost := _missing(variable, variable.max()):
        slot, relay = np.argwhere(variable == variable.max())[0] + 1
        raise InputError(
            f"row {slot}, column {relay} has x{variable.max() + 1}, but {lost} is nowhere;"
            " number the variables without gaps"
        )
    if (silent := np.flatnonzero((variable == ZERO).all(axis=0))).size:
        raise InputError(f"column {silent[0] + 1} is all zeros; every relay must send something")


def _number(where: str, point: Any) -> complex:
    parts = point if isinstance(point, list) and len(point) == 2 else [point]
    value = complex("nan")
    with suppress(ValueError, OverflowError):
        if isinstance(point, str):
            value = complex(re.sub(r"[ij]([0-9.]+)$", r"\1j", _plain(point)).replace("i", "j"))
        elif all(type(part) in (int, float) for part in parts):
            value = complex(*parts)
    if not cmath.isfinite(value):
        raise InputError(f'{where}: {point!r:.60} is not a finite number such as [1, -1] or "1-1j"')
    return value
