"""Appends rows to a trace, in flat memory."""

import io
import math
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from teflow._jit import Array
from teflow.trace.layout import CARRIERS, COLUMNS, FORMAT, VERSION
from teflow.trace.ordered_file import OrderedFile

_CHUNK_BYTES, _MOST_CHUNK_ROWS = 1 << 16, 512
_METADATA_CACHE_BYTES = 1 << 18
"""HDF5 would let it grow with the file, to ten times the 32 MiB that it counts."""


class TraceWriter:
    """`sizes` gives the length of each axis of the columns. The disk holds a whole trace after every call."""

    def __init__(
        self, disk: io.RawIOBase, sizes: Mapping[str, int], carriers_hz: Array, attributes: Mapping[str, Any]
    ) -> None:
        self._disk = OrderedFile(disk)
        self._file = h5py.File(self._disk, "w", libver="earliest", rdcc_nbytes=0)
        _limit_cache(self._file)
        self._file.attrs.update({"format": FORMAT, "version": VERSION, **attributes})
        self._file.create_dataset(CARRIERS, data=carriers_hz).attrs.update({"units": "Hz", "axes": "carrier"})
        self._datasets, self.rows = {}, 0
        for name, column in COLUMNS.items():
            shape = column.shape(sizes)
            lengths = tuple(max(each, 1) for each in shape)  # a network may have no relays
            rows = _CHUNK_BYTES // (math.prod(lengths) * np.dtype(column.dtype).itemsize)
            dataset = self._datasets[name] = self._file.create_dataset(
                name,
                (0, *shape),
                column.dtype,
                maxshape=(None, *lengths),
                chunks=(min(max(rows, 1), _MOST_CHUNK_ROWS), *lengths),
                fillvalue=np.array(column.missing, column.dtype),
            )
            axes = ", ".join(("burst", *column.axes))
            dataset.attrs.update({"units": column.units, "axes": axes, "description": column.description})
        self._save()

    def append(self, columns: Mapping[str, Array]) -> None:
        """A column that is left out is missing in these rows, and takes no room."""
        first, self.rows = self.rows, self.rows + len(columns["burst"])
        for name, dataset in self._datasets.items():
            dataset.resize(self.rows, 0)
            if name in columns and columns[name].size:
                dataset[first:] = columns[name]
        self._save()

    def close(self) -> None:
        self._file.close()

    def _save(self) -> None:
        self._file.flush()
        self._disk.commit()


def _limit_cache(file: Any) -> None:
    limits = file.id.get_mdc_config()
    limits.set_initial_size = True
    limits.initial_size = limits.min_size = limits.max_size = _METADATA_CACHE_BYTES
    file.id.set_mdc_config(limits)
