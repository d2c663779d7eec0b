import csv
import json
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
import sigmf
from scipy import signal as dsp
from scipy.io import wavfile
from support import COMMAND, ROOT, assert_refused, random_file, teflow, teflow_json

from teflow import InputError, RunError, decode, load

OLD = ROOT / "tests/data/recording_v1.sigmf.xz"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder with the file that was sent, the recordings and the run's result."""
    folder = tmp_path_factory.mktemp("recorded")
    result = teflow_json(
        "run", "te_ciod_4", "--input", random_file(folder / "sent", 1500), "--record", folder
    )
    (folder / "result").write_text(json.dumps(result))
    return folder


def samples_of(made, node="destination"):
    return np.fromfile(made / f"{node}.sigmf-data", np.complex64)


def edited(made, folder, change):
    document = json.loads((made / "destination.sigmf-meta").read_text())
    change(document["global"])
    (folder / "x.sigmf-meta").write_text(json.dumps(document))
    shutil.copy(made / "destination.sigmf-data", folder / "x.sigmf-data")
    return folder / "x"


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_each_recording_is_valid_and_its_annotations_lie_on_the_bursts(made):
    sent = json.loads((made / "result").read_text())["bursts_sent"]
    metas = sorted(made.glob("*.sigmf-meta"))
    assert len(metas) == 5
    for meta in metas:
        recording = sigmf.fromfile(meta)
        recording.validate()
        power = np.abs(recording.read_samples()) ** 2
        inside = np.zeros(len(power), bool)
        for burst in recording.get_annotations():
            inside[burst["core:sample_start"] :][: burst["core:sample_count"]] = True
        assert sent - 1 <= len(recording.get_annotations()) <= sent  # a deep fade may hide one
        assert power[inside].mean() > 30 * power[~inside].mean()


def test_decoding_gives_the_file_and_the_figures_of_the_run(made, tmp_path):
    replay = teflow_json("decode", made / "destination", "--output", tmp_path / "out")
    result = json.loads((made / "result").read_text())
    assert (tmp_path / "out").read_bytes() == (made / "sent").read_bytes()
    for key in ("bursts_received", "packets_received", "file"):
        assert replay[key] == result[key]
    for ours, theirs in zip(replay["relays"], result["relays"], strict=True):
        assert ours["snr_db"] == pytest.approx(theirs["snr_db"], abs=0.2)


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize("kind", ["cs16", "cs8", "cu8", "wav"])
def test_converted_recordings_give_the_same_file(made, tmp_path, kind, normalised):
    pairs = samples_of(made).view(np.float32).reshape(-1, 2)
    pairs /= np.abs(pairs).max() if normalised else 1
    scale, zero, stored = {"cu8": (127.5, 127.5, "u1"), "cs8": (127, 0, "i1")}.get(kind, (32767, 0, "<i2"))
    numbers, path = np.round(pairs * scale + zero).astype(stored), tmp_path / f"x_1000k.{kind}"
    wavfile.write(path, 1_000_000, numbers) if kind == "wav" else numbers.tofile(path)
    decode(path, tmp_path / "out", flowgraph="te_ciod_4")
    assert (tmp_path / "out").read_bytes() == (made / "sent").read_bytes()


