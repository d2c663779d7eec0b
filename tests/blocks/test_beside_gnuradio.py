"""The blocks of docs/signal-processing.md beside GNU Radio's, on the same input. With -s, it prints the differences."""

import subprocess
from typing import get_args

import numpy as np
import pytest
from support import HELPERS, SYSTEM_PYTHON, noise
from waveforms import psk, raised_cosine_signal

from teflow import blocks, run_block
from teflow.recording.wav_encoder import Encoding

pytestmark = pytest.mark.needs("gnuradio")
RATE, COUNT = 240e3, 20_000
CASES = {
    "quadrature_demod": (blocks.QuadratureDemod(deviation_hz=75e3), 2e-5),
    "frequency_mod": (blocks.FrequencyMod(75e3), 2e-4),
    "iir": (blocks.IirFilter([0.1, 0.2, -0.05], [1, -1.2, 0.7, -0.1]), 2e-7),
    "deemphasis": (blocks.IirFilter(deemphasis_seconds=75e-6), 2e-7),
    "shaper": (blocks.RrcFilter(interpolation=4), 2e-6),
    "matched": (blocks.RrcFilter(5.5, 0.25, decimation=2), 2e-6),
    **{f"costas{order}": (blocks.CostasLoop(order, loop_bw=0.02), 1e-4) for order in (2, 4, 8)},
}


@pytest.fixture(scope="module")
def exchange(tmp_path_factory):
    """The folder, what GNU Radio was given, and what it made of that."""
    folder, rng = tmp_path_factory.mktemp("gnuradio"), np.random.default_rng(0)
    inputs = {name: noise(rng, COUNT) for name in ("quadrature_demod", "shaper", "matched")}
    inputs |= {name: rng.uniform(-1, 1, COUNT) for name in ("frequency_mod", "iir", "deemphasis")}
    for order in (2, 4, 8):
        carrier = np.exp(1j * (0.2 + 0.003 * np.arange(COUNT)))
        inputs[f"costas{order}"] = psk(rng, order, COUNT) * carrier + 0.05 * noise(rng, COUNT)
    inputs["symbol_sync"] = raised_cosine_signal(
        psk(rng, 4, COUNT), 0.3 + np.arange(2 * COUNT) / 4.3 * 1.0002
    )
    inputs["stereo"] = rng.uniform(-0.99, 0.99, (COUNT, 2))
    inputs = {
        name: each.astype(np.complex64 if np.iscomplexobj(each) else np.float32)
        for name, each in inputs.items()
    }
    np.savez(folder / "inputs.npz", **inputs)
    for encoding in get_args(Encoding):
        run_block(
            blocks.WavSink(folder / f"ours_{encoding}.wav", encoding), inputs["stereo"], sample_rate=44100
        )
    subprocess.run([SYSTEM_PYTHON, HELPERS / "gnuradio_blocks.py", folder], check=True, timeout=100)
    with np.load(folder / "outputs.npz") as outputs:
        return folder, inputs, dict(outputs)


def largest_difference(name, ours, theirs):
    assert ours.shape == theirs.shape
    print(f"\n{name}: {(largest := np.abs(ours - theirs).max()):.1e}")
    return largest


@pytest.mark.parametrize("name", CASES)
def test_every_sample_agrees(exchange, name):
    (_, inputs, theirs), (block, tolerance) = exchange, CASES[name]
    ours = run_block(block, inputs[name], sample_rate=RATE).items
    assert largest_difference(name, ours, theirs[name]) < tolerance


def test_symbols_agree_once_both_clocks_have_locked(exchange):
    _, inputs, theirs = exchange
    block = blocks.SymbolSync(4.3, bandwidth_hz=0.002 * RATE / 4.3)
    ours, theirs = (
        run_block(block, inputs["symbol_sync"], sample_rate=RATE).items[3000:9000],
        theirs["symbol_sync"],
    )
    aligned = min(
        (theirs[first : first + 6000] for first in range(2995, 3005)), key=lambda each: abs(each - ours).sum()
    )
    assert largest_difference("symbol_sync", ours, aligned) < 0.03


@pytest.mark.parametrize("encoding", get_args(Encoding))
def test_each_reads_the_others_wav_files(exchange, encoding):
    folder, inputs, theirs = exchange
    ours = run_block(blocks.WavSource(folder / f"ours_{encoding}.wav")).items
    assert largest_difference(f"reading {encoding}", ours, theirs[encoding]) == 0
    source = blocks.WavSource(folder / f"theirs_{encoding}.wav")
    step = {"pcm8": 2**-7, "pcm16": 2**-15, "pcm24": 2**-23, "pcm32": 2**-24, "float": 0}[encoding]
    assert largest_difference(f"writing {encoding}", ours, run_block(source).items) <= 2 * step
    assert source.output.rate == 44100
    assert np.abs(ours - inputs["stereo"]).max() <= step / 2
