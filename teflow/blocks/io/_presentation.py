"""How a scope reads each type of stream: as samples in time, or as vectors."""

import math
from typing import Any

import numpy as np

from teflow.blocks.io._capture import Stretch, Sweep
from teflow.blocks.io.spectra import one_sided, welch
from teflow.runtime import Samples
from teflow.runtime.stream import describe

_MOST_CHANNELS = 4
"""An item of up to so many numbers is taken for one sample of each of as many antennas."""
_FFTS_IN_A_ROW = 4
_LONGEST_VECTOR = 1 << 16


class Presentation:
    def __init__(self, dtype: np.dtype[Any], fft_size: int) -> None:
        self.caption = describe(dtype)
        self._fields: list[str] = []
        shape = dtype.shape
        while dtype.base.names:
            field = max(dtype.base.names, key=lambda name: dtype.base[name].itemsize)
            self._fields.append(field)
            self.caption, dtype = f"the field {field} of a record", dtype.base[field]
            shape += dtype.shape
        self._as_bytes = dtype.base.kind not in "biufc"
        shape += (dtype.base.itemsize,) * self._as_bytes
        self.is_complex = dtype.base.kind == "c"
        self._fft_size = fft_size
        self.is_vector = len(shape) > 1 or math.prod(shape) > _MOST_CHANNELS
        self._width = min(shape[-1] if shape else 1, _LONGEST_VECTOR)
        self._numbers = min(math.prod(shape), _LONGEST_VECTOR // self._width * self._width)
        self.item_size = self._numbers if self.is_vector else 1

    def numbers(self, items: Samples) -> Samples:
        """As (items, numbers of each), without a copy as a rule."""
        for field in self._fields:
            items = items[field]
        if self._as_bytes:
            items = np.ascontiguousarray(items)[..., None].view(np.uint8)
        return items.reshape(len(items), -1)[:, : self._numbers]

    def items_for(self, numbers: int) -> int:
        return math.ceil(numbers / self.item_size)

    @property
    def row_items(self) -> int:
        return self.items_for(self._fft_size * (_FFTS_IN_A_ROW + 1) // 2)

    @property
    def band(self) -> tuple[float, float]:
        """The outer edges of the first and last bin: in cycles per sample, or as indices of a vector."""
        if self.is_vector:
            return -0.5, self._width - 0.5
        size = self._fft_size
        first, last = (-(size // 2), (size - 1) // 2) if self.is_complex else (0, size // 2)
        return (first - 0.5) / size, (last + 0.5) / size

    def power(self, row: Stretch) -> tuple[Samples, int]:
        """In each bin, or each place of a vector's last axis. Also how many numbers were taken as 0."""
        values = row.items.astype(np.complex64)  # what is too large for that has no square either
        faulty = ~np.isfinite(values)
        values[faulty] = 0
        if self.is_vector:
            power = np.mean(np.abs(values.reshape(-1, self._width).astype(complex)) ** 2, axis=0)
        else:
            power = welch(values, self._fft_size, overlap=True)
            power = power if self.is_complex else one_sided(power)
        return power, int(faulty.sum())

    def trace(self, sweep: Sweep, most: int) -> Samples:
        """The first antenna's samples, or the vectors end to end, with NaN in the gaps."""
        blank = np.complex64(complex(np.nan, np.nan)) if self.is_complex else np.float32(np.nan)
        values = np.full((sweep.stop - sweep.start, self.item_size), blank)
        values[sweep.stretch.ticks - sweep.start] = sweep.stretch.items[:, : self.item_size]
        return values.ravel()[:most]
