"""Files made by the sigmf package, SciPy or by hand, against what was put into them."""

import contextlib
import gzip
import io
import json
import struct
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile
from support import noise

from teflow import InputError, run_block
from teflow.blocks import RecordingSink, RecordingSource
from teflow.recording import SigmfWriter, open_recording, writer

pytestmark = pytest.mark.filterwarnings("ignore::teflow.TeflowWarning")  # see test_damage.py

SAMPLES = noise(np.random.default_rng(0), 600) / 8
PAIRS = SAMPLES.view(np.float32).reshape(-1, 2)
NUMBERS = [
    f"{kind}{bits}_{order}"
    for kind, bits in [("f", 32), ("f", 64), ("i", 32), ("i", 16), ("u", 32), ("u", 16)]
    for order in ("le", "be")
]
DATATYPES = [domain + number for domain in "rc" for number in [*NUMBERS, "i8", "u8"]]


def metadata(captures=(), **top):
    top = {"datatype": "cf32_le", "version": "1.0.0", "sample_rate": 1e6} | top
    core = [{f"core:{key}": value for key, value in each.items()} for each in (top, *captures)]
    return json.dumps({"global": core[0], "captures": core[1:], "annotations": []}).encode()


def pair(folder, data=None, captures=(), **top):
    (folder / "x.sigmf-meta").write_bytes(metadata(captures, **top))
    (folder / top.get("dataset", "x.sigmf-data")).write_bytes(SAMPLES.tobytes() if data is None else data)
    return folder / "x.sigmf-meta"


def archive(path, *stems, files=None):
    files = files or {}
    for stem in stems:
        files |= {f"{stem}.sigmf-data": SAMPLES.tobytes(), f"{stem}.sigmf-meta": metadata()}
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
            for name, content in files.items():
                file.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        return path
    with tarfile.open(path, {".gz": "w:gz", ".xz": "w:xz"}.get(path.suffix, "w")) as file:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            file.addfile(entry, io.BytesIO(content))
    return path


def wav(data, bits=16, size=None, before=b"", magic=b"RIFF", after=b""):
    """With an extensible format chunk."""
    form = struct.pack("<HHIIHHHHIH14x", 0xFFFE, 2, 48000, 12000 * bits, bits // 4, bits, 22, bits, 3, 1)
    length = struct.pack("<I", len(data) if size is None else size)
    return magic + b"\0\0\0\0WAVE" + before + chunk(b"fmt ", form) + b"data" + length + data + after


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype_reads_as_in_the_sigmf_package(tmp_path, datatype):
    number, _, order = datatype[1:].partition("_")
    stored = np.dtype(f"{'>' if order == 'be' else '<'}{number[0]}{int(number[1:]) // 8}")
    data = PAIRS.astype(stored).tobytes() if stored.kind == "f" else np.random.default_rng(1).bytes(800)
    path = pair(tmp_path, data, datatype=datatype)
    assert len(DATATYPES) == 28
    np.testing.assert_allclose(open_recording(path).read(), sigmf.fromfile(path).read_samples(), atol=2e-7)


@pytest.mark.parametrize("kind", ["sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"])
def test_pair_flat_and_nested_archive_agree_from_another_folder(tmp_path, monkeypatch, kind):
    pair(tmp_path)
    archive(tmp_path / f"flat.{kind}", "other", files={"._other.sigmf-meta": b"\0", "README": b"hello"})
    archive(tmp_path / f"nested.{kind}", "./a/b/c")
    sigmf.fromfile(tmp_path / "x.sigmf-meta").archive(str(tmp_path / f"theirs.{kind}"))
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    before = set(tmp_path.rglob("*"))
    for name in ("x", "x.sigmf-meta", "x.sigmf-data", f"flat.{kind}", "nested", f"theirs.{kind}"):
        recording = open_recording(f"../{name}")
        np.testing.assert_array_equal(recording.read(), SAMPLES)
        np.testing.assert_array_equal(recording.read(123, 45), SAMPLES[123:168])
        np.testing.assert_array_equal(recording.read(590, 45), SAMPLES[590:])
    assert set(tmp_path.rglob("*")) == before


def test_one_of_several_must_be_picked(tmp_path):
    path = archive(tmp_path / "a.sigmf", "day1/x", "day2/x", "day2/y")
    for member in (None, "x"):
        with pytest.raises(InputError, match="--member: day1/x, day2/x"):
            open_recording(path, member=member)
    assert open_recording(path, member="y").samples == open_recording(path, member="day1/x").samples == 600


@pytest.mark.parametrize("offset", [0, 5000])
def test_headers_trailer_channels_and_gaps(tmp_path, offset):
    both = np.stack((-SAMPLES, SAMPLES), axis=1)
    data = b"HEAD" + both[:100].tobytes() + b"abc" + both[100:].tobytes() + bytes(40)
    captures = [
        {"sample_start": offset, "header_bytes": 4, "global_index": offset + 70},
        {"sample_start": offset + 100, "header_bytes": 3, "global_index": offset + 200},
        {"sample_start": offset + 300},
    ]
    path = pair(tmp_path, data, captures, dataset="x.dat", trailing_bytes=40, num_channels=2, offset=offset)
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.read(channel=1), SAMPLES)
    assert [tick for tick, _ in recording.chunks()] == [0, 130, 330]


