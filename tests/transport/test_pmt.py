import subprocess
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import ROOT, SYSTEM_PYTHON

from teflow import InputError, Tag
from teflow.transport import pmt
from teflow.transport.gnuradio import TagKey, pack_header, pack_tag, unpack_items
from teflow.transport.pmt import Pair, PairList
from teflow.transport.values import WireError

BYTE = np.dtype(np.uint8)
ELEMENTS = {"u8": "u1", "s8": "i1", "u16": "u2", "s16": "i2", "u32": "u4", "s32": "i4", "u64": "u8"}
ELEMENTS |= {"s64": "i8", "f32": "f4", "f64": "f8", "c32": "c8", "c64": "c16"}
# Each value, under the expression that makes it in GNU Radio.
CASES = {
    "PMT_T": True,
    "PMT_F": False,
    "PMT_NIL": None,
    "intern('Hjørungnes')": "Hjørungnes",
    "intern('')": "",
    **{f"from_long({n})": n for n in (0, -1, 2**31 - 1, 2**31, -(2**31), -(2**31) - 1, 2**63 - 1)},
    "from_uint64(5)": np.uint64(5),
    "from_double(0.1)": 0.1,
    "from_complex(0.1-2j)": 0.1 - 2j,
    "cons(from_long(1), cons(PMT_T, intern('a')))": Pair(1, Pair(True, "a")),
    "list3(from_long(1), PMT_NIL, list1(PMT_F))": PairList([1, None, PairList([False])]),
    "make_tuple(from_uint64(5), from_double(0.25))": (np.uint64(5), 0.25),
    "make_tuple()": (),
    "make_vector(2, from_long(7))": [7, 7],
    "to_pmt({'a': 1, 'b': {'c': 2.0}, 3: True})": {"a": 1, "b": {"c": 2.0}, 3: True},
    "cons(to_pmt({'n': 1}), init_u8vector(0, []))": Pair({"n": 1}, np.empty(0, BYTE)),
    "init_c32vector(1, [1-2j])": np.array([1 - 2j], "c8"),
    **{f"init_{name}vector(3, [1, 2, 127])": np.array([1, 2, 127], code) for name, code in ELEMENTS.items()},
}

simple = st.one_of(st.none(), st.booleans(), st.integers(-(2**63), 2**63 - 1), st.text(max_size=20))
leaves = st.one_of(
    simple,
    st.integers(0, 2**64 - 1).map(np.uint64),
    st.floats(),
    st.complex_numbers(),
    arrays(st.sampled_from(list(ELEMENTS.values())), st.integers(0, 5)),
)
values = st.recursive(
    leaves,
    lambda inner: st.one_of(
        st.lists(inner, max_size=4),
        st.lists(inner, max_size=4).map(tuple),
        st.lists(inner, min_size=1, max_size=4).map(PairList),
        st.dictionaries(simple, inner, min_size=1, max_size=4),
        # A pair that ends in null or in a list is itself a list.
        st.builds(Pair, inner, inner.filter(lambda cdr: cdr is not None and type(cdr) is not PairList)),
    ),
    max_leaves=12,
)


