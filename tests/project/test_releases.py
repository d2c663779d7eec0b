"""The flowgraphs and documented examples of the first release run unchanged."""

import runpy
import tarfile
import tomllib

import pytest
from support import ROOT, follow_tutorial, listings

import teflow

pytestmark = pytest.mark.filterwarnings("ignore::teflow.TeflowWarning")


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(ROOT / "tests/data/examples_v1.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.needs("soapy")
def test_its_flowgraphs(old):
    paths = sorted(old.glob("flowgraphs/*.toml"))
    assert len(paths) == 6
    for path in paths:
        virtual = {"radios.all.virtual": True} if path.name.startswith("bench") else {}
        assert teflow.load(path, virtual).run(bursts=4).packets_received == 4, path.name


def test_its_designs_and_examples(old, capsys):
    for design, constellation in (
        ("ciod_4.toml", "qpsk"),
        ("te_cod_4.toml", str(old / "flowgraphs/designs/star8_points.toml")),
    ):
        keys = {
            "network.code": str(old / "flowgraphs/designs" / design),
            "network.constellation": constellation,
        }
        assert teflow.load(old / "flowgraphs/paper.toml", keys).run(bursts=2).packets_received == 2
    assert teflow.load(old / "flowgraphs/examples/channel_filter.toml").run().blocks["after"]["mean_db"] < -5
    teflow.load(old / "flowgraphs/examples/gnuradio_channel.toml").build().plan()
    for script in ("fm_loopback.py", "spectrum.py"):
        runpy.run_path(str(old / "flowgraphs/examples" / script))
        assert capsys.readouterr().out


def test_its_tutorial(old, tmp_path):
    assert len(follow_tutorial(old / "docs/tutorial.md", tmp_path)) == 7


@pytest.mark.parametrize("page", ["README.md", "docs/blocks.md", "docs/codes.md", "docs/flowgraphs.md"])
def test_the_python_of_its_manual(old, page):
    names = {"__name__": __name__}
    exec("\n".join(listings(old / page, "python")), names)
    assert len(names) > 2


def test_the_flowgraphs_of_its_manual(old, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.cf32").write_bytes(bytes(80))
    network, files, jammed = (
        teflow.Scenario(**tomllib.loads(each)) for each in listings(old / "docs/flowgraphs.md", "toml")
    )
    assert network.run(bursts=3).packets_received == jammed.run(bursts=3).packets_received == 3
    assert files.run().blocks["writer"]["items_in"] == 10


def test_its_documented_modules():
    from teflow.blocks.types import Decibels
    from teflow.radio.virtual import VirtualRadio
    from teflow.transport import pmt

    assert Decibels and VirtualRadio().latency == 0 and pmt.__name__ == "teflow.transport.pmt"
