"""No output is also an input or another output, whatever it is called."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT
from typer.testing import CliRunner

from teflow import Flowgraph, InputError, blocks, load
from teflow._support.clashes import Use, check_apart
from teflow.cli import app
from teflow.recording import SigmfWriter
from teflow.transport.keys import create_key

FLOWGRAPH = """
[network]
code = "design.toml"
[links]
key = "lab.key"
[channel.interferers.old]
kind = "recording"
path = "heard.sigmf-meta"
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.bin").write_bytes(bytes(800))
    Path("graph.toml").write_text(FLOWGRAPH)
    Path("base.toml").write_text('version = 1\nextends = "virtual"')
    Path("mine.toml").write_text('version = 1\nextends = "base.toml"')
    shutil.copy(ROOT / "flowgraphs/designs/te_cod_4.toml", "design.toml")
    create_key(Path("lab.key"))
    writer = SigmfWriter(Path("heard"), 1e6)
    writer.write(0, np.ones(1000, np.complex64))
    writer.close()
    return tmp_path


def assert_clash(folder, command):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    error = CliRunner().invoke(app, command.split()).exception
    assert isinstance(error, InputError) and "would overwrite" in str(error), repr(error)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    "victim", ["in.bin", "graph.toml", "design.toml", "lab.key", "heard.sigmf-meta", "heard.sigmf-data"]
)
def test_a_run_overwrites_none_of_its_inputs(folder, victim, link):
    link(victim, "alias")
    for flag in ("--output", "--burst-log", "--report"):
        assert_clash(folder, f"run graph.toml --input in.bin {flag} alias")


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "run te_ciod_4 --input in.bin --burst-log in.bin",
        "run te_ciod_4 --input in.bin --output new --burst-log ./new",
        "run te_ciod_4 --keep destination.symbols --signals new --report new",
        "run te_ciod_4 --input in.bin --record . --output relay1.sigmf-data",
        "run te_ciod_4 --set radios.all.profile=mine.toml --virtual --burst-log base.toml",
        "decode heard --flowgraph graph.toml --output graph.toml",
        "decode heard --flowgraph graph.toml --burst-log design.toml",
        "decode heard.sigmf-data --flowgraph te_ciod_4 --output heard.sigmf-meta",
        "sweep graph.toml --over network.power_db=1,2 --output link.png",
        "sweep paper --over network.code=te-cod,design.toml --output design.png",
        "sweep paper --over network.power_db=1,2 --output new.csv --output ./new.csv",
        "compare equal_rate --set network.code=design.toml --output design.png",
        "show graph.toml --output link.dot",
        "radio scan graph.toml --virtual --plot link.png",
    ],
)
def test_every_command_is_guarded(folder, command):
    for suffix in ("dot", "png"):
        Path(f"link.{suffix}").symlink_to("graph.toml")
    Path("design.png").symlink_to("design.toml")
    assert_clash(folder, command)


def test_blocks_are_guarded_in_any_graph(folder):
    for source, victim in (
        (blocks.FileSource("in.bin"), "in.bin"),
        (blocks.RecordingSource("heard"), "heard.sigmf-data"),
    ):
        (graph := Flowgraph()).connect(source, blocks.FileSink(victim))
        with pytest.raises(
            InputError, match=f"file_sink would overwrite {victim}, which is read for {source.name}"
        ):
            graph.run()
        assert Path(victim).stat().st_size


def test_a_link_to_a_file_yet_to_be_made_and_a_file_in_the_place_of_a_folder(folder):
    Path("early").symlink_to("late")
    with pytest.raises(InputError, match="written as early for a"):
        check_apart([], [Use("a", "early"), Use("b", "late")])
    with pytest.raises(InputError, match="needs the folder"):
        check_apart([], [Use("a", "late/x"), Use("b", "late")])


def test_devices_and_other_hosts_disks_are_no_clash(folder):
    (graph := Flowgraph()).connect(source := blocks.FileSource("in.bin"), blocks.FileSink(os.devnull))
    graph.connect(source, blocks.FileSink(os.devnull))
    assert graph.run()["file_sink2"]["items_in"] == 100
    ends = {"a": {"type": "file_source", "path": "in.bin", "node": "source"}}
    ends["b"] = {"type": "file_sink", "path": "in.bin", "node": "destination"}
    together = load("te_ciod_4", {"blocks": ends, "connections": ["a -> b"]})
    assert together.changed({"hosts.source": "127.0.0.2"}).build(node="destination").plan()
    with pytest.raises(InputError, match="would overwrite"):
        together.build(node="destination").plan()
