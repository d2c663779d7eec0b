"""A cached kernel is compiled again if, and only if, something that it is made of has changed."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

from teflow._jit import IS_PLAIN

FILES = {
    "constants": "OFFSET = 1\nUNUSED = 1\n",
    "inner": """
from teflow._jit import kernel
from teflow.constants import OFFSET

@kernel
def shift(x):
    return x + OFFSET
""",
    "outer": """
import numpy as np
from teflow._jit import kernel
from teflow._jit.simd import LANES, load, store
from teflow.inner import shift

@kernel
def twice(x):
    return 2 * shift(x)

@kernel
def add(a, b):
    return a + b

@kernel
def double(row):
    store(row, (0,), add(load(row, (0,)), load(row, (0,))))

double(row := np.ones(LANES, np.float32))
print(twice(1), row[0], *(name for name in ("twice", "double") if globals()[name].stats.cache_misses))
""",
}


@pytest.fixture
def package(tmp_path):
    """Just enough of a copy to compile kernels."""
    for folder in ("teflow/_support", "teflow/_jit"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=lambda *_: ["__pycache__"])
    shutil.copy(ROOT / "teflow/errors.py", tmp_path / "teflow")
    for name, text in (FILES | {"__init__": ""}).items():
        (tmp_path / f"teflow/{name}.py").write_text(text)
    return tmp_path / "teflow"


def run(package, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", "import teflow.outer"]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def edit(path, old, new):
    """As an upgrade may: the file's time tells nothing."""
    before, text = path.stat(), path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.slow
def test_the_plain_route_needs_no_short_cut_and_notices_a_change_in_another_file(package):
    for short_cut in ("linking", "cache"):
        (package / f"_jit/{short_cut}.py").unlink()
    assert run(package, TEFLOW_PLAIN_NUMBA="1").stdout == "4 2.0 twice double\n"
    assert run(package, TEFLOW_PLAIN_NUMBA="1").stdout == "4 2.0\n"
    edit(package / "constants.py", "OFFSET = 1", "OFFSET = 5")
    assert run(package, TEFLOW_PLAIN_NUMBA="1").stdout == "12 2.0 twice double\n"


@pytest.mark.slow
def test_each_change_recompiles_just_what_it_reaches(package):
    assert run(package).stdout == "4 2.0 twice double\n"
    edit(package / "constants.py", "UNUSED = 1", "UNUSED = 2")
    edit(package / "_jit/simd.py", '"fadd"', '"fsub"')
    assert run(package).stdout == "4 0.0 " + "twice " * IS_PLAIN + "double\n"
    edit(package / "inner.py", "x + OFFSET", "x - OFFSET")
    assert run(package).stdout == "0 0.0 twice" + " double" * IS_PLAIN + "\n"
    edit(package / "constants.py", "OFFSET = 1", "OFFSET = 5")
    assert run(package).stdout == "-8 0.0 twice" + " double" * IS_PLAIN + "\n"


def test_with_nowhere_to_write_it_runs_uncached_and_says_so_once(package):
    """numba#5566. A file in the place of the folder stops even root."""
    (package / "__pycache__").touch()
    cache = os.devnull if IS_PLAIN else ""  # Numba itself takes an empty one for the working folder
    done = run(package, HOME=os.devnull, XDG_CACHE_HOME=cache)
    assert list(package.parent.iterdir()) == [package]
    assert done.stdout.startswith("4 2.0") and done.stderr.count("Warning: kernels cannot be cached") == 1
