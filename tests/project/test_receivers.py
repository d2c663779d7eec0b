"""The bundled FM receiver and QPSK loopback."""

import re
import signal
import subprocess
import time
import tomllib

import numpy as np
import pytest
from scipy import special
from scipy.io import wavfile
from support import COMMAND, ROOT, decibels, noise, power, started, teflow

from teflow import Scenario, load

FM = (ROOT / "flowgraphs/examples/fm_receiver.toml").read_text(encoding="utf-8")


def tones_in(path, hertz):
    """The amplitude of each in a WAV file, and the power of the rest against theirs."""
    rate, audio = wavfile.read(path)
    assert (rate, audio.dtype) == (48000, np.int16)
    audio = audio[4800:] / 32768
    angles = 2 * np.pi * np.outer(np.arange(len(audio)) / rate, hertz)
    fit = np.linalg.lstsq(basis := np.hstack([np.cos(angles), np.sin(angles)]), audio)[0]
    return np.hypot(*fit.reshape(2, -1)), decibels(power(audio - basis @ fit) / power(audio))


def with_antenna(kind):
    """The receiver as its comment says to change it."""
    tables = tomllib.loads(FM)
    tables["connections"] = tables["connections"][2:]
    kept = tables["connections"][0].split(" -> ")
    antenna = tomllib.loads(re.search(rf'antenna = {{ type = "{kind}".*', FM)[0])
    return Scenario(**tables | {"blocks": {name: tables["blocks"][name] for name in kept} | antenna})


def test_the_fm_receiver_plays_its_station(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load("fm_receiver").run().blocks["speaker"]["seconds_written"] == 3
    levels, rest_db = tones_in("fm_receiver.wav", [440, 660])
    assert levels == pytest.approx([0.245, 0.191], abs=0.002) and rest_db < -45


def test_it_receives_a_recording_of_a_stereo_broadcast_beside_another(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seconds, hertz = np.arange(600_000) / 1.2e6, np.array([300, 2500, 12000])
    emphasised = 0.08 * np.hypot(1, 2 * np.pi * hertz * 75e-6)
    # Each part of the multiplex is a cosine, whose integral is known: the audio, the pilot, and L − R.
    parts = [*zip(hertz, emphasised, strict=True), (19e3, 0.09), (37e3, 0.05), (39e3, 0.05)]
    phase = sum(75e3 * level / hz * np.sin(2 * np.pi * hz * seconds) for hz, level in parts)
    air = np.exp(1j * (phase + 2 * np.pi * 250e3 * seconds))
    air += np.exp(1j * (60 * np.sin(2 * np.pi * 1e3 * seconds) - 2 * np.pi * 150e3 * seconds))
    air = 0.4 * air + 0.01 * noise(np.random.default_rng(0), len(air))
    np.rint(128 + 128 * air.view(float)).astype(np.uint8).tofile("fm.cu8")
    with_antenna("recording_source").run()
    levels, rest_db = tones_in("fm_receiver.wav", hertz)
    assert levels == pytest.approx(0.04, rel=0.02) and rest_db < -45


def test_its_radio_is_one_that_teflow_accepts():
    graph = with_antenna("radio_source").build()
    graph.plan()
    assert graph.blocks["speaker"].input.rate == 48e3


@pytest.mark.slow
def test_ctrl_c_leaves_a_whole_wav_file(tmp_path):
    # The second sink shows when audio has begun to flow.
    keys = ["blocks.head.count=1e15", 'blocks.tap={type="file_sink", path="tap"}']
    (tmp_path / "fm.toml").write_text(
        FM.replace("connections = [", 'connections = ["volume -> tap",'), "utf-8"
    )
    command = [*COMMAND, "run", "fm.toml", *(f"--set={key}" for key in keys)]
    with started(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        while not (tmp_path / "tap").exists() or (tmp_path / "tap").stat().st_size < 100_000:
            assert process.poll() is None
            time.sleep(0.01)
        assert not (tmp_path / "fm_receiver.wav").exists()
        process.send_signal(signal.SIGINT)
        assert "seconds_written" in process.communicate()[0] and process.returncode == 130
    assert len(wavfile.read(tmp_path / "fm_receiver.wav")[1]) == (tmp_path / "tap").stat().st_size // 4


@pytest.mark.parametrize("snr_db", [8, 10])
def test_the_qpsk_loopback_errs_within_a_fifth_of_a_decibel_of_theory(snr_db):
    scenario = load("qpsk_loopback", {"blocks.noise.power_db": decibels(4) - snr_db})
    signals = scenario.run(keep=["head", "costas"]).signals
    sent, received = np.asarray(signals["head"])[5000:-100], np.asarray(signals["costas"])
    # Neither loop can know the delay, or which of four ways is up.
    received = max(
        (received[first:][: len(sent)] for first in range(5000, 5030)),
        key=lambda each: abs(np.vdot(sent, each)),
    )
    received = received / 1j ** np.rint(np.angle(np.vdot(sent, received)) / (np.pi / 2))
    ber = np.mean([received.real * sent.real < 0, received.imag * sent.imag < 0])
    loss_db = snr_db - decibels(special.ndtri(ber) ** 2)
    print(f"BER {ber:.2e} at {snr_db} dB, a loss of {loss_db:.2f} dB")
    assert -0.1 < loss_db < 0.2


@pytest.mark.slow
def test_the_qpsk_loopback_prints_what_it_measured(tmp_path):
    printed = teflow("run", "qpsk_loopback", cwd=tmp_path).stdout
    figures = [
        float(re.search(rf"{key} ([\d.]+)", printed)[1]) for key in ("clock_ppm", "frequency_hz", "mer_db")
    ]
    assert figures == pytest.approx([100, 500, 12], rel=0.02)
