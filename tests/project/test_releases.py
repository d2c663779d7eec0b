"""Each release's examples, manual and stored data work unchanged. tools/store_release.py makes the archive."""

import csv
import json
import runpy
import shutil
import tarfile
import tomllib

import numpy as np
import pytest
from support import ROOT, follow_tutorial, listings, teflow_json

import teflow
from teflow.radio.calibration import Calibrations
from teflow.radio.profile import load_profile
from teflow.traffic.files import FileDecoder
from teflow.traffic.streams import ByteDecoder, DatagramDecoder, unpack
from teflow.transport.keys import read_key

pytestmark = pytest.mark.filterwarnings("ignore::teflow.TeflowWarning")


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("releases")
    with tarfile.open(ROOT / "tests/data/releases.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(params=["first", "second"])
def old(request, releases, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return releases / request.param


@pytest.fixture
def stored(old):
    return old / "stored"


since_second = pytest.mark.parametrize("old", ["second"], indirect=True)


def found(folder, pattern):
    paths = sorted(folder.glob(pattern))
    assert paths, pattern
    return paths


def tables_of(page):
    return [tomllib.loads(listing) for listing in listings(page, "toml")]


def columns(path):
    return set(next(csv.reader(path.read_text(encoding="utf-8").splitlines())))


# Examples


@pytest.mark.parametrize("on_radios", [False, pytest.param(True, marks=pytest.mark.needs("soapy"))])
def test_flowgraphs(old, on_radios):
    paths = [path for path in found(old, "flowgraphs/*.toml") if bool(teflow.load(path).radios) == on_radios]
    assert len(paths) >= 2
    for path in paths:
        virtual = {"radios.all.virtual": True} if path.name.startswith("bench") else {}
        least = 3 if path.stem == "crowded_band" else 4
        assert teflow.load(path, virtual).run(bursts=4).packets_received >= least, path.name


def test_designs(old):
    designs = old / "flowgraphs/designs"
    for design, constellation in ("ciod_4.toml", "qpsk"), ("te_cod_4.toml", designs / "star8_points.toml"):
        keys = {"network.code": str(designs / design), "network.constellation": str(constellation)}
        assert teflow.load(old / "flowgraphs/paper.toml", keys).run(bursts=2).packets_received == 2
    assert teflow.codes.make_design(str(designs / "quasi_orthogonal.toml"), 4).symbols == 4


def test_example_flowgraphs_and_scripts(old, capsys):
    examples = old / "flowgraphs/examples"
    for path in found(examples, "*.toml"):
        teflow.load(path).build().plan()
    assert teflow.load(examples / "channel_filter.toml").run().blocks["after"]["mean_db"] < -5
    for script in ("fm_loopback.py", "spectrum.py"):
        runpy.run_path(str(examples / script))
        assert capsys.readouterr().out


@pytest.mark.slow
@since_second
def test_the_notebook(old, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.setattr(plt, "show", plt.close)
    plt.switch_backend("agg")
    cells, names = json.loads((old / "flowgraphs/examples/signals.ipynb").read_bytes())["cells"], {}
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), names)
    plt.close("all")
    assert len(names["curves"].points) == 8


@pytest.mark.slow
@since_second
def test_comparisons(old):
    for path in found(old, "flowgraphs/comparisons/*.toml"):
        table = tomllib.loads(path.read_text(encoding="utf-8"))
        points = teflow.compare(path, max_symbols=1000, workers=1).points
        assert {point["curve"] for point in points if point["symbols"]} == set(table["curves"])


def test_profiles(old):
    for path in found(old, "hw/profiles/*.toml"):
        assert load_profile(path).driver == load_profile(path.stem).driver


# The manual


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "steps"),
    [("first", 7), pytest.param("second", 12, marks=pytest.mark.needs("soapy"))],
    indirect=["old"],
)
def test_the_tutorial(old, steps, tmp_path):
    assert len(follow_tutorial(old / "docs/tutorial.md", tmp_path)) == steps


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/blocks.md", "docs/codes.md", "docs/flowgraphs.md"])
def test_the_python_of_the_manual(old, page):
    names = {"__name__": __name__}
    exec("\n".join(listings(old / page, "python")), names)
    assert len(names) > 2


def test_the_flowgraphs_of_the_manual(old, tmp_path):
    (tmp_path / "in.cf32").write_bytes(bytes(80))
    (tmp_path / "mine.py").write_text("from teflow.blocks import Forwarder as Clipped")
    network, files, jammed = (teflow.Scenario(**each) for each in tables_of(old / "docs/flowgraphs.md"))
    assert network.run(bursts=3).packets_received == jammed.run(bursts=3).packets_received == 3
    assert files.run().blocks["writer"]["items_in"] == 10


def test_documented_modules():
    from teflow.blocks.types import Decibels
    from teflow.radio.virtual import VirtualRadio
    from teflow.transport import pmt

    assert Decibels and VirtualRadio().latency == 0 and pmt.__name__ == "teflow.transport.pmt"


