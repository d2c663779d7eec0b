"""How many processes can run at once, and whether and when it is safe to fork them."""

import os
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """On macOS a child may crash in the system's libraries, among them NumPy's BLAS."""
    return hasattr(os, "fork") and sys.platform != "darwin"


def no_compiling() -> AbstractContextManager[Any]:
    """Wait until no other thread compiles or loads a kernel, since a child would inherit Numba's lock held."""
    return getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", nullcontext())
