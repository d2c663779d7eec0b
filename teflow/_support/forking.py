"""Forking while other threads of the application use teflow."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any


def no_compiling() -> AbstractContextManager[Any]:
    """Wait until no other thread compiles or loads a kernel, since a child would inherit Numba's lock held."""
    return getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", nullcontext())
