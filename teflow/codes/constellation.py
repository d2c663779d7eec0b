"""Gray-labelled PSK and rectangular QAM of unit energy, and users' own points."""

import math
import re
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from teflow._jit import Array
from teflow._support.settings import fold
from teflow.codes.design import digest_of, frozen
from teflow.codes.files import names_file, read_points
from teflow.errors import InputError, suggest

_GRIDS = {
    "bpsk": (2, 1),
    "qpsk": (2, 2),
    "qam8": (4, 2),
    "qam16": (4, 4),
    "qam32": (8, 4),
    "qam64": (8, 8),
    "qam128": (16, 8),
    "qam256": (16, 16),
}
_RINGS = {"psk8": 8, "psk16": 16}
_SYNONYMS = {"psk2": "bpsk", "psk4": "qpsk", "qam4": "qpsk"}
CONSTELLATIONS = (*_GRIDS, *_RINGS)


@dataclass(frozen=True, eq=False)
class Constellation:
    """A signal set. Bit 0 of a label is its most significant."""

    name: str
    points: Array = field(repr=False)
    """complex64, indexed by label, already rotated."""
    rotation_deg: float = 0.0
    grid: tuple[int, int] | None = None
    """Levels along I and Q before rotation, if rectangular. I takes a label's leading bits."""

    @property
    def bits(self) -> int:
        """Bits per symbol."""
        return len(self.points).bit_length() - 1

    @cached_property
    def digest(self) -> str:
        """Identifies the rotated points and their order, whatever the name."""
        # Rounded, so that the last bit of a platform's sine does not count.
        return digest_of(self.points.astype(complex).round(9))


def _by_gray_label(ordered: Array) -> Array:
    position = np.arange(len(ordered))
    return ordered[np.argsort(position ^ (position >> 1))]


def make_constellation(name: str, rotation_deg: float = 0.0) -> Constellation:
    """A built-in constellation, or the one in a file, which is read anew at every call.

    Args:
        name: "qam16", "16-QAM" and "16qam" are the same.
        rotation_deg: Turns it anticlockwise, in degrees.
    """
    if not math.isfinite(rotation_deg):
        raise InputError(f"rotation_deg must be finite, not {rotation_deg}")
    if names_file(name):
        return Constellation(name, _scaled(read_points(name), rotation_deg), float(rotation_deg))
    return _built_in(name, rotation_deg)


def _scaled(points: Array, rotation_deg: float) -> Array:
    factor = np.exp(1j * math.radians(rotation_deg)) / np.sqrt(np.mean(abs(points) ** 2))
    return frozen((points * factor).astype(np.complex64))


@lru_cache(maxsize=256)
def _built_in(name: str, rotation_deg: float) -> Constellation:
    key = re.sub(r"^(\d+)(qam|psk)$", r"\2\1", fold(name))
    key = _SYNONYMS.get(key, key)
    if key not in CONSTELLATIONS:
        raise InputError(f"unknown constellation {name!r:.60}; {suggest(key, CONSTELLATIONS)}")
    if key in _GRIDS:
        i, q = (_by_gray_label(np.arange(1 - levels, levels, 2)) for levels in _GRIDS[key])
        points = (i[:, None] + 1j * q).ravel()
    else:
        points = _by_gray_label(np.exp(2j * np.pi * np.arange(_RINGS[key]) / _RINGS[key]))
    return Constellation(key, _scaled(points, rotation_deg), float(rotation_deg), _GRIDS.get(key))
