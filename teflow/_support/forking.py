"""Whether and when it is safe to fork."""

import os
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any


def can_fork() -> bool:
    """On macOS a child may crash in the system's libraries, among them NumPy's BLAS."""
    return hasattr(os, "fork") and sys.platform != "darwin"


def no_compiling() -> AbstractContextManager[Any]:
    """Wait until no other thread compiles or loads a kernel, since a child would inherit Numba's lock held."""
    return getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", nullcontext())
