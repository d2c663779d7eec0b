"""Recordings that were once misread or cut short without a word."""

import gzip
import json
import lzma
import struct
import tarfile
import warnings

import numpy as np
import pytest
from support import ROOT, noise

from teflow import Flowgraph, InputError, TeflowWarning, blocks
from teflow.recording import open_recording
from teflow.recording.names import read_name

pytestmark = pytest.mark.filterwarnings("error::teflow.TeflowWarning")

SAMPLES = noise(np.random.default_rng(0), 5000) / 8
PARTS = SAMPLES.view(np.float32)
SHORTS = (PARTS * 32768).astype("<i2").tobytes()
META_SINK = ROOT / "tests/data/file_meta_sink"
"""From GNU Radio 3.10.5: n - nj for n below 100, 30 to a header, with 20 samples lost after the 70th."""
RAMP = np.arange(100) * (1 - 1j)


def saved(path, content):
    path.write_bytes(content)
    return path


def wav(data, stated, bits=16, alignment=4):
    form = struct.pack("<IHHIIHH", 16, 1, 2, 48000, 48000 * alignment, alignment, bits)
    return b"RIFF\0\0\0\0WAVEfmt " + form + b"data" + struct.pack("<I", stated) + data


def sigmf(folder, captures, annotations=(), **top):
    def core(table):
        return {f"core:{key}": value for key, value in table.items()}

    saved(folder / top.get("dataset", "x.sigmf-data"), SAMPLES.tobytes())
    lists = {"captures": list(map(core, captures)), "annotations": list(map(core, annotations))}
    return saved(
        folder / "x.sigmf-meta", json.dumps({"global": core(top | {"datatype": "cf32_le"})} | lists).encode()
    )


def streamed(path):
    (graph := Flowgraph()).connect(blocks.RecordingSource(path), sink := blocks.VectorSink())
    graph.run()
    return sink.items


@pytest.mark.parametrize("stated", [4936, 19_996, 30_000])
def test_a_wav_with_a_wrong_length_is_read_whole(tmp_path, stated):
    """SDRPlusPlus#92"""
    with pytest.warns(TeflowWarning, match=f"states {stated:,} bytes .* holds 20,000"):
        samples = streamed(saved(tmp_path / "a.wav", wav(SHORTS, stated)))
    np.testing.assert_allclose(samples, SAMPLES, atol=1e-4)


@pytest.mark.parametrize("tail", [b"LIST\3\0\0\0abc", b"LIST\2\0\0\0abid3 \0\0\0\0", b"TAG" + bytes(125)])
def test_what_follows_a_wavs_samples_is_none(tmp_path, tail):
    assert open_recording(saved(tmp_path / "a.wav", wav(SHORTS + tail, 20_000))).samples == 5000


@pytest.mark.parametrize(
    ("size", "stated"), [(3 * 10**9, 0x7FFFFFFF), (5 << 30, 1 << 30), (5 << 30, 0xFFFFFFFF)]
)
def test_a_wav_too_large_for_its_header(tmp_path, size, stated):
    with saved(tmp_path / "a.wav", wav(b"", stated)).open("r+b") as file:
        file.truncate(44 + size)  # sparse
    with warnings.catch_warnings(action="ignore"):
        assert open_recording(tmp_path / "a.wav").samples == size // 4


@pytest.mark.parametrize(
    "place", [lambda x: x << 8, lambda x: x, lambda x: x & 0xFFFFFF], ids=["high", "low", "padded"]
)
def test_a_wav_with_24_bits_in_32(tmp_path, place):
    data = place((PARTS * 2**23).astype("<i4")).tobytes()
    path = saved(tmp_path / "a.wav", wav(data, len(data), 24, 8))
    np.testing.assert_allclose(open_recording(path).read(), SAMPLES, atol=1e-6)


@pytest.mark.parametrize("name", ["inline.dat", "detached.dat"])
def test_gnu_radios_file_meta_sink(name):
    recording = open_recording(META_SINK / name)
    assert (recording.sample_rate, recording.frequency) == (1e6, 915e6)
    assert [tick for tick, _ in recording.chunks()] == [0, 30, 60, 90]
    np.testing.assert_array_equal(recording.read(), RAMP)


