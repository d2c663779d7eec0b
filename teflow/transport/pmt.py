"""GNU Radio's polymorphic types (PMTs) as bytes. docs/gnuradio.md lists the Python type of each."""

import struct
from typing import Any, NamedTuple

import numpy as np

from teflow.transport.values import WireError

__all__ = ["Pair", "PairList", "Reader", "dumps", "loads"]

MAX_BYTES = 1 << 26
MAX_VALUES = 1 << 18
"""In one message. A uniform vector counts once."""
MAX_DEPTH = 32
MAX_SYMBOL_BYTES = 1024
"""GNU Radio reads no longer one, though it writes them."""

_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NULL = range(7)
_PAIR, _VECTOR, _DICT, _UNIFORM, _UINT64, _TUPLE, _INT64 = range(7, 14)
_CONSTANTS = {_TRUE: True, _FALSE: False, _NULL: None}
_NUMBERS = {_INT32: (">i", int), _INT64: (">q", int), _UINT64: (">Q", np.uint64), _DOUBLE: (">d", float)}
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")


class Pair(NamedTuple):
    """A PMT pair. A PDU is one, of a dict and an array."""

    car: Any
    cdr: Any


class PairList(list[Any]):
    """A PMT list: a chain of pairs that ends in null. A plain list is a PMT vector."""


def dumps(value: Any) -> bytes:
    writer = _Writer()
    writer.value(value, 0)
    return bytes(writer.data)


def loads(data: bytes) -> Any:
    reader = Reader(data)
    value = reader.value()
    if reader.left:
        raise WireError(f"{reader.left} bytes follow the PMT")
    return value


class _Budget:
    """The limits, which hold in both directions."""

    _values = 0

    def _spend(self, depth: int) -> None:
        self._values += 1
        self._check_count(0)
        if depth > MAX_DEPTH:
            raise WireError(f"a PMT nests more than {MAX_DEPTH} deep")

    def _check_count(self, more: int) -> None:
        if self._values + more > MAX_VALUES:
            raise WireError(f"a message holds more than {MAX_VALUES} PMTs")

    @staticmethod
    def _check_size(size: int) -> None:
        if size > MAX_BYTES:
            raise WireError(f"a message of {size} bytes is above the limit of {MAX_BYTES >> 20} MiB")