@pytest.mark.parametrize(
    ("name", "stored", "rate", "frequency"),
    [
        ("gqrx_20240101_120000_915000000_2400000_fc.raw", "<f4", 2.4e6, 915e6),
        ("g001_433.92M_250k.cu8", "u1", 250e3, 433.92e6),
        ("hackrf_915MHz_8Msps.CS8", "i1", 8e6, 915e6),
        ("take_2.sc16", "<i2", None, None),
        ("a.cfile", "<f4", None, None),
    ],
)
def test_raw_files_by_their_names(tmp_path, name, stored, rate, frequency):
    scale = {"<f4": 1, "<i2": 32768}.get(stored, 128)
    (tmp_path / name).write_bytes((PAIRS * scale + 128 * (stored == "u1")).astype(stored).tobytes() + b"\0")
    recording = open_recording(tmp_path / name)
    assert (recording.sample_rate, recording.frequency) == (rate, frequency)
    np.testing.assert_allclose(recording.read(), SAMPLES, atol=0 if scale == 1 else 1.5 / scale)


@pytest.mark.parametrize("stored", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_from_scipy(tmp_path, stored):
    scale = 1 if stored[0] == "f" else 2 ** (8 * int(stored[1]) - 1)
    path = tmp_path / "SDRSharp_20240101_120000Z_915000kHz_IQ.wav"
    wavfile.write(path, 2048000, (PAIRS * scale + 128 * (stored == "u1")).astype(stored))
    recording = open_recording(path)
    assert (recording.sample_rate, recording.frequency) == (2048000, 915e6)
    np.testing.assert_allclose(recording.read(), SAMPLES, atol=1e-7 if scale == 1 else 1.5 / scale + 1e-7)


def side_by_side(path, **keys):
    return run_block(RecordingSource(path, antennas=2, **keys)).items


def test_channels_are_read_side_by_side_from_raw_samples_and_wav(tmp_path):
    three = SAMPLES.reshape(-1, 3)
    three.tofile(tmp_path / "x.cf32")
    np.testing.assert_array_equal(side_by_side(tmp_path / "x.cf32", channels=3, channel=1), three[:, 1:])
    wavfile.write(tmp_path / "x.wav", 48_000, three.view(np.float32))
    np.testing.assert_array_equal(side_by_side(tmp_path / "x.wav"), three[:, :2])
    with pytest.raises(InputError, match="has channels 0 to 2, not 2 to 3"):
        side_by_side(tmp_path / "x.wav", channel=2)
    with pytest.raises(InputError, match="it states its channels, which are 3"):
        side_by_side(tmp_path / "x.wav", channels=2)


def test_several_antennas_are_written_as_the_sigmf_package_reads_them(tmp_path):
    two = SAMPLES.reshape(-1, 2)
    run_block(RecordingSink(tmp_path / "x", antennas=2), two)
    theirs = sigmf.fromfile(tmp_path / "x.sigmf-meta")
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), two)
    np.testing.assert_array_equal(side_by_side(tmp_path / "x"), two)


def test_wav_as_recorders_leave_it(tmp_path):
    data = b"".join(round(float(x) * 2**23).to_bytes(3, "little", signed=True) for x in PAIRS.ravel())
    auxi = chunk(b"odd ", b"abc") + chunk(b"auxi", bytes(32) + struct.pack("<I", 433_000_000))
    ds64 = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 600, 0))
    tail = chunk(b"LIST", bytes(30))
    for more in (
        {"size": 0, "before": auxi},
        {"size": 1 << 30, "before": auxi},
        {"after": tail, "before": auxi},
        {"size": 0xFFFFFFFF, "magic": b"RF64", "before": ds64 + auxi, "after": tail},
    ):
        (tmp_path / "a.wav").write_bytes(wav(data, 24, **more))
        recording = open_recording(tmp_path / "a.wav")
        np.testing.assert_allclose(recording.read(), SAMPLES, atol=2e-7)
        assert recording.frequency == 433e6


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("usrp_samples.dat", b"", "--datatype"),
        ("lone.sigmf-data", b"", "meta file is missing"),
        ("x.sigmf-meta", metadata(), "x.sigmf-data"),
        ("x.sigmf-meta", metadata(dataset="../x.dat"), "same folder"),
        ("x.sigmf-meta", metadata(metadata_only=True), "only metadata"),
        ("x.sigmf-meta", metadata(datatype="cf16_le"), "--datatype"),
        ("x.sigmf-meta", metadata(num_channels=10**9), "core:num_channels"),
        ("x.sigmf-meta", metadata(extensions=[{"name": "odd", "optional": False}]), "'odd'"),
        ("x.sigmf-meta", b"[" * 200_000, "nested too deeply"),
        ("x.sigmf-meta", b"[" + b"[]," * 2_000_000, "limit"),
        ("x.wav", b"RIFF\0\0\0\0WAVE" + bytes(80_000), "limit"),
        ("x.sigmf", b"not a tar", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        open_recording(tmp_path / name)


@pytest.mark.parametrize("kind", [tarfile.REGTYPE, tarfile.XHDTYPE, tarfile.GNUTYPE_LONGNAME])
def test_a_bomb_is_refused_from_its_header(tmp_path, kind):
    entry = tarfile.TarInfo("x.sigmf-data")
    entry.size, entry.type = 1 << 32, kind
    (tmp_path / "x.sigmf.gz").write_bytes(gzip.compress(entry.tobuf(tarfile.GNU_FORMAT) + bytes(1 << 20)))
    with pytest.raises(InputError, match=r"would unpack|headers are larger"):
        open_recording(tmp_path / "x.sigmf.gz")


def mutate(rng, content):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(min(len(content), rng.choice([80, 600, 1 << 20])) + 1)
        pieces = [rng.bytes(1), b"\xff" * 4, bytes(4), b"-", b"9" * 20, b"e999", b"7", b"[", b""]
        piece = pieces[rng.integers(len(pieces))]
        content[at : at + rng.choice([len(piece)] * 6 + [0, 1 << 20])] = piece
    return bytes(content)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["x.sigmf-meta", "a.wav", "a.sigmf", "a.gz", "a.xz", "a.zip"])
