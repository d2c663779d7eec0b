"""A command does its work whatever has become of its standard streams."""

import os
import subprocess

import pytest
from support import COMMAND

from teflow._jit.compiling import NOTICE

SWEEP = ["sweep", "paper", "--over", "network.power_db=10,15", "--max-symbols", "1e4", "--workers", "1"]
RUN = ["run", "paper", "--bursts", "3", "--report", "run.html", "--burst-log", "log.csv"]


def run(folder, arguments, closed=(), **streams):
    def close():
        for descriptor in closed:
            os.close(descriptor)

    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    environment = {key: value for key, value in os.environ.items() if key != "SSH_CONNECTION"}
    done = subprocess.run([*COMMAND, *arguments], cwd=folder, env=environment, preexec_fn=close, **streams)
    done.stderr = (done.stderr or b"").replace(f"{NOTICE}\n".encode(), b"")
    return done


@pytest.fixture
def unread():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "files"),
    [
        ([*SWEEP, "--output", "r.csv", "--output", "r.json"], ["r.csv", "r.json"]),
        ([*RUN, "--json"], ["run.html", "log.csv"]),
        (["init", "all"], ["te_ciod_4.toml", "virtual_radios.toml"]),
        (["keygen"], ["teflow.key"]),
    ],
    ids=["sweep", "run", "init", "keygen"],
)
def test_files_are_saved_though_the_reader_has_left(arguments, files, unread, tmp_path):
    done = run(tmp_path, arguments, stdout=unread)
    assert (done.returncode, done.stderr) == (0, b"")
    assert all((tmp_path / name).stat().st_size for name in files)


def test_a_run_needs_no_standard_stream(tmp_path):
    assert run(tmp_path, [*RUN, "--set", "network.rotation_deg=0"], closed=[0, 1, 2]).returncode == 0
    assert (tmp_path / "log.csv").read_text().count("\n") == 1 + 3 * 4 and (tmp_path / "run.html").exists()


def test_an_error_keeps_its_exit_code_and_stays_off_standard_output(unread, tmp_path):
    for streams in ({"closed": [2]}, {"stderr": unread}):
        done = run(tmp_path, ["init", "nothing"], **streams)
        assert (done.returncode, done.stdout) == (2, b"")


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")  # noqa: PTH110
def test_a_full_disk_under_standard_output_is_an_error_after_the_files(tmp_path):
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        done = run(tmp_path, RUN, stdout=full)
    assert (done.returncode, done.stderr) == (
        1,
        b"error: cannot write standard output: No space left on device\n",
    )
    assert (tmp_path / "run.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ends", "closed"),
    [(["--input", "-"], 0), (["--input", "/dev/stdin"], 0), (["--input", "-", "--output", "-"], 1)],
)
def test_a_closed_stream_carries_no_traffic(ends, closed, tmp_path):
    done = run(tmp_path, ["run", "paper", *ends], closed=[closed])
    assert done.returncode == 2 and done.stderr.count(b"\n") == 1
    assert f"standard {['input', 'output'][closed]}: it is closed" in done.stderr.decode()
