"""Kernels are right whatever the width of the registers that they are compiled for."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from teflow._jit import register

TESTS = Path(__file__).parents[1]
GENERIC = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}
NARROWER = [pytest.param(GENERIC, 4, id="generic")] + [pytest.param(AVX2, 8, id="avx2")] * (
    register.WIDTH > 8
)


def python(settings, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments], env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "width"), NARROWER)
def test_kernels_pass_their_tests_with_narrower_registers(settings, width):
    assert int(python(settings, "-c", "from teflow._jit.register import WIDTH; print(WIDTH)")) == width
    files = "_jit/test_fft.py", "_jit/test_simd.py", "blocks/test_filters.py", "phy/fec/test_convolutional.py"
    python(settings, "-m", "pytest", "-q", "-x", "-k", "not network", *(TESTS / each for each in files))


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "width"), NARROWER)
def test_a_network_counts_alike_with_narrower_registers(settings, width):
    command = (
        "-m",
        "teflow",
        "run",
        "te_ciod_4",
        "--set",
        "network.code=pciod",
        "--set",
        "network.power_db=20",
    )
    narrow, own = (json.loads(python(each, *command, "--bursts", "40", "--json")) for each in (settings, {}))
    assert narrow["bursts_received"] == own["bursts_received"] > 30
    assert narrow["symbol_errors"] == pytest.approx(own["symbol_errors"], rel=0.01)
    assert own["symbol_errors"] > 300
