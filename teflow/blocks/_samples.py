"""The check of blocks that take real and complex samples alike."""

import numpy as np

from teflow.errors import InputError
from teflow.runtime import In
from teflow.runtime.stream import describe


def check_samples(port: In, *, or_vectors: bool = False) -> None:
    if (port.dtype.base if or_vectors else port.dtype) not in (np.float32, np.complex64):
        raise InputError(f"{port} takes float32 or complex64, not {describe(port.dtype)}")