# Stored data


def test_a_key_gives_the_same_public_key(stored):
    assert read_key(stored / "link.key").public == (stored / "link.public").read_bytes()


def test_a_calibration_opens(stored):
    keys = json.loads((path := stored / "calibration.json").read_bytes())["radios"]
    assert [Calibrations(path).latency(key) for key in sorted(keys)] == pytest.approx([0, 40], abs=0.1)


@pytest.mark.needs("soapy")
def test_a_calibration_still_aligns_its_relays(stored):
    keys = {"calibration": str(stored / "calibration.json")}
    assert teflow.load(stored / "calibrated.toml", keys).run(bursts=6).ser == 0


@pytest.mark.parametrize(
    ("old", "name"),
    [("first", "file"), ("second", "file"), ("second", "ldpc"), ("second", "stream")],
    indirect=["old"],
)
def test_a_recording_gives_its_message(stored, name, tmp_path):
    teflow.decode(stored / f"{name}.sigmf-meta", tmp_path / "got")
    assert (tmp_path / "got").read_bytes() == (stored / "message").read_bytes()


def test_file_packets_mend_a_loss(stored, tmp_path):
    packets = np.load(stored / "file_packets.npy")
    decoder = FileDecoder(tmp_path / "got", packets.shape[1])
    decoder.accept(packets[2:])
    decoder.finish()
    assert (tmp_path / "got").read_bytes() == (stored / "message").read_bytes()


def delivered(decoder, packets):
    return [data for packet in packets for data in decoder.accept(unpack(packet.tobytes()))]


@since_second
def test_stream_packets_mend_a_loss(stored):
    packets = np.load(stored / "stream_packets.npy")
    decoder = ByteDecoder(packets.shape[1])
    assert b"".join(delivered(decoder, packets[2:])) == (stored / "message").read_bytes()
    decoder.finish()


@since_second
def test_datagram_packets(stored):
    packets = np.load(stored / "datagram_packets.npy")
    assert delivered(DatagramDecoder(), packets) == (stored / "message").read_bytes().splitlines()


@pytest.mark.slow
def test_a_runs_result_can_be_repeated_and_keeps_its_keys(old, stored, tmp_path):
    then = json.loads((stored / "run.json").read_bytes())
    keys = [f"--set=network.{key}={value}" for key, value in then["network"].items() if value is not None]
    flags = "--bursts", 20, "--burst-log", tmp_path / "bursts.csv"
    now = teflow_json("run", old / "flowgraphs/te_ciod_4.toml", *keys, *flags)
    assert all(now[key] == then[key] for key in ("version", "symbols", "code_rate", "packets_received"))
    assert now.keys() >= then.keys()
    assert now["relays"][0].keys() >= then["relays"][0].keys()
    assert columns(tmp_path / "bursts.csv") >= columns(stored / "bursts.csv")


def test_a_sweeps_result_can_be_repeated_and_keeps_its_keys(stored, tmp_path):
    then = json.loads((stored / "sweep.json").read_bytes())
    curves = teflow.sweep(teflow.Scenario(**then["flowgraph"]), then["over"], workers=1)
    curves.save(tmp_path / "sweep.csv")
    assert curves.as_dict().keys() >= then.keys()
    assert columns(tmp_path / "sweep.csv") >= columns(stored / "sweep.csv")
    for point, earlier in zip(curves.points, then["points"], strict=True):
        assert earlier["ser_low"] < point["ser_high"] and point["ser_low"] < earlier["ser_high"]


def test_an_interrupted_sweep_resumes(old, stored, tmp_path, monkeypatch):
    shutil.copytree(stored / "teflow/sweeps", tmp_path / "teflow/sweeps")
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    scenario = teflow.load(old / "flowgraphs/paper.toml")
    arguments = json.loads((stored / "checkpoint.json").read_bytes())
    resumed, fresh = (teflow.sweep(scenario, **arguments, workers=1).as_dict() for _ in range(2))
    assert resumed["symbols_resumed"] > 0 == fresh["symbols_resumed"]
    for point, undisturbed in zip(resumed["points"], fresh["points"], strict=True):
        assert point["symbols"] == undisturbed["symbols"]
        assert point["ser"] == pytest.approx(undisturbed["ser"], rel=0.05)


def wires(scenario):
    return {tuple((port.block.name, port.name) for port in edge) for edge in scenario.build().plan().edges}


@since_second
def test_companions_files_hold_their_flowgraphs(old, stored):
    for path in found(stored, "*.grc"):
        (original,) = old.glob(f"flowgraphs/**/{path.stem}.toml")
        drawn, written = (teflow.load(each) for each in (path, original))
        assert drawn.model_dump(exclude={"connections"}) == written.model_dump(exclude={"connections"})
        assert not written.connections or wires(drawn) == wires(written)