class Reader(_Budget):
    """Takes PMTs, and the plain fields between them, from the front of a message."""

    def __init__(self, data: bytes) -> None:
        self._check_size(len(data))
        self._data = memoryview(data)
        self._position = 0

    @property
    def left(self) -> int:
        return len(self._data) - self._position

    def take(self, size: int) -> memoryview:
        if size > self.left:
            raise WireError("a PMT is cut short")
        self._position += size
        return self._data[self._position - size : self._position]

    def fields(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def value(self, depth: int = 0) -> Any:
        self._spend(depth)
        kind = self.take(1)[0]
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            layout, number = _NUMBERS[kind]
            return number(*self.fields(layout))
        if kind == _COMPLEX:
            return complex(*self.fields(">dd"))
        if kind == _SYMBOL:
            return str(self.take(*self.fields(">H")), "utf-8", "surrogateescape")
        if kind == _UNIFORM:
            return self._array()
        if kind in (_VECTOR, _TUPLE):
            (count,) = self.fields(">I")
            self._check_count(count)
            items = [self.value(depth + 1) for _ in range(count)]
            return items if kind == _VECTOR else tuple(items)
        if kind == _PAIR:
            return self._pairs(depth + 1)
        if kind == _DICT:
            return self._dict(depth + 1)
        raise WireError(f"no PMT has the type {kind:#04x}")

    def _next_is(self, kind: int) -> bool:
        found = self.left > 0 and self._data[self._position] == kind
        self._position += found
        return found

    def _array(self) -> np.ndarray[Any, Any]:
        subtype, count, padding = self.fields(">BIB")
        if subtype >= len(_ELEMENTS):
            raise WireError(f"no uniform vector has the type {subtype:#04x}")
        self.take(padding)
        native = np.dtype(_ELEMENTS[subtype])
        return np.frombuffer(self.take(count * native.itemsize), native.newbyteorder(">")).astype(native)

    def _pairs(self, depth: int) -> Any:
        cars = PairList([self.value(depth)])
        while self._next_is(_PAIR):
            cars.append(self.value(depth))
        if self._next_is(_NULL):
            return cars
        value = self.value(depth + len(cars) - 1)  # each pair nests in the one before
        for car in reversed(cars):
            value = Pair(car, value)
        return value

    def _dict(self, depth: int) -> dict[Any, Any]:
        entries = []
        while True:
            if not self._next_is(_PAIR):
                raise WireError("an entry of a PMT dict is not a pair")
            entries.append((self.value(depth), self.value(depth)))
            if self._next_is(_NULL):
                break
            if not self._next_is(_DICT):
                raise WireError("a PMT dict has no end")
        # Only simple keys: Python cannot hash arrays, and tuples can be chosen to hash alike.
        if any(isinstance(key, tuple | list | dict | complex | np.ndarray) for key, _ in entries):
            raise WireError("a key of a PMT dict is neither a symbol nor a real number")
        return dict(reversed(entries))


class _Writer(_Budget):
    def __init__(self) -> None:
        self.data = bytearray()

    def value(self, value: Any, depth: int) -> None:
        self._spend(depth)
        if isinstance(value, np.generic) and not isinstance(value, np.uint64):
            value = value.item()
        if value is None or isinstance(value, bool):
            self._put("", _NULL if value is None else _TRUE if value else _FALSE)
        elif isinstance(value, int | np.uint64):
            self._integer(value)
        elif isinstance(value, float):
            self._put("d", _DOUBLE, value)
        elif isinstance(value, complex):
            self._put("dd", _COMPLEX, value.real, value.imag)
        elif isinstance(value, str):
            self._symbol(value)
        elif isinstance(value, np.ndarray):
            self._array(value)
        elif isinstance(value, bytes | bytearray):
            self._array(np.frombuffer(value, np.uint8))
        else:
            self._container(value, depth + 1)

    def _put(self, layout: str, kind: int, *fields: Any) -> None:
        self.data += struct.pack(">B" + layout, kind, *fields)
        self._check_size(len(self.data))

    def _integer(self, value: int | np.uint64) -> None:
        if isinstance(value, np.uint64) or 1 << 63 <= value < 1 << 64:
            self._put("Q", _UINT64, value)
        elif -(1 << 31) <= value < 1 << 31:
            self._put("i", _INT32, value)
        elif -(1 << 63) <= value < 1 << 63:
            self._put("q", _INT64, value)
        else:
            raise WireError("an integer of more than 64 bits has no PMT")

    def _symbol(self, text: str) -> None:
        try:
            data = text.encode("utf-8", "surrogateescape")
        except UnicodeEncodeError:
            raise WireError(f"{text!r:.40} is not valid text") from None
        if len(data) > MAX_SYMBOL_BYTES:
            raise WireError(f"GNU Radio reads no text above {MAX_SYMBOL_BYTES} bytes; send bytes instead")
        self._put(f"H{len(data)}s", _SYMBOL, len(data), data)

    def _array(self, array: np.ndarray[Any, Any]) -> None:
        element = array.dtype.str[1:]
        if array.ndim != 1 or element not in _ELEMENTS:
            raise WireError(f"an array of {array.dtype} with shape {array.shape} has no PMT")
        self._check_size(len(self.data) + 8 + array.nbytes)
        self._put("BIBx", _UNIFORM, _ELEMENTS.index(element), len(array), 1)
        self.data += array.astype(">" + element).tobytes()

    def _container(self, value: Any, depth: int) -> None:
        if isinstance(value, Pair):
            self._put("", _PAIR)
            self.value(value.car, depth)
            self.value(value.cdr, depth)
        elif isinstance(value, PairList):
            for each in value:
                self._put("", _PAIR)
                self.value(each, depth)
            self._put("", _NULL)
        elif isinstance(value, dict):
            for key, each in reversed(value.items()):
                self._put("B", _DICT, _PAIR)
                self.value(key, depth)
                self.value(each, depth)
            self._put("", _NULL)
        elif isinstance(value, list | tuple):
            self._put("I", _VECTOR if isinstance(value, list) else _TUPLE, len(value))
            for each in value:
                self.value(each, depth)
        else:
            raise WireError(f"a {type(value).__name__} has no PMT; use numbers, text, arrays and dicts")
