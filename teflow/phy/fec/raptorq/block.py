"""Encodes and decodes a block. Its source symbols have the first positions, and repair symbols those after."""

from teflow.phy.fec.raptorq.equations import code_for, symbol_row
from teflow.phy.fec.raptorq.solver import Solver, total


def repair_symbols(data: bytes, size: int, count: int) -> list[bytes]:
    """The first `count` for `data`, which is a whole number of symbols of `size` bytes."""
    if not count:
        return []
    code = code_for(len(data) // size)
    symbols = {n: int.from_bytes(data[n * size : (n + 1) * size]) for n in range(code.padded)}
    values = Solver(code, symbols, size).solution()
    assert values, "the standard's seeds are chosen so that there is one"
    return [total(symbol_row(code, code.padded + n), values).to_bytes(size) for n in range(count)]


class BlockDecoder:
    """Rebuilds `source` symbols of `size` bytes, from the first symbols that determine them."""

    def __init__(self, source: int, size: int) -> None:
        self._source, self._size, self._code = source, size, code_for(source)
        self._symbols: dict[int, bytes] = {}
        self._solver: Solver | None = None

    def add(self, position: int, symbol: bytes) -> bytes | None:
        """Returns the block, once it is known."""
        number = position if position < self._source else position + self._code.padded - self._source
        if self._solver:
            self._solver.add(number, int.from_bytes(symbol))
        else:
            self._symbols.setdefault(number, symbol)
            if len(self._symbols) < self._source:
                return None
            if max(self._symbols) < self._source:
                return self._block([])
            padding = dict.fromkeys(range(self._source, self._code.padded), 0)
            known = {n: int.from_bytes(each) for n, each in self._symbols.items()}
            self._solver = Solver(self._code, known | padding, self._size)
        values = self._solver.solution()
        return self._block(values) if values else None

    def _block(self, values: list[int]) -> bytes:
        return b"".join(
            self._symbols.get(n) or total(symbol_row(self._code, n), values).to_bytes(self._size)
            for n in range(self._source)
        )
