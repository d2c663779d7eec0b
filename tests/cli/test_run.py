import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
from support import COMMAND, assert_refused, random_file, teflow, teflow_json

from teflow.cli.options import load_scenario
from teflow.scenario.scenario import value_of


def test_a_file_is_sent_and_summarised(tmp_path):
    sent = random_file(tmp_path / "[red]sent", 5000)
    done = teflow("run", "te_ciod_4", "--input", sent, "--output", "[red]got", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "5,000 bytes, SHA-256 verified, written to [red]got" in done.stdout
    assert (tmp_path / "[red]got").read_bytes() == sent.read_bytes()


@pytest.mark.slow
def test_json_has_the_counts():
    result = teflow_json(
        "run", "flowgraphs/paper.toml", "--bursts", 5, "--set", "network.power_db=15", "--seed", 1
    )
    assert (result["bursts_sent"], result["bursts_received"], result["symbols"]) == (5, 5, 5 * 3072)
    assert result["ser"] == result["symbol_errors"] / result["symbols"] == pytest.approx(0.25, abs=0.03)


@pytest.mark.slow
def test_a_file_that_cannot_be_rebuilt_leaves_the_output_alone(tmp_path):
    sent, got = random_file(tmp_path / "sent", 60_000), tmp_path / "got"
    got.write_text("precious")
    done = teflow(
        "run", "te_ciod_4", "--input", sent, "--output", got, "--set", "network.power_db=12", "--json"
    )
    result = json.loads(done.stdout)
    assert done.returncode == 1
    assert done.stderr == f"error: {result['error']}\n"
    assert "network.redundancy" in done.stderr
    assert result["symbols"] == result["bursts_sent"] * 3072
    assert got.read_text() == "precious"
    assert sorted(tmp_path.iterdir()) == [got, sent]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["paper", "--set", "network.relay=4"], ["network.relay'", "did you mean 'relays'"]),
        (["paper", "--set", "network.relays=0"], ["network.relays", "not 0"]),
        (["paper", "--input", "absent.bin"], ["absent.bin"]),
        (["paper", "--input", "README.md", "--output", "absent/x"], ["does not exist"]),
        (["paper", "--input", "README.md", "--bursts", "3"], ["not both"]),
        (["paper", "--bursts", "many"], ["--bursts"]),
        (["paper", "--set", "relays"], ["KEY=VALUE"]),
        (["papr"], ["did you mean 'paper'"]),
        (["LICENSE"], ["not valid TOML", "line 1"]),
    ],
)
def test_bad_input_gets_one_line(arguments, words):
    assert_refused(teflow("run", *arguments), *words)


def test_a_busy_port_gets_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        (tmp_path / "f.toml").write_text(
            'connections = ["a -> b"]\n[blocks.a]\ntype = "null_source"\n'
            f'[blocks.b]\ntype = "zmq_sink"\naddress = "tcp://127.0.0.1:{port}"\n'
        )
        assert_refused(teflow("run", tmp_path / "f.toml"), str(port), "in use")


def test_unrotated_qam_runs_with_a_warning():
    done = teflow("run", "paper", "--bursts", 2, "--set", "network.rotation_deg=0")
    assert done.returncode == 0
    assert done.stderr.startswith("warning: diversity is lost")
    assert done.stderr.count("\n") == 1


@pytest.mark.slow
def test_ctrl_c_leaves_nothing_behind():
    with tempfile.TemporaryDirectory() as folder:
        run = subprocess.Popen(
            [*COMMAND, "run", "te_ciod_4", "--bursts", "100000000"],
            env=os.environ | {"TMPDIR": folder},
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        while len(nodes := psutil.Process(run.pid).children()) < 6:
            assert run.poll() is None
            time.sleep(0.05)
        os.killpg(run.pid, signal.SIGINT)
        assert b"Traceback" not in run.communicate()[1]
        assert run.returncode == 130
        assert not [node for node in nodes if node.is_running()]
        assert not list(Path(folder).iterdir())


@pytest.mark.parametrize(
    "text", ["31E9400", "0x10", "1_000", "1.10", "true", "2026-12-24", "[1]", "tcp://a:1"]
)
def test_text_keys_stay_as_typed(text, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "labelled", raising=False)
    (tmp_path / "labelled.py").write_text(
        "import teflow\nclass Mine(teflow.Block):\n    label: str\n    limit: float"
    )
    keys = ["radios.relay1.serial", "radios.all.args.addr", "radios.all.rx_antenna", "hosts.source"]
    keys += ["blocks.log.path", "blocks.mine.node", "blocks.mine.label"]
    others = [
        f"blocks.mine.type={tmp_path}/labelled:Mine",
        "blocks.mine.limit=1e3",
        "radios.source.serial='7'",
    ]
    scenario = load_scenario("te_ciod_4", [f"{key}={text}" for key in keys] + others)
    assert [value_of(scenario, key) for key in keys] == [text] * len(keys)
    assert (scenario.blocks["mine"].limit, scenario.radios["source"]["serial"]) == (1000, "7")


@pytest.mark.slow
def test_swept_text_stays_as_typed():
    over = "--over", "hosts.source=10.10,1e3", "--over", "hosts.relay1=fe80::1"
    points = teflow_json("sweep", "paper", *over, "--max-symbols", 100, "--workers", 1)["points"]
    assert [(each["hosts.source"], each["hosts.relay1"]) for each in points] == [
        ("10.10", "fe80::1"),
        ("1e3", "fe80::1"),
    ]
