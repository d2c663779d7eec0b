"""Which intermediate symbols add up to what, as section 5.3 of RFC 6330 lays down."""

import bisect
import functools
import itertools
import math
import tomllib
from importlib import resources
from typing import Any, NamedTuple

Row = tuple[int, ...]
"""The intermediate symbols in one sum."""


class Code(NamedTuple):
    """The standard's K', J, S, H and W."""

    padded: int
    seed: int
    sparse: int
    dense: int
    active: int

    @property
    def columns(self) -> int:
        return self.padded + self.sparse + self.dense


@functools.cache
def _tables() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "tables.toml").read_text(encoding="utf-8"))


def code_for(source: int) -> Code:
    sizes = _tables()["sizes"]
    if not 0 < source <= sizes[-1][0]:
        raise ValueError(f"a block has 1 to {sizes[-1][0]} symbols, not {source}")
    return Code(*sizes[bisect.bisect_left(sizes, [source])])


def _random(seed: int, draw: int, limit: int) -> int:
    tables = _tables()
    return (
        tables["v0"][(seed + draw) & 255]
        ^ tables["v1"][((seed >> 8) + draw) & 255]
        ^ tables["v2"][((seed >> 16) + draw) & 255]
        ^ tables["v3"][((seed >> 24) + draw) & 255]
    ) % limit


@functools.cache
def _prime_from(least: int) -> int:
    return next(n for n in itertools.count(least) if all(n % k for k in range(2, math.isqrt(n) + 1)))


@functools.lru_cache(8192)
def symbol_row(code: Code, number: int) -> Row:
    """The sum that gives a symbol. Its `number` counts the padding."""
    active, rest = code.active, code.columns - code.active
    seed = (10267 * (code.seed + 1) + number * ((53591 + 997 * code.seed) | 1)) % 2**32
    degree = min(bisect.bisect_right(_tables()["degrees"], _random(seed, 0, 2**20)), active - 2)
    step, first = 1 + _random(seed, 1, active - 1), _random(seed, 2, active)
    row = [(first + n * step) % active for n in range(degree)]
    length = degree + 2 + (_random(number, 3, 2) if degree < 4 else 0)
    prime = _prime_from(rest)
    step, column = 1 + _random(number, 4, prime - 1), _random(number, 5, prime)
    while len(row) < length:
        if column < rest:
            row.append(active + column)
        column = (column + step) % prime
    return tuple(row)


@functools.lru_cache(8)
def sparse_checks(code: Code) -> tuple[Row, ...]:
    """The LDPC sums, which are zero."""
    count, active, rest = code.sparse, code.active, code.columns - code.active
    rows = [[active - count + n, active + n % rest, active + (n + 1) % rest] for n in range(count)]
    for column in range(active - count):
        for n in range(3):
            rows[(column + n * (1 + column // count)) % count].append(column)
    return tuple(map(tuple, rows))


@functools.lru_cache(8)
def dense_taps(code: Code) -> tuple[tuple[int, int], ...]:
    """The two HDPC sums that each column of the matrix MT joins, but for its last."""
    draws = range(1, code.padded + code.sparse)
    pairs = ((_random(n, 6, code.dense), _random(n, 7, code.dense - 1)) for n in draws)
    return tuple((first, (first + gap + 1) % code.dense) for first, gap in pairs)