def exactly(value):
    """A form in which values compare equal only if their types do."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.tobytes()
    if isinstance(value, list | tuple | dict):
        return type(value), [exactly(each) for each in (value.items() if type(value) is dict else value)]
    return type(value), repr(value)


@pytest.mark.needs("gnuradio")
def test_every_type_has_the_bytes_that_gnu_radio_gives_it():
    lines = ["from pmt import *", "del print", *(f"print(serialize_str({each}).hex())" for each in CASES)]
    printed = subprocess.check_output([SYSTEM_PYTHON, "-c", "\n".join(lines)], text=True).split()
    for (expression, value), theirs in zip(CASES.items(), printed, strict=True):
        assert pmt.dumps(value).hex() == theirs, expression
        assert exactly(pmt.loads(bytes.fromhex(theirs))) == exactly(value), expression


@seed(1)
@settings(max_examples=200, deadline=None, database=None)
@given(values)
def test_a_round_trip_keeps_value_and_type(value):
    assert exactly(pmt.loads(pmt.dumps(value))) == exactly(value)


def test_long_lists_and_dicts_do_not_count_as_deep():
    for value in PairList(range(5000)), dict.fromkeys(range(5000), 1.0):
        assert exactly(pmt.loads(pmt.dumps(value))) == exactly(value)


def test_a_header_with_a_time_tag():
    expected = (
        "f05f 01 e803000000000000 0100000000000000 ea03000000000000"
        "02 0007 72785f74696d65 0c 00000002 0b 0000000000000005 04 3fd0000000000000 01"
    )
    assert pack_header(1000, [pack_tag(Tag(1002, "rx_time", (5, 0.25)))]) == bytes.fromhex(expected)


def test_a_tag_keeps_its_source_id_and_a_key_that_is_no_symbol():
    message = pack_header(4, [pack_tag(Tag(5, TagKey(7, "usrp"), 1.5))]) + b"ab"
    (tag,) = unpack_items(message, BYTE, True).tags
    assert (tag, tag.key.original, tag.key.srcid) == (Tag(5, "7", 1.5), 7, "usrp")
    assert pack_header(4, [pack_tag(tag)]) + b"ab" == message


def test_mutated_messages_are_read_or_refused_in_little_memory():
    rng = np.random.default_rng(0)
    plain = [pmt.dumps(value) for value in CASES.values()]
    tagged = [pack_header(0, [pack_tag(Tag(1, "k", value))]) + bytes(4) for value in CASES.values()]
    outcomes = set()
    tracemalloc.start()
    try:
        for corpus, read in (plain, pmt.loads), (tagged, lambda data: unpack_items(data, BYTE, True)):
            for _ in range(2500):
                data = bytearray(corpus[rng.integers(len(corpus))])
                for _ in range(rng.integers(1, 4)):
                    at = rng.integers(len(data) + 1)
                    patch = rng.choice([*range(15), 0x7F, 0xFF], rng.integers(4))
                    data[at : at + rng.integers(4)] = patch.astype(BYTE).tobytes()
                try:
                    read(bytes(data))
                    outcomes.add("read")
                except (WireError, InputError):
                    outcomes.add("refused")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert outcomes == {"read", "refused"}
    assert peak < 1 << 22


@pytest.mark.parametrize(
    ("part", "times", "end", "cause"),
    [
        ("07", 10**6, "", "nests"),
        ("0c00000001", 10**5, "06", "nests"),
        ("0907 00", 10**5, "", "nests"),
        ("0700", 1000, "00", "nests"),
        ("0700", pmt.MAX_VALUES, "06", "more than"),
        ("08ffffffff", 1, "", "more than"),
        ("0a0bffffffff0100", 1, "", "cut short"),
        ("06", pmt.MAX_BYTES + 1, "", "limit"),
        ("06", 2, "", "follow"),
        ("0907 0800000000 00", 1, "06", "key"),
    ],
)
def test_outsized_input_is_refused(part, times, end, cause):
    with pytest.raises(WireError, match=cause):
        pmt.loads(bytes.fromhex(part) * times + bytes.fromhex(end))


def test_what_has_no_pmt_is_refused():
    circle = []
    circle.append(circle)
    for value in circle, object(), 2**64, "x" * 1025, "\ud800", np.zeros((2, 2)), np.zeros(2, bool):
        with pytest.raises(WireError):
            pmt.dumps(value)


def test_complex_pmt_vectors_have_i_first_and_the_manual_says_since_when():
    """gnuradio#6307"""
    assert pmt.dumps(np.array([1 + 2j], np.complex64)).endswith(np.array([1, 2], ">f4").tobytes())
    assert "3.10.5 or later" in (ROOT / "docs/gnuradio.md").read_text(encoding="utf-8")
