"""Kernels against the same functions in plain Python, and what a user meets of the compiler."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, assert_refused, teflow

from teflow._jit import kernel, lean_ordered_kernel, ordered_kernel
from teflow._jit.compiling import NOTICE

quick = settings(max_examples=100, deadline=None, derandomize=True)


@lean_ordered_kernel
def swap(cube, i, j, k):
    cube[i, j, k], cube[-1, 0, 1] = cube[-1, 0, 1], cube[i, j, k]
    cube[i][j][k] += cube[0][-1][np.uint64(2)] + 1
    return cube[i, j][k]


@quick
@given(
    st.integers(-2, 1), st.integers(-3, 2), st.integers(-4, 3), st.sampled_from(["c8", "u1"]), st.booleans()
)
def test_items_are_read_and_written_as_by_numpy(i, j, k, dtype, strided):
    ours, theirs = (np.arange(48).astype(dtype).reshape(2, 3, 8)[..., ::2] for _ in range(2))
    ours = ours if strided else ours.copy()
    assert swap(ours, i, j, k) == swap.py_func(theirs, i, j, k)
    assert np.array_equal(ours, theirs)


@ordered_kernel
def arithmetic(a, b, n):
    return max(a, b), min(a, b, 0.5), float(max(n, -2)), min(n, a), float(n // 3 + n % 3 + n**2), a * n - 1


@quick
@given(st.floats(), st.floats(), st.integers(-99, 99))
def test_numbers_behave_as_in_python(a, b, n):
    np.testing.assert_array_equal(arithmetic(a, b, n), arithmetic.py_func(a, b, n))


@kernel
def allocate(rows, columns):
    filled = np.empty((rows, 2, columns), np.complex64)
    for place in np.ndindex(rows, 2, columns):
        filled[place] = math.pi
    return filled, np.zeros(columns), np.zeros((rows, np.uint64(columns)), np.uint8)


@pytest.mark.parametrize("shape", [(3, 5), (0, 4), (1, 1000)])
def test_arrays_are_made_as_by_numpy(shape):
    for ours, theirs in zip(allocate(*shape), allocate.py_func(*shape), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
        assert ours.flags.carray


def test_an_impossible_shape_is_an_error_and_no_crash():
    with pytest.raises(ValueError, match="negative"):
        allocate(-1, 1)


def test_without_the_compiler_a_run_says_why_it_cannot_go():
    command = [sys.executable, "-m", "teflow", "run", "paper", "--bursts", "1"]
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "unset NUMBA_DISABLE_JIT" in done.stderr


@pytest.mark.slow
def test_the_command_compiles_networks_and_opens_no_radio():
    assert "bench_2_relays: its kernels are compiled" in teflow("compile", "bench_2_relays").stdout
    assert_refused(teflow("compile", ROOT / "flowgraphs/examples/channel_filter.toml"), "no [network]")


@pytest.mark.slow
def test_a_long_compile_is_announced_once_and_a_cached_one_not_at_all(tmp_path):
    script = """
from teflow._jit import compiling
from teflow._jit.numerics import power, vertex
compiling._QUIET_SECONDS = -1
with compiling.compiling():
    print(power(3 + 4j), vertex(1.0, 2.0, 1.0))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for said in (NOTICE + "\n", ""):
        done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("25.0 0.0\n", said)
