"""As a library, teflow works wherever it is called from, and touches only what it started."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import support

from teflow import Flowgraph, TeflowWarning, blocks, launch, load, sweep
from teflow._support.files import AtomicFile
from teflow.errors import held_warnings, warn
from teflow.radio.profile import load_profile

WORK = """
import multiprocessing, sys, teflow

def work():
    paper = teflow.load("paper")
    curves = teflow.sweep(paper, {"network.power_db": [10]}, workers=2, resume=False)
    return curves.points[0]["ser"], paper.run(bursts=2).ser

if __name__ == "__main__":
    with multiprocessing.get_context(sys.argv[1]).Pool(1) as daemons:
        print(daemons.apply(work))
"""


def small_sweep(**options):
    return sweep(load("paper"), {"network.power_db": [10]}, workers=2, resume=False, **options).points[0][
        "ser"
    ]


def work():
    return small_sweep(), load("paper").run(bursts=2).ser


def two_nodes():
    graph = Flowgraph()
    graph.connect(blocks.NullSource(), graph.add(blocks.NullSink(), node="other"))
    return graph


def test_a_sweep_spares_a_process_that_began_meanwhile():
    """pyzmq#983"""
    bystander = multiprocessing.get_context("fork").Process(target=time.sleep, args=(100,))
    try:
        small_sweep(watch=lambda _: bystander.pid or bystander.start())
        bystander.join(0.1)
        assert bystander.is_alive()
    finally:
        bystander.kill()


@pytest.mark.slow
def test_two_threads_at_once_give_what_the_main_one_does():
    with ThreadPoolExecutor(2) as threads:
        both = [threads.submit(work) for _ in range(2)]
    assert both[0].result() == both[1].result() == work()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_daemonic_worker_runs_and_sweeps(tmp_path, method):
    (script := tmp_path / "script.py").write_text(WORK)
    done = subprocess.run([sys.executable, script, method], capture_output=True, text=True)
    assert done.stdout.strip() == str(work()), done.stderr


@pytest.mark.parametrize("placement", ["processes", "threads"])
def test_the_applications_handler_and_frozen_objects_stay(placement):
    heard, before = [], signal.signal(signal.SIGTERM, lambda number, _: heard.append(number))

    def watch(session):
        session.cancel() if heard else signal.raise_signal(signal.SIGTERM)

    gc.freeze()
    try:
        launch(two_nodes(), placement=placement, watch=watch)
        assert heard == [signal.SIGTERM] and gc.get_freeze_count() > 1000
    finally:
        gc.unfreeze()
        signal.signal(signal.SIGTERM, before)


def test_holding_warnings_back_takes_no_other_threads():
    with pytest.warns(TeflowWarning, match="theirs"), held_warnings() as held, ThreadPoolExecutor(1) as other:
        warn("ours")
        other.submit(warn, "theirs").result()
    assert held == ["ours"]


def test_no_home_folder_and_no_fchmod(tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    monkeypatch.delattr(os, "fchmod")
    assert load_profile("hackrf").name == "hackrf"
    (path := tmp_path / "file").write_text("old")
    with AtomicFile(path) as file:
        file.write(b"new")
    assert path.read_text() == "new"


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_output_in_a_narrow_code_page(encoding):
    arguments = "sweep", "paper", "--over", "network.power_db=10", "--workers", 1
    done = support.teflow(*arguments, env=os.environ | {"PYTHONIOENCODING": encoding}, encoding=encoding)
    assert done.returncode == 0 and {"ascii": " ... ", "cp1252": " … "}[encoding] in done.stdout, done.stderr
