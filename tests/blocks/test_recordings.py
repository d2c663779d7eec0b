import numpy as np
import pytest
from scipy.io import wavfile
from support import noise

from teflow import Chunk, InputError, Tag, TeflowWarning, blocks, run_block
from teflow.blocks import RecordingSink, RecordingSource

SAMPLES = noise(np.random.default_rng(0), 900)
CHUNKS = [Chunk(1 << 40, SAMPLES[:500]), Chunk((1 << 40) + 700, SAMPLES[500:])]


def test_gaps_rate_and_tuning_come_back_however_the_input_was_cut(tmp_path):
    for name, chunk in (("a", None), ("b", np.random.default_rng(1))):
        run_block(RecordingSink(tmp_path / name, 433e6), CHUNKS, chunk=chunk, sample_rate=2e6)
    for ending in ("meta", "data"):
        assert len({path.read_bytes() for path in tmp_path.glob(f"*.sigmf-{ending}")}) == 1
    read = run_block(source := RecordingSource(tmp_path / "b", first=490, count=20))
    np.testing.assert_array_equal(read.items, SAMPLES[490:510])
    assert read.ticks.tolist() == [*range(490, 500), *range(700, 710)]
    assert (read.tags, source.output.rate) == ([Tag(490, "rx_freq", 433e6)], 2e6)


def test_a_recording_is_not_overwritten(tmp_path):
    (tmp_path / "a.sigmf-data").write_bytes(b"old")
    with pytest.raises(InputError, match="exists already"):
        run_block(RecordingSink(tmp_path / "a"), SAMPLES)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_raw_items_do_not_pass_for_another_format(tmp_path):
    wavfile.write(audio := tmp_path / "audio.WAV", 8000, np.arange(10, dtype=np.int16))
    whole = audio.read_bytes()
    with pytest.raises(InputError, match=r"no WAV header.*recording_sink"):
        run_block(blocks.FileSink(audio), np.ones(10, np.float32))
    assert audio.read_bytes() == whole
    with pytest.warns(TeflowWarning, match="header and all; a recording_source"):
        words = run_block(blocks.FileSource(audio, "int16")).items
    for items in words, np.frombuffer(whole, np.uint8)[::-1]:
        run_block(blocks.FileSink(tmp_path / "copy.wav"), items, chunk=1)
        assert (tmp_path / "copy.wav").read_bytes() == items.tobytes()
    with pytest.warns(TeflowWarning, match="raw items"):
        run_block(blocks.FileSink(tmp_path / "items.npy"), words)
