"""Linear algebra over GF(256). A vector is an integer, with an element in each byte."""

import functools
import itertools


def _doubled(element: int, _: int) -> int:
    return element << 1 ^ 0x11D * (element >> 7)


_POWERS = bytes(list[int](itertools.accumulate(range(254), _doubled, initial=1)))


@functools.cache
def _products(factor: int) -> bytes:
    shift = _POWERS.index(factor)
    return bytes.maketrans(_POWERS, _POWERS[shift:] + _POWERS[:shift])


def scaled(vector: int, factor: int) -> int:
    """The factor must not be zero."""
    if factor == 1:
        return vector
    return int.from_bytes(vector.to_bytes((vector.bit_length() + 7) // 8).translate(_products(factor)))


class Elimination:
    """Gaussian elimination, an equation at a time. The lowest `size` bytes of one are its right-hand side."""

    def __init__(self, unknowns: int, size: int) -> None:
        self._unknowns, self._size = unknowns, size
        self._pivots: dict[int, int] = {}

    def add(self, equation: int) -> None:
        while (lead := (equation.bit_length() - 1) >> 3) >= self._size:
            factor = equation >> 8 * lead
            if lead not in self._pivots:
                self._pivots[lead] = scaled(equation, _POWERS[-_POWERS.index(factor)])
                return
            equation ^= scaled(self._pivots[lead], factor)

    @property
    def determined(self) -> bool:
        return len(self._pivots) == self._unknowns

    def solution(self) -> list[int]:
        values: list[int] = []
        bits = 8 * self._size
        mask = (1 << bits) - 1
        for unknown in range(self._unknowns):
            equation = self._pivots[self._size + unknown]
            factors, value = equation >> bits, equation & mask
            for factor, known in zip(factors.to_bytes(unknown + 1, "little"), values, strict=False):
                if factor:
                    value ^= scaled(known, factor)
            values.append(value)
        return values
