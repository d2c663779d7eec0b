"""The main jobs, with teflow shown only what macOS or Windows has. The kernel underneath is still Linux."""

import json
import os
import re
import resource
import subprocess
import sys

import pytest
from support import COMMAND, HELPERS, ROOT, assert_refused, random_file, teflow

SWEEP = "sweep", "paper", "--over", "network.power_db=10,15", "--max-symbols", 1e5, "--json"


@pytest.fixture(params=["darwin", "win32"])
def there(request, tmp_path):
    """Options for `subprocess.run`. Text that teflow opens in the system's code page is an error."""
    folders = [HELPERS / "foreign", ROOT]
    environment = os.environ | {
        "TEFLOW_TEST_PLATFORM": request.param,
        "PYTHONPATH": os.pathsep.join(map(str, folders)),
        "PYTHONWARNDEFAULTENCODING": "1",
        "PYTHONIOENCODING": "cp1252" if request.param == "win32" else "utf-8",
    }
    return {"cwd": tmp_path, "env": environment}


def succeed(*arguments, **options):
    done = teflow(*arguments, **options, errors="replace")
    assert done.returncode == 0, done.stderr
    assert not re.search(rf"{re.escape(str(ROOT / 'teflow'))}.*EncodingWarning", done.stderr)
    return done.stdout


@pytest.mark.slow
def test_a_copied_flowgraph_is_shown_and_sends_a_file_that_its_recording_holds(there, tmp_path):
    sent = random_file(tmp_path / "sent", 5000)
    succeed("init", "te_ciod_4", **there)
    assert "destination" in succeed("show", "te_ciod_4.toml", **there)
    files = "--input", "sent", "--output", "got", "--record", "air", "--burst-log", "log.csv"
    succeed("run", "te_ciod_4.toml", *files, "--report", "run.html", **there)
    succeed("decode", "air/destination", "--output", "again", **there)
    assert (tmp_path / "got").read_bytes() == (tmp_path / "again").read_bytes() == sent.read_bytes()


@pytest.mark.slow
def test_a_pipe(there):
    data = bytes(range(256)) * 20
    command = [*COMMAND, "run", "paper", "--input", "-", "--output", "-"]
    done = subprocess.run(command, input=data, capture_output=True, **there)
    assert (done.returncode, done.stdout) == (0, data), done.stderr


@pytest.mark.slow
def test_a_sweep_counts_the_same_in_spawned_workers(there):
    def counts(text):
        return [(point["symbol_errors"], point["symbols"]) for point in json.loads(text)["points"]]

    assert counts(succeed(*SWEEP, "--workers", 2, **there)) == counts(succeed(*SWEEP, "--workers", 1))


@pytest.mark.slow
def test_a_script_that_sweeps_needs_no_main_guard(there, tmp_path):
    sweep = 'teflow.sweep(teflow.load("paper"), {"network.power_db": [10, 15]}, workers=2)'
    (tmp_path / "script.py").write_text(f"import teflow; print('once'); {sweep}")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, **there)
    assert (done.returncode, done.stdout) == (0, "once\n"), done.stderr


@pytest.mark.slow
def test_virtual_radios_are_refused_in_one_line(there):
    del there["env"]["PYTHONWARNDEFAULTENCODING"]
    assert_refused(teflow("run", "virtual_radios", **there), "needs Linux")


@pytest.mark.parametrize("there", ["win32"], indirect=True)
def test_ipc_is_refused_in_one_line(there):
    del there["env"]["PYTHONWARNDEFAULTENCODING"]
    assert_refused(teflow("run", "paper", "--transport", "ipc", **there), "use tcp")


@pytest.mark.parametrize("there", ["darwin"], indirect=True)
def test_many_relays_with_the_few_files_that_macos_allows_at_first(there):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))

    succeed("run", "paper", "--set", "network.relays=16", "--bursts", 2, preexec_fn=limit, **there)