def test_a_file_meta_sink_that_is_old_or_killed_or_damaged(tmp_path):
    good, path = (META_SINK / "inline.dat").read_bytes(), tmp_path / "a.cfile"
    old = good.replace(b"\x09\x07\x02", b"\x07\x07\x02")
    np.testing.assert_array_equal(streamed(saved(path, old)), RAMP)
    np.testing.assert_array_equal(streamed(saved(path, good + SAMPLES.tobytes())), np.r_[RAMP, SAMPLES])
    for content, count in (good[:500], 30), (good[:662], 40), (good[:411] + bytes(500), 30):
        with pytest.warns(TeflowWarning, match="damaged|cut short"):
            np.testing.assert_array_equal(streamed(saved(path, content)), RAMP[:count])


@pytest.mark.parametrize(
    ("name", "hints"),
    [
        ("RTL-SDR-x-433_920MHz-2_048MSps.complex16s", ("ci8", 2.048e6, 433.92e6)),
        ("HackRF-20240101_120000-2_45GHz-2MSps-1_75MHz.complex32s", ("ci16_le", 2e6, 2.45e9)),
        ("USRP-20240101_120000-868MHz-500KSps-500KHz.complex32u", ("cu16_le", 5e5, 868e6)),
        ("2024-01-15_915MHz-2MSps.cu16", ("cu16_le", 2e6, 915e6)),
        ("take_2_915MHz_2,4Msps.cs8", ("ci8", 2.4e6, 915e6)),
    ],
)
def test_names(name, hints):
    assert read_name(name) == hints


@pytest.mark.parametrize(("suffix", "pack"), [("gz", gzip.compress), ("xz", lzma.compress)])
def test_packed_samples_are_read_as_far_as_they_go(tmp_path, suffix, pack):
    path, packed = tmp_path / f"g1_433.92M_250k.cs16.{suffix}", pack(SHORTS[:8000]) + pack(SHORTS[8000:])
    recording = open_recording(saved(path, packed))
    assert (recording.sample_rate, recording.frequency) == (250e3, 433.92e6)
    np.testing.assert_allclose(recording.read(), SAMPLES, atol=1e-4)
    assert open_recording(saved(tmp_path / f"a.wav.{suffix}", pack(wav(SHORTS, 20_000)))).samples == 5000
    with warnings.catch_warnings(record=True, action="always") as caught:
        samples = streamed(saved(path, packed[:-2000]))
    assert "is damaged" in str(caught[0].message) and len(samples) > 4000
    np.testing.assert_allclose(samples, SAMPLES[: len(samples)], atol=1e-4)


@pytest.mark.parametrize(("name", "mode"), [("a.sigmf", "w"), ("a.sigmf.gz", "w:gz")])
def test_an_archive_that_is_cut_short_gives_what_it_has(tmp_path, name, mode):
    with tarfile.open(path := tmp_path / name, mode) as archive:
        for each in (meta := sigmf(tmp_path, []), meta.with_suffix(".sigmf-data")):
            archive.add(each, each.name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        samples = streamed(saved(path, path.read_bytes()[:30_000]))
    assert "cut short" in str(caught[0].message) and len(samples) > 3000
    np.testing.assert_array_equal(samples, SAMPLES[: len(samples)])


def test_raw_samples_and_a_pair_say_that_they_are_cut_short(tmp_path):
    with pytest.warns(TeflowWarning, match="3 bytes into a sample"):
        assert len(streamed(saved(tmp_path / "a.cs16", SHORTS[:-1]))) == 4999
    for captures, annotations in (
        ([{"sample_start": 6000}], []),
        ([], [{"sample_start": 10, "sample_count": 5990}]),
    ):
        with pytest.warns(TeflowWarning, match="holds 5,000 samples, and its metadata tells of 6,000"):
            assert len(streamed(sigmf(tmp_path, captures, annotations))) == 5000


@pytest.mark.parametrize(
    ("indices", "ticks"),
    [((None, 150, 250), [0, 150, 250]), ((0, None, 290), [0, 100, 290]), ((50, None, 250), [0, 100, 250])],
)
def test_a_missing_global_index_equals_sample_start(tmp_path, indices, ticks):
    captures = [
        {"sample_start": 100 * n} | ({} if index is None else {"global_index": index})
        for n, index in enumerate(indices)
    ]
    assert [segment.tick for segment in open_recording(sigmf(tmp_path, captures)).segments] == ticks


def test_metadata_only_is_ignored_beside_a_dataset(tmp_path):
    assert open_recording(sigmf(tmp_path, [], dataset="x.dat", metadata_only=True)).samples == 5000


def test_a_foreign_header_does_not_pass_for_samples(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    with pytest.raises(InputError, match="NumPy file"):
        open_recording(tmp_path / "a.npy", datatype="cf32")
