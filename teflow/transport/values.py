"""Tags, messages and item types as bytes: MessagePack, extended with tuples, complex numbers and arrays."""

import functools
import math
import re
import struct
from collections.abc import Callable
from itertools import chain
from typing import Any

import msgpack
import numpy as np

from teflow.errors import RunError

MAX_VALUE_BYTES = 1 << 26
MAX_DEPTH = 32

_COMPLEX, _TUPLE, _ARRAY, _SCALAR = 1, 2, 3, 4
_TWO_DOUBLES = struct.Struct("<dd")
_AS_THEY_ARE = frozenset({type(None), bool, int, float, str, bytes})
_TYPE_CODE = re.compile(r"[<>|][biufcSUVmM][0-9]{1,9}(\[\w{1,12}\])?")
_MALFORMED = (ValueError, TypeError, LookupError, OverflowError, struct.error, msgpack.UnpackException)


class WireError(RunError):
    """Something cannot be put on a link, or what came from one is malformed."""


def pack(value: Any, otherwise: Callable[[Any], Any] | None = None) -> bytes:
    """`otherwise` gives a stand-in for a value whose type cannot cross a link."""
    try:
        data: bytes = msgpack.packb(_flatten(value, 0, otherwise))
    except (OverflowError, ValueError) as error:
        raise WireError(f"a value cannot cross a link: {error}") from None
    _check_size(data)
    return data


def unpack(data: bytes) -> Any:
    _check_size(data)
    try:
        if len(data) > 256:
            # A dry run builds nothing, so lists that only claim to be long cost no memory.
            rehearsal = msgpack.Unpacker(max_buffer_size=len(data))
            rehearsal.feed(data)
            rehearsal.skip()
        return _restore(msgpack.unpackb(data, strict_map_key=False), 0)
    except _MALFORMED as error:
        raise WireError(f"malformed value: {str(error) or type(error).__name__:.100}") from None


@functools.lru_cache(maxsize=256)
def pack_dtype(dtype: np.dtype[Any]) -> bytes:
    return pack(_spell(dtype))


@functools.lru_cache(maxsize=256)
def unpack_dtype(data: bytes) -> np.dtype[Any]:
    try:
        return _parse(unpack(data))
    except _MALFORMED as error:
        raise WireError(f"malformed item type: {error!s:.100}") from None


def _check_size(data: bytes) -> None:
    if len(data) > MAX_VALUE_BYTES:
        raise WireError(f"a value of {len(data)} bytes is above the limit of {MAX_VALUE_BYTES >> 20} MiB")


def _deeper(depth: int) -> int:
    if depth >= MAX_DEPTH:
        raise WireError(f"a value nests more than {MAX_DEPTH} deep")
    return depth + 1


def _is_table(value: Any, depth: int) -> bool:
    """A list of lists of plain values, as most tags are, needs no walk."""
    return (
        type(value) is list
        and depth < MAX_DEPTH
        and set(map(type, value)) == {list}
        and _AS_THEY_ARE.issuperset(map(type, chain.from_iterable(value)))
    )


def _is_record(value: dict[Any, Any]) -> bool:
    """A dict of plain values, as most reports are, needs no walk either."""
    return type(value) is dict and _AS_THEY_ARE.issuperset(map(type, chain(value, value.values())))


def _flatten(value: Any, depth: int, otherwise: Callable[[Any], Any] | None) -> Any:
    if type(value) in _AS_THEY_ARE:
        return value
    if isinstance(value, list | tuple):
        depth = _deeper(depth)
        if _is_table(value, depth):
            return value
        items = [each if type(each) in _AS_THEY_ARE else _flatten(each, depth, otherwise) for each in value]
        return items if isinstance(value, list) else [msgpack.ExtType(_TUPLE, b""), *items]
    if isinstance(value, dict):
        depth = _deeper(depth)
        if _is_record(value):
            return value
        return {_key(key, otherwise): _flatten(each, depth, otherwise) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        array = np.asarray(value)
        body = msgpack.packb([pack_dtype(array.dtype), array.shape, array.tobytes()])
        return msgpack.ExtType(_ARRAY if isinstance(value, np.ndarray) else _SCALAR, body)
    if isinstance(value, complex):
        return msgpack.ExtType(_COMPLEX, _TWO_DOUBLES.pack(value.real, value.imag))
    if isinstance(value, int | float | str | bytes | bytearray | memoryview):
        return value
    if otherwise is None:
        raise WireError(f"a {type(value).__name__} cannot cross a link; use numbers, text, arrays and dicts")
    return otherwise(value)


def _key(key: Any, otherwise: Callable[[Any], Any] | None) -> Any:
    key = key.item() if isinstance(key, np.generic) else key
    if key is None or isinstance(key, int | float | str | bytes):
        return key
    if otherwise is None:
        raise WireError(f"a {type(key).__name__} cannot cross a link as the key of a dict")
    return otherwise(key)


def _restore(value: Any, depth: int) -> Any:
    kind = type(value)
    if kind in _AS_THEY_ARE:
        return value
    if kind is list:
        depth = _deeper(depth)
        if _is_table(value, depth):
            return value
        is_tuple = bool(value) and type(value[0]) is msgpack.ExtType and value[0].code == _TUPLE
        items = [each if type(each) in _AS_THEY_ARE else _restore(each, depth) for each in value[is_tuple:]]
        return tuple(items) if is_tuple else items
    if kind is dict:
        depth = _deeper(depth)
        if _is_record(value):
            return value
        return {_restore(key, depth): _restore(each, depth) for key, each in value.items()}
    if kind is not msgpack.ExtType or value.code not in (_COMPLEX, _ARRAY, _SCALAR):
        raise ValueError("unknown extension type")
    if value.code == _COMPLEX:
        return complex(*_TWO_DOUBLES.unpack(value.data))
    spelling, shape, content = msgpack.unpackb(value.data, max_array_len=64, max_map_len=0)
    array = np.frombuffer(content, unpack_dtype(spelling)).reshape(shape).copy()
    return array if value.code == _ARRAY else array[()]


def _spell(dtype: np.dtype[Any]) -> Any:
    if dtype.subdtype:
        return [_spell(dtype.base), list(dtype.shape)]
    if dtype.names is not None and dtype.fields is not None:
        fields = [[name, _spell(dtype[name]), dtype.fields[name][1]] for name in dtype.names]
        return {"fields": fields, "size": dtype.itemsize}
    return dtype.str


def _parse(spelling: Any) -> np.dtype[Any]:
    if isinstance(spelling, list):
        base, shape = spelling
        if not all(type(length) is int for length in shape) or math.prod(shape) >= 1 << 31:
            raise ValueError("impossible shape")
        return np.dtype((_parse(base), tuple(shape)))
    if isinstance(spelling, dict):
        names, types, offsets = zip(*spelling["fields"], strict=True)
        formats = [_parse(each) for each in types]
        return np.dtype(
            {"names": names, "formats": formats, "offsets": offsets, "itemsize": spelling["size"]}
        )
    if not _TYPE_CODE.fullmatch(spelling):
        raise ValueError(f"{spelling!r:.40} is not a plain type")
    return np.dtype(spelling)