@pytest.mark.parametrize(
    ("rate", "offset"),
    [(2_048_000, 0), (2_400_000, 300_000), (1_000_200, 0), (1_234_566, -50_000), (960_000, 0)],
)
def test_another_rate_and_centre_cost_next_to_nothing(made, tmp_path, rate, offset):
    samples = dsp.resample(original := samples_of(made)[:500_000], rate // 2)
    samples = samples * np.exp(-2j * np.pi * offset / rate * np.arange(len(samples)))
    path = tmp_path / f"gqrx_20240101_120000_{915_000_000 + offset}_{rate}_fc.raw"
    samples.astype(np.complex64).tofile(path)
    replay = decode(path, tmp_path / "out", flowgraph="te_ciod_4")
    assert (tmp_path / "out").read_bytes() == (made / "sent").read_bytes()
    original.tofile(tmp_path / "x_1000k.cf32")
    expected = decode(tmp_path / "x_1000k.cf32", flowgraph="te_ciod_4")
    for ours, theirs in zip(replay.relays, expected.relays, strict=True):
        assert ours["snr_db"] == pytest.approx(theirs["snr_db"], abs=0.3)


@pytest.mark.slow
def test_all_antennas_are_recorded_and_decoded_together_or_one_alone(tmp_path):
    result = load("te_ciod_4", {"network.antennas": 2}).run(bursts=12, record=tmp_path)
    theirs = sigmf.fromfile(tmp_path / "destination.sigmf-meta")
    theirs.validate()
    samples = theirs.read_samples()
    assert samples.shape[1] == 2 and len(theirs.get_annotations()) == result.bursts_received
    assert decode(tmp_path / "destination").packets_received == result.packets_received == 12
    assert decode(tmp_path / "relay1").bursts_received >= 11

    # Each antenna loses one half of the run. The raw copy is mirrored, and has another rate.
    middle = theirs.get_annotations()[6]["core:sample_start"] - 100
    noise = np.resize(samples[:2000], samples.shape)
    samples[:middle, 0], samples[middle:, 1] = noise[:middle, 0], noise[middle:, 1]
    dsp.resample_poly(samples.conj(), 2, 1).astype(np.complex64).tofile(raw := tmp_path / "x_2000k.cf32")
    keys = {"flowgraph": "te_ciod_4", "overrides": {"network.antennas": 2}, "channels": 2}
    found = [decode(raw, channel=channel, **keys).bursts_received for channel in (None, 0, 1)]
    assert found == [12, 6, 6]
    assert "it has 2 channels" in decode(raw, flowgraph="te_ciod_4", channels=2).notes[0]


def test_a_relays_recording_tells_what_it_can(made, tmp_path):
    replay = decode(made / "relay2", burst_log=tmp_path / "log")
    with (tmp_path / "log").open() as file:
        assert len(list(csv.DictReader(file))) == replay.bursts_received > 10
    heard = json.loads((made / "result").read_text())["blocks"]["relay2/demodulator"]
    assert replay.source["frequency_offset_hz"] == pytest.approx(heard["frequency_offset_hz"], abs=200)
    assert replay.source["snr_db"] == pytest.approx(27, abs=3)
    assert_refused(teflow("decode", made / "relay2", "--output", tmp_path / "out"), "the destination's")
    samples_of(made, "relay2").tofile(tmp_path / "x.cf32")
    assert decode(tmp_path / "x.cf32", flowgraph="te_ciod_4", sample_rate=1e6).source == replay.source


def test_a_failure_leaves_the_output_alone(made, tmp_path):
    samples_of(made)[:25_000].tofile(tmp_path / "x.cf32")
    (tmp_path / "out").write_bytes(b"old")
    flags = ("--flowgraph", "te_ciod_4", "--sample-rate", "1 MS/s", "--output", tmp_path / "out", "--json")
    done = teflow("decode", tmp_path / "x.cf32", *flags)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert json.loads(done.stdout)["bursts_received"] > 0
    with pytest.raises(RunError, match="no burst"):
        decode(made / "destination", tmp_path / "out", overrides={"network.fft_size": 128})
    assert (tmp_path / "out").read_bytes() == b"old"


def test_refusals_name_the_way_out(made, tmp_path):
    (raw := tmp_path / "x.cu8").write_bytes(bytes(100))
    for words, attempt in {
        "--sample-rate": lambda: decode(raw, flowgraph="te_ciod_4"),
        "--flowgraph": lambda: decode(raw, sample_rate=1e6),
        "too few": lambda: decode(made / "destination", sample_rate=250e3),
        "network.frequency": lambda: decode(made / "destination", frequency=433e6),
        "overwrite": lambda: decode(made / "destination", made / "destination.sigmf-data"),
        "exists already": lambda: load("te_ciod_4").build(record=made),
        "symbol waveform": lambda: load("paper").build(record=tmp_path),
    }.items():
        with pytest.raises(InputError, match=words):
            attempt()


def test_only_the_node_that_runs_here_is_recorded(made):
    with pytest.raises(InputError, match="relay3"):
        load("te_ciod_4").build(record=made, node="relay3")
    assert not [
        name for name in load("te_ciod_4").build(record=made, node="source").blocks if "record" in name
    ]


def test_an_embedded_flowgraph_loads_no_block_and_names_no_file(made, tmp_path):
    trap = {"type": "file_sink", "path": str(tmp_path / "trap")}
    more = {"blocks": {"trap": trap}, "connections": ["destination -> trap"], "radios": {"all": {"x": 1}}}
    assert decode(edited(made, tmp_path, lambda top: top["teflow:flowgraph"].update(more))).packets_received
    assert not (tmp_path / "trap").exists()
    design = str(next((ROOT / "flowgraphs/designs").glob("*.toml")))
    for key in ("code", "constellation"):
        path = edited(made, tmp_path, lambda top: top["teflow:flowgraph"]["network"].update({key: design}))  # noqa: B023
        with pytest.raises(InputError, match="not embedded; give --flowgraph"):
            decode(path)


def test_a_users_design_travels_in_the_recording(tmp_path):
    (design := tmp_path / "mine.toml").write_text('rows = [["x1", "x2"], ["-x2*", "x1*"]]')
    (points := tmp_path / "points.toml").write_text("points = [[1, 1], [1, -1], [-1, 1], [-1, -1]]")
    changes = {"network.code": str(design), "network.constellation": str(points), "network.relays": 2}
    load("te_ciod_4", changes).build(bursts=3, record=tmp_path).run()
    design.unlink()
    points.unlink()
    assert decode(tmp_path / "destination").packets_received == 3


@pytest.mark.needs("soapy")
def test_recording_does_not_make_relays_on_radios_late(tmp_path):
    result = teflow_json("run", "virtual_radios", "--bursts", 30, "--record", tmp_path)
    assert decode(tmp_path / "destination").packets_received == result["packets_received"] == 30


def test_a_recording_cut_short_by_sigkill_opens(tmp_path):
    command = [
        *COMMAND,
        "run",
        "te_ciod_4",
        "--set",
        "network.relays=1",
        "--bursts",
        "20000",
        "--record",
        tmp_path,
    ]
    data = tmp_path / "destination.sigmf-data"
    with subprocess.Popen(command, cwd=ROOT, start_new_session=True) as run:
        try:
            while run.poll() is None and not (data.exists() and data.stat().st_size > 1 << 21):
                time.sleep(0.01)
        finally:
            os.killpg(run.pid, signal.SIGKILL)
    assert run.returncode == -signal.SIGKILL
    metadata = json.loads(data.with_suffix(".sigmf-meta").read_text())
    sigmf.validate.validate(metadata)
    assert decode(data).bursts_received >= max(5, len(metadata["annotations"]) - 1)


def test_a_version_1_recording_opens_for_ever(tmp_path):
    decode(OLD, tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == b"teflow recording, version 1\n"
