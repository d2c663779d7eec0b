import os
import signal
import subprocess
import sys

import pytest

from teflow._support.files import AtomicFile, check_writable
from teflow.errors import InputError, RunError


@pytest.fixture(params=["unnamed", "named"])
def path(request, tmp_path, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    return tmp_path / "out"


def test_replaces_only_at_the_end_and_keeps_permissions(path):
    path.write_bytes(b"old")
    path.chmod(0o640)
    with AtomicFile(path) as file:
        file.write(b"new")
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(path.parent.iterdir()) == [path]


def test_a_new_file_has_the_usual_permissions(path):
    AtomicFile(path).commit()
    path.with_name("usual").touch()
    assert path.stat().st_mode == path.with_name("usual").stat().st_mode


def test_an_error_leaves_nothing(path):
    with pytest.raises(KeyError), AtomicFile(path) as file:
        file.write(b"half")
        raise KeyError
    file.abort()
    assert not list(path.parent.iterdir())


def test_a_failed_commit_is_a_run_error(path):
    with pytest.raises(RunError, match="cannot write"), AtomicFile(path):
        path.mkdir()
    assert list(path.parent.iterdir()) == [path]


def test_follows_a_symbolic_link(path):
    link = path.with_name("link")
    link.symlink_to(path)
    with AtomicFile(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert path.read_bytes() == b"new"


def test_a_pipe_is_written_to_and_not_replaced(path):
    os.mkfifo(path)
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with AtomicFile(path) as file:
            file.write(b"new")
        assert reader.read() == b"new"
    assert path.is_fifo()


def test_a_killed_process_leaves_nothing(tmp_path):
    try:
        os.close(os.open(tmp_path, os.O_TMPFILE | os.O_WRONLY))
    except (AttributeError, OSError):
        pytest.skip("no unnamed files here")
    script = "import os, teflow._support.files as f; out = f.AtomicFile('out'); os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGKILL
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "cause"), [(".", "is a folder"), ("no/out", "does not exist"), ("x" * 300, "too long")]
)
def test_check_writable_names_the_cause(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)
