import json
import sys

import pytest

from teflow import InputError, Scenario, load, run_block, sweep
from teflow.scenario.registry import find_block, installed

MODULE = """
import teflow

@teflow.function_block
def scale(items, by=1.0):
    return items * by
"""
FLOWGRAPH = """
disconnect = ["destination_noise -> destination"]
connections = ["destination_noise -> mine -> destination"]
network = { relays = 2, constellation = "qpsk" }
blocks.mine = { type = "own_blocks:scale", node = "destination" }
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "own_blocks.py").write_text(MODULE)
    (tmp_path / "graph.toml").write_text(FLOWGRAPH)
    yield tmp_path
    sys.modules.pop("own_blocks", None)


def test_a_module_beside_the_file_is_found_again_from_the_tables(folder):
    path = list(sys.path)
    rebuilt = Scenario(**json.loads(json.dumps(load(folder / "graph.toml").tables())))
    assert rebuilt.build().blocks["mine"].type_name() == "scale"
    assert sys.path == path


def test_a_sweep_runs_the_block_in_its_workers(folder, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    over = {"blocks.mine.by": [0.0, 1.0]}
    mute, clear = sweep(load(folder / "graph.toml"), over, max_symbols=20_000, workers=2).points
    assert mute["ser"] == 1
    assert clear["ser"] < 0.1


def test_an_entry_point_gives_a_short_name(folder, monkeypatch):
    (info := folder / "own-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: own\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[teflow.blocks]\nlouder = own_blocks:scale\ngain = absent:Gain\n")
    monkeypatch.syspath_prepend(folder)
    assert run_block(find_block("louder")(by=3), [1.0]).items.tolist() == [3]
    assert installed()["louder"] == "own_blocks:scale"
    assert find_block("gain").__name__ == "Gain"


@pytest.mark.parametrize(
    ("source", "name", "cause"),
    [
        (MODULE, "own_blocks:scael", "did you mean 'scale'"),
        (MODULE, "own_blocks:teflow", "neither a subclass"),
        (MODULE, "absent_blocks:scale", "No module named 'absent_blocks'"),
        (MODULE, "own_blocks:", "write it as"),
        (MODULE, "nowhere/own_blocks:scale", "has no module"),
        ("def (", "own_blocks:scale", "SyntaxError.*line 1"),
        ("\nraise ValueError('a\\nb')", "own_blocks:scale", r"a b \(own_blocks.py, line 2\)"),
        ("raise SystemExit(3)", "own_blocks:scale", "SystemExit"),
        (MODULE, "json:scale", "rename yours"),
    ],
)
def test_failures_are_one_line(folder, monkeypatch, source, name, cause):
    (folder / "own_blocks.py").write_text(source)
    (folder / "json.py").write_text(source)
    monkeypatch.chdir(folder)
    with pytest.raises(InputError, match=cause) as caught:
        find_block(name)
    assert "\n" not in str(caught.value)
