import contextlib
import struct
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from teflow.runtime import Tag
from teflow.transport import WireError, wire
from teflow.transport.values import pack, pack_dtype, unpack, unpack_dtype

quick = settings(deadline=None, derandomize=True, max_examples=100)
leaves = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats(allow_nan=False)
    | st.complex_numbers(allow_nan=False)
    | st.text()
    | st.binary()
)
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner) | st.lists(inner).map(tuple) | st.dictionaries(st.text(), inner),
    max_leaves=10,
)


@quick
@given(values)
def test_values_come_back_with_their_types(value):
    assert repr(unpack(pack(value))) == repr(value)


@pytest.mark.parametrize(
    "value", [np.float64(2), np.complex64(1j), np.bool_(True), np.eye(3)[:, ::2], np.zeros((0, 2), ">i2")]
)
def test_numpy_values(value):
    back = unpack(pack(value))
    assert type(back) is type(value)
    np.testing.assert_array_equal(back, value, strict=True)


@pytest.mark.parametrize(
    "dtype",
    [
        "c8",
        ">i2",
        "?",
        "S3",
        "M8[ns]",
        ("c8", (4, 2)),
        [("a", "u1"), ("b", [("c", "f4", 3)], 2)],
        np.dtype("u1,f8", align=True),
    ],
)
def test_item_types(dtype):
    assert unpack_dtype(pack_dtype(np.dtype(dtype))) == np.dtype(dtype)


def test_the_header_is_laid_out_as_documented():
    frame = wire.encode(wire.ITEMS, 7, 3, -5, 2, 1e6, pack_dtype(np.dtype("<c8")), [Tag(-4, "a", 1)])
    assert frame == (
        b"TEFL\x01\x01\x04\x00"
        + struct.pack("<QQqQd", 7, 3, -5, 2, 1e6)
        + b"\xa3<c8"
        + b"\x91\x93\xfc\xa1a\x01"
    )
    assert wire.decode(frame) == (wire.ITEMS, 7, 3, -5, 2, 1e6, b"\xa3<c8", [Tag(-4, "a", 1)])


@quick
@given(st.data())
def test_a_damaged_header_raises_only_wire_errors(data):
    tags = [Tag(1, "k", {"a": (np.arange(3), 1j, np.float32(2))})]
    frame = bytearray(wire.encode(wire.ITEMS, 1, 0, 0, 4, 0.0, pack_dtype(np.dtype("i2,(2,)f4")), tags))
    frame[data.draw(st.integers(0, len(frame) - 1))] = data.draw(st.integers(0, 255))
    with contextlib.suppress(WireError):
        header = wire.decode(bytes(frame[: data.draw(st.just(len(frame)) | st.integers(0, len(frame)))]))
        assert not unpack_dtype(header.dtype).hasobject


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (b"samples!" * 10, "not in teflow's link format"),
        (b"TEFL\x02", "version 2"),
        (b"TEFL\x01", "cut short"),
        (wire.encode(wire.ITEMS, 0, length=1, tags=[Tag(1, "late")]), "outside its items"),
    ],
)
def test_bad_headers(frame, message):
    with pytest.raises(WireError, match=message):
        wire.decode(frame)


@pytest.mark.parametrize(
    "data",
    [
        b"\xdd\xff\xff\xff\xff",
        b"\xdd\x00\x00\xff\xff" * 500 + bytes(70_000),
        b"\x91" * 100 + b"\x00",
        msgpack.packb(msgpack.ExtType(3, msgpack.packb([b"\xa3<f8", [1 << 40], b""]))),
        msgpack.packb(msgpack.ExtType(3, msgpack.packb([b"\xa3|O8", [1], bytes(8)]))),
    ],
    ids=["long", "long and deep", "deep", "huge array", "objects"],
)
def test_false_claims_cost_no_memory(data):
    tracemalloc.start()
    try:
        with pytest.raises(WireError):
            unpack(data)
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


def test_what_cannot_cross_is_refused():
    circle = []
    circle.append(circle)
    for value in (object(), circle, 1 << 70, np.array([None]), {(1, 2): 3}):
        with pytest.raises(WireError):
            pack(value)
