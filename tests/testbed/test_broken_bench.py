"""A figure that a lost node or a faulty radio has spoilt says so."""

import os
import signal
import subprocess

import psutil
import pytest
from lab import wait_until
from support import COMMAND, ROOT, random_file, started, teflow_json

from teflow import RunError, TeflowWarning, load, sweep

pytestmark = pytest.mark.needs("soapy")
SMALL = {"network.relays": 2, "network.constellation": "qpsk", "channel.fading": "none"}
BLOCKS = """
import os, pathlib, signal
from teflow import Block, In

class Fatal(Block):
    input = In()

    def work(self, items):
        os.kill(os.getpid(), signal.SIGKILL)

class Witness(Block):
    input = In()

    def work(self, items):
        pathlib.Path("working").touch()

    def stop(self):
        pathlib.Path("stopped").touch()
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    (path := tmp_path_factory.mktemp("bench") / "faults.py").write_text(BLOCKS)
    return path.parent


@pytest.fixture
def folder(home, monkeypatch):
    monkeypatch.chdir(home)
    for name in ("working", "stopped"):
        (home / name).unlink(missing_ok=True)
    return home


def with_a_fatal_relay():
    fatal = {"blocks.fatal": {"type": "faults:Fatal", "node": "relay2"}, "connections": ["relay2 -> fatal"]}
    return load("virtual_radios", SMALL | fatal)


def test_a_lost_relay_reaches_the_result(folder):
    with pytest.warns(TeflowWarning, match="goes on without it"):
        result = with_a_fatal_relay().run(bursts=20).as_dict()
    assert result["lost_nodes"] == ["relay2"]
    assert result["notes"][0] == "node relay2 was killed by SIGKILL"


def test_a_sweep_stops_at_a_lost_relay(folder):
    with pytest.raises(RunError, match="bench is broken: node relay2 was killed"):
        sweep(with_a_fatal_relay(), {"network.power_db": [20]}, max_symbols=60_000)


def overflowing(count):
    overflows = [{"at": 70_000 + 12_960 * i, "samples": 6000} for i in range(count)]
    return load("virtual_radios", SMALL | {"radios.destination.virtual": {"overflows": overflows}})


def test_a_sweep_marks_a_few_faults_and_refuses_many():
    with pytest.warns(TeflowWarning, match="a few faults at 1 of the points"):
        (point,) = sweep(overflowing(1), {"network.power_db": [20]}, max_symbols=200_000).points
    assert (point["radio_faults"], point["uncalibrated"]) == (1, [])
    with pytest.raises(RunError, match="bench is broken: the radio of destination had 5 gaps"):
        sweep(overflowing(5), {"network.power_db": [20]}, max_symbols=30_000)


def test_a_file_lost_to_a_radios_faults_is_not_blamed_on_power(tmp_path):
    with pytest.raises(
        RunError, match=r"not for want of power: the radio of destination had \d+ gaps"
    ) as caught:
        overflowing(90).run(random_file(tmp_path / "sent", 10_000))
    assert "power_db" not in str(caught.value)


def test_a_sound_bench_has_no_notes_and_its_goodput_is_the_packets_rate():
    result = teflow_json("run", "virtual_radios", "--bursts", 10, "--set", "channel.fading=none")
    assert (result["lost_nodes"], result["notes"], result["uncalibrated"]) == ([], [], [])
    assert result["goodput"] == pytest.approx(8 * 571 / 12.96e-3)
    assert result["radios"]["relay1"]["queued"] == 10


@pytest.mark.parametrize("how", ["hang-up", "closed pipes"])
@pytest.mark.parametrize("flags", [["--threads"], []])
def test_a_dropped_session_stops_every_block(folder, how, flags):
    witness = [
        "--set",
        'blocks.witness={type="faults:Witness", node="relay1"}',
        "--set",
        'connections=["relay1 -> witness"]',
    ]
    command = [
        *COMMAND,
        "run",
        ROOT / "flowgraphs/virtual_radios.toml",
        "--bursts",
        "1000000",
        *witness,
        *flags,
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started(command, env=os.environ | {"SSH_CONNECTION": "any"}, **pipes) as run:
        wait_until(lambda: (folder / "working").exists() or run.poll() is not None)
        children = psutil.Process(run.pid).children()
        if how == "hang-up":
            run.send_signal(signal.SIGHUP)
        else:
            run.stdout.close()
            run.stderr.close()
        assert run.wait() == 130
    assert (folder / "stopped").exists()
    assert not psutil.wait_procs(children, 20)[1]
