import io
import os
import struct
import threading
import tracemalloc
import wave

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import wavfile
from support import noise

from teflow import Block, Chunk, Flowgraph, In, InputError, Out, RunError, TeflowWarning, blocks, run_block
from teflow.blocks import WavSink, WavSource
from teflow.recording import open_audio
from teflow.recording.wav_encoder import WavEncoder

AUDIO = np.random.default_rng(0).uniform(-0.99, 0.99, (1001, 3)).astype(np.float32)
MONO = AUDIO[:, 0]
BITS = {"pcm8": 8, "pcm16": 16, "pcm24": 24, "pcm32": 32}


def scipy_reads(file):
    rate, stored = wavfile.read(file)
    if stored.dtype.kind == "f":
        return rate, stored
    return rate, stored / 2 ** (8 * stored.itemsize - 1) - (stored.dtype.kind == "u")


def run_chain(*chain):
    graph = Flowgraph()
    graph.connect(*chain)
    return graph.run()


@pytest.mark.parametrize("frames", [MONO, AUDIO[:, :2], AUDIO], ids=["mono", "stereo", "three"])
@pytest.mark.parametrize("encoding", [*BITS, "float"])
def test_scipy_and_python_read_what_is_written(tmp_path, encoding, frames):
    run_block(WavSink(path := tmp_path / "a.wav", encoding), frames, sample_rate=22050, chunk=100)
    rate, read = scipy_reads(path)
    assert (rate, read.shape) == (22050, frames.shape)
    assert np.abs(read - frames).max() <= (2.0 ** -BITS[encoding] if encoding in BITS else 0)
    assert np.array_equal(run_block(WavSource(path)).items, read.astype(np.float32))
    assert struct.unpack_from("<I", path.read_bytes(), 4)[0] + 8 == path.stat().st_size
    assert path.stat().st_size % 2 == 0
    if encoding in BITS:
        with wave.open(str(path)) as file:
            assert file.getparams()[:4] == (frames[0].size, BITS[encoding] // 8, 22050, 1001)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "int32", "float32", "float64"])
def test_scipys_files_open(tmp_path, dtype):
    stored = AUDIO if "float" in dtype else np.abs(AUDIO) * np.iinfo(dtype).max
    wavfile.write(path := tmp_path / "a.wav", 8000, stored.astype(dtype))
    wanted, source = scipy_reads(path)[1].astype(np.float32), WavSource(path)
    assert np.array_equal(run_block(source).items, wanted) and source.output.rate == 8000
    assert np.array_equal(run_block(WavSource(path, channel=2)).items, wanted[:, 2])
    with pytest.raises(InputError, match="channels 0 to 2, not 3"):
        WavSource(path, channel=3)


def test_connections_are_channels_and_complex_samples_are_iq(tmp_path):
    run_block(WavSink(path := tmp_path / "a.wav", "float"), AUDIO[:, 0], AUDIO[:, 1], sample_rate=8000)
    assert np.array_equal(wavfile.read(path)[1], AUDIO[:, :2])
    run_block(WavSink(path, "float"), samples := noise(np.random.default_rng(0), 99), sample_rate=2.4e6)
    assert np.array_equal(run_block(blocks.RecordingSource(path)).items, samples)


@pytest.mark.parametrize("encoding", BITS)
def test_clipping_is_counted_and_never_wraps(tmp_path, encoding):
    sink, top = WavSink(tmp_path / "a.wav", encoding, 8000), 1 - 2.0 ** (1 - BITS[encoding])
    with (
        pytest.warns(TeflowWarning, match="clipped in 3 of"),
        pytest.warns(TeflowWarning, match="NaN .* in 2 of"),
    ):
        run_block(sink, np.array([1, -1, 1.01, -3e38, 3e38, np.nan, np.inf, 0.5], np.float32))
    assert scipy_reads(sink.path)[1].tolist() == [top, -1, top, -1, top, 0, 0, 0.5]
    assert sink.report() == {"seconds_written": 0.001, "clipped": 3, "non_finite": 2}


def test_a_gap_is_silence_and_nothing_is_a_valid_file(tmp_path):
    sink = WavSink(tmp_path / "a.wav", "float", 8000)
    run_block(sink, [Chunk(1 << 50, MONO[:5]), Chunk((1 << 50) + 8, MONO[5:9])])
    assert wavfile.read(sink.path)[1].tolist() == [*MONO[:5], 0, 0, 0, *MONO[5:9]]
    run_block(sink, MONO[:0])
    assert not len(wavfile.read(sink.path)[1])
    assert not len(run_block(WavSource(sink.path, repeat=True)).items)


@pytest.mark.parametrize("length", [3, 300_000])
def test_a_file_repeats(tmp_path, length):
    wavfile.write(path := tmp_path / "a.wav", 8000, audio := np.arange(length, dtype=np.float32))
    sent = run_block(WavSource(path, repeat=True), limit=700_000).items
    assert len(sent) >= 700_000 and np.array_equal(sent, np.resize(audio, len(sent)))


def test_memory_stays_flat(tmp_path):
    def copy(count):
        sine = blocks.SignalSource(sample_rate=48e3, waveform="sine")
        run_chain(sine, blocks.Head(count), WavSink(tmp_path / "a.wav", "pcm32"))
        return run_chain(WavSource(tmp_path / "a.wav"), blocks.NullSink())["null_sink"]["items_in"]

    copy(10)
    tracemalloc.start()
    try:
        assert copy(10_000_000) == 10_000_000
        assert tracemalloc.get_traced_memory()[1] < 16 << 20
    finally:
        tracemalloc.stop()


class FailsAt(Block):
    input = In()
    output = Out()
    tick: int
    error: type

    def work(self, items):
        if self.input.tick >= self.tick:
            raise self.error
        return items


@pytest.mark.parametrize(("error", "raised"), [(OSError, RunError), (KeyboardInterrupt, KeyboardInterrupt)])
def test_a_run_that_fails_leaves_the_old_file_or_a_whole_new_one(tmp_path, error, raised):
    (path := tmp_path / "a.wav").write_bytes(b"old")
    for tick in 0, 1_000_000:
        assert path.read_bytes() == b"old"
        with pytest.raises(raised):
            run_chain(blocks.NullSource("float32", 8000), FailsAt(tick, error), sink := WavSink(path))
    assert len(wavfile.read(path)[1]) == 8000 * sink.report()["seconds_written"] > 0
    assert list(tmp_path.iterdir()) == [path]


def test_an_input_is_not_overwritten(tmp_path):
    wavfile.write(path := tmp_path / "a.wav", 8000, MONO)
    (link := tmp_path / "b.wav").symlink_to(path)
    with pytest.raises(InputError, match=r"a\.wav"):
        run_chain(WavSource(path), WavSink(link))
    assert np.array_equal(wavfile.read(path)[1], MONO)


def test_a_pipe_gets_a_header_without_a_length(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = threading.Thread(target=lambda: (tmp_path / "a.wav").write_bytes(pipe.read_bytes()), daemon=True)
    reader.start()
    run_chain(blocks.VectorSource(audio := np.tile(MONO, 100)), WavSink(pipe, sample_rate=8000))
    reader.join()
    with wave.open(str(tmp_path / "a.wav")) as file:
        assert np.array_equal(np.frombuffer(file.readframes(1 << 20), "<i2"), np.rint(audio * 32768))
    assert len(run_block(WavSource(tmp_path / "a.wav")).items) == len(audio)


@pytest.mark.parametrize(
    ("frames", "mark"), [((1 << 30) - 19, b"RIFF"), ((1 << 30) - 18, b"RF64"), (3 << 30, b"RF64")]
)
def test_beyond_four_gibibytes_the_file_is_rf64(tmp_path, frames, mark):
    encoder = WavEncoder("pcm16", 2, 48000)
    encoder.frames = frames
    header = encoder.header(is_final=True)
    assert header[:4] == mark and len(header) == len(encoder.header(is_final=False))
    with (path := tmp_path / "a.wav").open("wb") as file:  # sparse
        file.write(header)
        file.truncate(len(header) + 4 * frames)
    assert wavfile.read(path, mmap=True)[1].shape == (frames, 2)
    assert open_audio(path).samples == frames


@pytest.mark.parametrize(
    ("keys", "items", "rate", "words"),
    [
        ({}, MONO, None, "needs a sample rate"),
        ({"sample_rate": 48e3}, MONO, 44100, "rational_resampler"),
        ({}, MONO, 0.2, "samples a second"),
        ({}, MONO, 3e9, "samples a second"),
        ({}, np.ones(9, np.int16), 8000, "takes float32 or complex64, not int16"),
        ({}, np.ones((2, 2000), np.float32), 8000, "at most 1,024 channels"),
        ({"path": "no folder/a.flac"}, MONO, 8000, "only WAV"),
        ({"encoding": "mp3"}, MONO, 8000, "pcm16"),
    ],
)
def test_the_sink_refuses(tmp_path, keys, items, rate, words):
    with pytest.raises(InputError, match=words):
        run_block(WavSink(**{"path": tmp_path / "a.wav"} | keys), items, sample_rate=rate)
    assert not list(tmp_path.iterdir())


def test_a_rate_that_is_not_whole_is_rounded_with_a_warning(tmp_path):
    with pytest.warns(TeflowWarning, match="333 S/s in place of 333.333"):
        run_block(WavSink(tmp_path / "a.wav"), MONO, sample_rate=1000 / 3)


def small_file():
    wavfile.write(file := io.BytesIO(), 8000, np.arange(100, dtype=np.int16))
    return bytearray(file.getvalue())


@pytest.mark.parametrize(
    ("place", "damage", "words"),
    [
        (slice(None), b"", "no WAV header; convert"),
        (slice(0, 4), b"RIFX", "big-endian"),
        (slice(30, None), b"", "no data chunk"),
        (slice(12, 16), b"junk", "no fmt chunk"),
        (slice(20, 22), b"\7\0", "format 7 .* neither plain PCM"),
        (slice(22, 24), b"\0\0", "0 channels"),
        (slice(24, 28), bytes(4), "sample rate of 0"),
    ],
)
def test_the_source_names_the_damage(tmp_path, place, damage, words):
    content = small_file()
    content[place] = damage
    (path := tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.wav: .*{words}"):
        WavSource(path)


def test_a_file_that_is_cut_short_is_read_as_far_as_it_goes(tmp_path):
    (path := tmp_path / "a.wav").write_bytes(small_file()[:-51])
    with pytest.warns(TeflowWarning, match="states 200 bytes of samples but holds 149"):
        assert (run_block(WavSource(path)).items * 32768).tolist() == list(range(74))


@pytest.mark.filterwarnings("ignore::teflow.TeflowWarning")
@settings(max_examples=150)
@given(st.dictionaries(st.integers(0, 47), st.integers(0, 255), max_size=4))
def test_any_header_is_read_or_refused(tmp_path_factory, changes):
    content = small_file()
    for place, byte in changes.items():
        content[place] = byte
    (path := tmp_path_factory.getbasetemp() / "damaged.wav").write_bytes(content)
    try:
        assert run_block(WavSource(path)).items.size <= len(content)
    except InputError as error:
        assert path.name in str(error)
