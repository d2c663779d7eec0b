"""The file itself: that it opens whenever it is cut off, and that a bad one is refused."""

import io
import itertools

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, noise

from teflow import InputError
from teflow.trace import writer
from teflow.trace.layout import COLUMNS
from teflow.trace.ordered_file import OrderedFile
from teflow.trace.reader import Trace

SIZES = {"relay": 2, "antenna": 1, "carrier": 4}
ATTRIBUTES = {
    "sample_rate": 1e6,
    "prefix": 16,
    "burst_period": 0.01,
    "source_power_db": 0,
    "relay_power_db": 0,
}


class Disk(io.BytesIO):
    """Keeps its content after each change, while it is `watched`."""

    def __init__(self):
        super().__init__()
        self.moments, self.watched = [], False

    def write(self, data):
        count = super().write(data)
        self.moments += [self.getvalue()] if self.watched else []
        return count

    def truncate(self, size):
        self.seek(0, io.SEEK_END)
        self.write(bytes(size - self.tell()))


def write(disk, batches):
    file = writer.TraceWriter(disk, SIZES, np.array([-2e4, -1e4, 1e4, 2e4]), ATTRIBUTES)
    hops = noise(np.random.default_rng(0), sum(batches), 2, 4)
    for first, last in itertools.pairwise(np.cumsum([0, *batches])):
        file.append({"burst": np.arange(first, last), "first_hop": hops[first:last]})
        yield first, hops
    file.close()


def test_it_opens_with_all_earlier_rows_wherever_the_writing_is_cut_off(monkeypatch):
    """Chunks of one row make the B-trees split, at the root and at a leaf, within 130 rows."""
    monkeypatch.setattr(writer, "_MOST_CHUNK_ROWS", 1)
    disk, checked = Disk(), 0
    for earlier, hops in write(disk, [62, 4, 53, 4]):
        for content in disk.moments:
            with h5py.File(io.BytesIO(content)) as file:
                kept, numbers = file["first_hop"][:], file["burst"][:]
            assert len(kept) >= earlier and np.array_equal(kept[:earlier], hops[:earlier])
            assert np.all((kept == hops[: len(kept)]) | np.isnan(kept))
            assert numbers[:earlier].tolist() == list(range(earlier))
            checked += 1
        disk.moments, disk.watched = [], earlier != 62
    assert checked > 60 and disk.getvalue().count(b"TREE") >= 8


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(1, 40), st.binary(min_size=6, max_size=20)), max_size=8),
    st.integers(0, 50),
)
def test_what_is_held_back_reads_as_if_it_were_written(writes, place):
    plain, held = io.BytesIO(), OrderedFile(disk := Disk())
    for file in plain, held:
        for at, data in writes:
            file.seek(at)
            file.write(data)
        file.seek(place)
    assert held.read(20) == plain.read(20).ljust(20, b"\0")
    assert not disk.getvalue()
    held.commit()
    assert disk.getvalue() == plain.getvalue()


def _replace(file, name, new):
    del file[name]
    file[name] = new


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda file: file.attrs.modify("version", 2), "has version 2.*upgrade"),
        (lambda file: file.attrs.pop("format"), "not a teflow trace"),
        (lambda file: file.attrs.modify("sample_rate", np.nan), "sample_rate is nan"),
        (lambda file: file.pop("noise"), "no dataset noise"),
        (lambda file: _replace(file, "first_hop", np.zeros((3, 5, 4))), "first_hop has the wrong shape"),
        (lambda file: _replace(file, "noise", h5py.ExternalLink("other.h5", "/noise")), "of its own"),
        (lambda file: _replace(file, "carriers", np.full(4, 1e9)), "carriers do not fit"),
        (lambda file: _replace(file, "second_hop", np.zeros((3, 65, 1, 4))), "limit is 64"),
        (lambda file: file["time"].resize(0, 0), "holds no burst"),
    ],
)
def test_a_damaged_trace_is_refused_by_its_fault(tmp_path, harm, words):
    with (path := tmp_path / "room.h5").open("x+b", buffering=0) as disk:
        list(write(disk, [3]))
    assert Trace(path).rows == 3
    with h5py.File(path, "r+") as file:
        harm(file)
    with pytest.raises(InputError, match=words):
        Trace(path)


@pytest.mark.parametrize("content", [b"", b"burst,tick\n"])
def test_another_kind_of_file_is_refused(tmp_path, content):
    (tmp_path / "room.h5").write_bytes(content)
    with pytest.raises(InputError, match="no HDF5 file"):
        Trace(tmp_path / "room.h5")


def test_the_manual_lists_every_dataset():
    manual = (ROOT / "docs/traces.md").read_text(encoding="utf-8")
    assert [name for name in COLUMNS if f"`{name}`" not in manual] == []
