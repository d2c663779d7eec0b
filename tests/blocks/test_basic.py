import numpy as np
import pytest

from teflow.blocks.dsp.basic import Head, NullSink, NullSource, VectorSink, VectorSource
from teflow.errors import InputError
from teflow.runtime import Chunk, Flowgraph, Tag, run_block


@pytest.mark.parametrize(
    "items",
    [
        np.arange(0),
        np.arange(1, dtype=np.uint8),
        np.arange(137_075),
        np.arange(12.0).reshape(3, 2, 2),
        np.array([(1, 2.5)], [("count", "i4"), ("level", "f4")]),
    ],
)
def test_an_array_arrives_whole_in_its_own_type(items):
    graph = Flowgraph()
    graph.connect(VectorSource(items), sink := VectorSink())
    graph.run()
    np.testing.assert_array_equal(sink.items, items, strict=True)
    assert items.flags.writeable


def test_a_list_is_complex_unless_told_otherwise():
    assert run_block(VectorSource(["1 + 2j"], dtype=None)).items.tolist() == [1 + 2j]
    assert run_block(VectorSource([1])).items.dtype == np.complex64
    assert run_block(VectorSource([255], "uint8")).items.dtype == np.uint8


@pytest.mark.parametrize(
    ("items", "dtype", "message"),
    [
        ([1j], "float32", "do not fit"),
        ([300], "uint8", "do not fit"),
        ([0.5], "int16", "do not fit"),
        (["x"], "int16", "list of numbers"),
        ([1], "banana", "no NumPy type"),
    ],
)
def test_bad_items_are_refused(items, dtype, message):
    with pytest.raises(InputError, match=message):
        VectorSource(items, dtype)


@pytest.mark.parametrize("length", [0, 3, 100_001])
def test_repeat_cycles(length):
    items = run_block(VectorSource(np.arange(length), repeat=True), limit=300_000).items
    assert len(items) >= 300_000 or not length
    assert np.array_equal(items, np.resize(np.arange(length), len(items)))


def test_null_source_sends_zeros_and_null_sink_takes_them():
    items = run_block(NullSource("int16"), limit=5).items
    assert items.dtype == np.int16 and len(items) >= 5 and not items.any()
    assert run_block(NullSink(), items).outputs == {}


@pytest.mark.parametrize("count", [0, 2, 3, 9])
@pytest.mark.parametrize("chunk", [None, 1])
def test_head_counts_items_not_ticks(count, chunk):
    sent = run_block(Head(count), [Chunk(5, [1, 2]), Chunk(20, [3, 4], [Tag(20, "t")])], chunk=chunk)
    assert (sent.items.tolist(), sent.ticks.tolist()) == ([1, 2, 3, 4][:count], [5, 6, 20, 21][:count])
    assert sent.tags == [Tag(20, "t")] * (count > 2)


@pytest.mark.parametrize("period", [3, 1 << 18])
def test_a_repeating_vector_source_tags_every_pass(period):
    """gnuradio#5497"""
    count = max(5000, 3 * period)
    source = VectorSource(np.zeros(period), repeat=True, tags=[Tag(2, "b", 1), Tag(0, "a", 0)])
    graph = Flowgraph()
    graph.connect(source, Head(count), sink := VectorSink())
    graph.run()
    assert [tag.tick for tag in sink.tags] == [n for n in range(count) if n % period in (0, 2)]
    assert [tag.key for tag in sink.tags[-4:]] in (list("abab"), list("baba"))
