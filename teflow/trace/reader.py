"""Opens a trace, which a stranger may have written."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from teflow._jit import Array
from teflow.codes.design import MAX_RELAYS
from teflow.errors import InputError, trying_to
from teflow.phy.frame.settings import MAX_ANTENNAS
from teflow.trace.layout import CARRIERS, COLUMNS, FORMAT, VERSION

LIMITS = {"relay": MAX_RELAYS, "antenna": MAX_ANTENNAS, "carrier": 1024}
_NUMBERS = {
    "sample_rate": (1e3, 1e9),
    "prefix": (1, 512),
    "burst_period": (1e-9, 1e6),
    "source_power_db": (-300, 300),
    "relay_power_db": (-300, 300),
}
"""The attributes that teflow reads back, with their bounds."""


class Trace:
    """The file is open only while it is read, so this can cross a fork, and the trace may still be growing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with trying_to(f"read {path}"):
            if path.stat() and not path.is_file():
                raise InputError(f"{path} is no plain file")
        with self._open() as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path} is not a teflow trace")
            if (version := int(file.attrs["version"])) != VERSION:
                raise InputError(
                    f"{path} has version {version}, and this teflow reads {VERSION}; upgrade teflow"
                )
            self.numbers = {name: float(file.attrs[name]) for name in _NUMBERS}
            for name, (least, most) in _NUMBERS.items():
                if not least <= self.numbers[name] <= most:
                    raise ValueError(f"its {name} is {self.numbers[name]:g}")
            self.sizes = dict(zip(LIMITS, _dataset(file, "second_hop").shape[1:], strict=True))
            for axis, most in LIMITS.items():
                if not (axis != "relay") <= self.sizes[axis] <= most:
                    raise ValueError(
                        f"its {axis} axis has {self.sizes[axis]} places, and the limit is {most}"
                    )
            for name, column in COLUMNS.items():
                if _dataset(file, name).shape[1:] != column.shape(self.sizes):
                    raise ValueError(f"{name} has the wrong shape")
            # A kill may have come between one column's growth and the next's.
            self.rows: int = min(len(file[name]) for name in COLUMNS)
            self.carriers_hz: Array = _dataset(file, CARRIERS)[: LIMITS["carrier"] + 1].astype(float)
            within_band = np.abs(self.carriers_hz) <= self.numbers["sample_rate"] / 2
            if within_band.shape != (self.sizes["carrier"],) or not within_band.all():
                raise ValueError("its carriers do not fit its responses and sample rate")
        if not self.rows:
            raise InputError(f"{path} holds no burst")

    def read(self, rows: slice, **columns: Any) -> list[Array]:
        """Each column, at the index that is given for its further axes."""
        rows = slice(*rows.indices(self.rows))
        with self._open() as file:
            return [
                file[name][(rows, *np.index_exp[index])].astype(COLUMNS[name].dtype)
                for name, index in columns.items()
            ]

    def stretches(self, length: int, most: int) -> list[slice]:
        """At most so many stretches of rows, spread evenly over the trace."""
        count = math.ceil(self.rows / length)
        chosen = np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
        return [slice(each * length, (each + 1) * length) for each in chosen]

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with h5py.File(self.path, "r", locking=False) as file:
                yield file
        except InputError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            if not h5py.is_hdf5(self.path):
                raise InputError(f"{self.path} is not a teflow trace: it is no HDF5 file") from None
            raise InputError(f"{self.path} is damaged: {error!s:.120}") from None


def _dataset(file: Any, name: str) -> Any:
    """HDF5 can point into other files, and a trace may not."""
    if isinstance(file.get(name, getlink=True), h5py.HardLink):
        dataset = file[name]
        if isinstance(dataset, h5py.Dataset) and not (dataset.is_virtual or dataset.external):
            return dataset
    raise ValueError(f"it has no dataset {name} of its own")