def test_mutated_files_are_read_or_refused(tmp_path, name):
    path, rng = tmp_path / name, np.random.default_rng(len(name))
    pair(tmp_path, None, [{"sample_start": k, "global_index": 2 * k, "header_bytes": 8} for k in (0, 50)])
    if name == "a.wav":
        path.write_bytes(wav(bytes(400), before=chunk(b"auxi", bytes(40))))
    elif name != "x.sigmf-meta":
        archive(path, "folder/" * 20 + "x")
    original, outcomes = path.read_bytes(), set()
    tracemalloc.start()
    try:
        for _ in range(400):
            path.write_bytes(mutate(rng, original))
            try:
                assert len(open_recording(path).read()) <= 4800
                outcomes.add("read")
            except InputError:
                outcomes.add("refused")
        assert tracemalloc.get_traced_memory()[1] < 1 << 25
    finally:
        tracemalloc.stop()
    assert "refused" in outcomes


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "optional"]), inner),
    max_leaves=4,
)
TOP_KEYS = ["datatype", "sample_rate", "num_channels", "offset", "trailing_bytes", "extensions"]
CAPTURE_KEYS = ["sample_start", "global_index", "header_bytes", "frequency"]


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.dictionaries(st.sampled_from(TOP_KEYS), ANY_JSON, max_size=1),
    st.lists(st.dictionaries(st.sampled_from(CAPTURE_KEYS), st.integers(0, 700) | ANY_JSON), max_size=3),
)
def test_any_values_give_rising_ticks_or_a_refusal(tmp_path_factory, top, captures):
    with contextlib.suppress(InputError):
        end = 0
        for tick, samples in open_recording(
            pair(tmp_path_factory.mktemp("x"), None, captures, **top)
        ).chunks():
            assert tick >= end
            end = tick + len(samples)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.integers(-100, 1 << 61),
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 50)), min_size=1, max_size=10),
)
def test_what_is_written_is_valid_at_every_step_and_reads_back(tmp_path_factory, tick, runs):
    path = tmp_path_factory.mktemp("x") / "x"
    file, ticks = SigmfWriter(path, 1e6, 915e6, extension={"seed": 1}), []
    for gap, length in runs:
        tick += gap
        file.annotate(tick, length)
        file.write(tick, SAMPLES[len(ticks) :][:length])
        ticks += range(tick, tick := tick + length)
        np.testing.assert_array_equal(open_recording(path).read(), SAMPLES[: len(ticks)])
    file.close()
    read = [ticks[0] + at + k for at, samples in open_recording(path).chunks() for k in range(len(samples))]
    assert read == ticks
    theirs = sigmf.fromfile(f"{path}.sigmf-meta")
    theirs.validate()
    assert [each["core:sample_count"] for each in theirs.get_annotations()] == [length for _, length in runs]


def test_keeping_the_metadata_current_costs_a_fixed_multiple_of_it(tmp_path, monkeypatch):
    sizes, save = [], SigmfWriter._save

    def measured(self):
        save(self)
        sizes.append((tmp_path / "x.sigmf-meta").stat().st_size)

    monkeypatch.setattr(writer.SigmfWriter, "_save", measured)
    file = SigmfWriter(tmp_path / "x")
    for tick in range(3000):
        file.annotate(tick, 1)
        file.write(tick, SAMPLES[:1])
    file.close()
    assert sum(sizes) < 3.1 * sizes[-1]
