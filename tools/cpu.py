"""The CPU that a benchmark runs on: its name, its peak, and how to keep teflow from using its AVX-512."""

import os
import platform
import sys
import timeit
from pathlib import Path

import numba
import numpy as np

from teflow._jit import register, simd

AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX512F,-AVX512VL",
}
"""For teflow's kernels, for NumPy and its BLAS, and for the C library's copies."""
AVX2_HELP = "compile for AVX2, on a CPU that has AVX-512"


def keep_to_avx2() -> None:
    """Start this program again with those settings, unless they are needless."""
    if register.INSTRUCTIONS == "AVX-512":
        os.execve(sys.executable, sys.orig_argv, os.environ | AVX2)
    if register.INSTRUCTIONS != "AVX2":
        sys.exit(f"this CPU has {register.INSTRUCTIONS}, and no AVX2")


def unrestricted() -> dict[str, str]:
    """The environment for a peer, which may use all that the CPU has."""
    return {key: value for key, value in os.environ.items() if AVX2.get(key) != value}


def describe() -> str:
    name, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    lines = (line.partition(":") for line in info.read_text().splitlines()) if info.exists() else ()
    facts = {key.strip(): value.strip() for key, _, value in lines}
    if "model name" in facts and "cpu family" in facts:
        name = f"{facts['model name']} (family {facts['cpu family']}, model {facts['model']})"
    return f"{name}, {os.cpu_count()} cores; kernels compiled for {register.INSTRUCTIONS}"


def peak_flops() -> float:
    """The additions and multiplications of float32 that one core does in a second, if it does nothing else."""
    width, steps = 4 * register.WIDTH, 1_000_000
    _, load, _ = simd.makers(width)

    @numba.njit
    def multiply_add(rows: np.ndarray) -> None:
        """In twelve registers, which is enough to keep every unit busy."""
        a, b, c, factor = load(rows, (0, 0)), load(rows, (1, 0)), load(rows, (2, 0)), rows[3, 0]
        for _ in range(steps):
            a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
        simd.store(rows, (0, 0), a + b + c)

    rows = np.full((4, width), 0.5, np.float32)
    return 2 * 3 * width * steps / min(timeit.repeat(lambda: multiply_add(rows), number=1, repeat=50))
