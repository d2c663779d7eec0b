"""Finds the intermediate symbols by inactivation.

Nearly every one follows from a sum in which it is the last unknown. The few that are set aside to keep that going are
*inactive*: the others are written in terms of them, which leaves a small dense system.
"""

import functools
from typing import NamedTuple

from teflow.phy.fec.raptorq.equations import Code, Row, dense_taps, sparse_checks, symbol_row
from teflow.phy.fec.raptorq.field import Elimination, scaled


class _Order(NamedTuple):
    rows: tuple[Row, ...]
    steps: dict[int, int]
    """Rows in turn, and the column that each gives."""
    inactive: list[int]


@functools.lru_cache(4)  # an encoder asks for the same one each time
def _order(code: Code, numbers: tuple[int, ...]) -> _Order:
    rows = (*(symbol_row(code, number) for number in numbers), *sparse_checks(code))
    unknown = [{column for column in row if column < code.active} for row in rows]
    users: list[list[int]] = [[] for _ in range(code.active)]
    by_count: list[list[int]] = [[] for _ in range(max(map(len, unknown)) + 1)]
    for row, columns in enumerate(unknown):
        by_count[len(columns)].append(row)
        for column in columns:
            users[column].append(row)
    steps, inactive, count = {}, list(range(code.active, code.columns)), 1
    while count < len(by_count):
        if not by_count[count]:
            count += 1
        elif len(unknown[row := by_count[count].pop()]) == count:  # else it has moved on to a lower count
            settled, count = sorted(unknown[row]), 1
            steps[row] = settled[0]
            inactive += settled[1:]
            for column in settled:
                for user in users[column]:
                    unknown[user].remove(column)
                    by_count[len(unknown[user])].append(user)
    return _Order(rows, steps, inactive)


def total(row: Row, values: list[int], start: int = 0) -> int:
    for column in row:
        start ^= values[column]
    return start


class Solver:
    """Starts from symbols of `size` bytes, by their numbers. If those are too few, it takes more."""

    def __init__(self, code: Code, symbols: dict[int, int], size: int) -> None:
        self._code, self._order = code, _order(code, tuple(symbols))
        self._sums = [*symbols.values(), *[0] * code.sparse]
        rows, steps, inactive = self._order
        # Above a symbol's own bytes lies one for each inactive symbol: how much of that is still to be added.
        self._terms = self._substitute([1 << 8 * (size + n) for n in range(len(inactive))])
        self._system = Elimination(len(inactive), size)
        for index, row in enumerate(rows):
            if index not in steps:
                self._system.add(total(row, self._terms, self._sums[index]))
        for check in self._dense_checks(size + len(inactive)):  # last, so that the others need no products
            self._system.add(check)

    def add(self, number: int, symbol: int) -> None:
        self._system.add(total(symbol_row(self._code, number), self._terms, symbol))

    def solution(self) -> list[int] | None:
        return self._substitute(self._system.solution()) if self._system.determined else None

    def _substitute(self, inactive: list[int]) -> list[int]:
        values, rows = [0] * self._code.columns, self._order.rows
        for column, value in zip(self._order.inactive, inactive, strict=True):
            values[column] = value
        for row, column in self._order.steps.items():
            values[column] = total(rows[row], values, self._sums[row])
        return values

    def _dense_checks(self, size: int) -> list[int]:
        """The HDPC sums, by Horner's rule."""
        taps, tops = dense_taps(self._code), int.from_bytes(b"\x80" * size)
        checks, running = self._terms[len(taps) + 1 :], 0
        for (first, second), term in zip(taps, self._terms, strict=False):
            running ^= term
            checks[first] ^= running
            checks[second] ^= running
            carries = running & tops
            running = (running ^ carries) << 1 ^ (carries >> 7) * 0x1D  # times 2, sooner than by a table
        running ^= self._terms[len(taps)]
        for index in range(len(checks)):
            checks[index] ^= running
            running = scaled(running, 2)
        return checks
