"""How samples are stored, by SigMF's names."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from teflow.errors import InputError

USUAL_NAMES = {
    **dict.fromkeys(("cf32", "fc32", "cfile", "complex", "complex64"), "cf32_le"),
    **dict.fromkeys(("cf64", "fc64", "complex128"), "cf64_le"),
    **dict.fromkeys(("cs32", "sc32"), "ci32_le"),
    **dict.fromkeys(("cs16", "sc16", "ci16", "complex32s"), "ci16_le"),
    **dict.fromkeys(("cu16", "complex32u"), "cu16_le"),
    **dict.fromkeys(("cs8", "sc8", "ci8", "complex16s"), "ci8"),
    **dict.fromkeys(("cu8", "complex16u"), "cu8"),
}
"""What other programs call them, also as the extensions of raw files."""

_NAME = re.compile(r"([rc])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")


@dataclass(frozen=True)
class Datatype:
    kind: str
    """f, i or u."""
    width: int
    """Of I or Q, in bytes."""
    is_complex: bool = True
    order: str = "<"
    idle_bits: int = 0
    """High bits that are no part of the number, as in ALSA's 24 bits in 32."""

    @classmethod
    def parse(cls, name: str) -> "Datatype":
        key = name.strip().lower()
        if not (match := _NAME.fullmatch(USUAL_NAMES.get(key, key))):
            raise InputError(
                f"{name!r:.40} is no datatype; give --datatype cf32, cs16, cs8, cu8 or a SigMF name such as ci16_be"
            )
        domain, number, order = match.groups()
        return cls(number[0], int(number[1:]) // 8, domain == "c", ">" if order == "b" else "<")

    @property
    def size(self) -> int:
        return self.width * (1 + self.is_complex)

    def decode(self, raw: bytes, channels: int, channel: int | slice) -> NDArray[np.complex64]:
        """One channel's samples, or a column for each of a slice."""
        parts = self.numbers(raw, channels, channel)
        return (parts.view(np.complex64) if self.is_complex else parts.astype(np.complex64))[..., 0]

    def numbers(self, raw: bytes, channels: int, channel: int | slice = slice(None)) -> NDArray[np.float32]:
        """The same, with the one or two parts of each sample along a last axis.

        Integers are scaled as sigmf-python does it, to a full scale of 1.
        """
        width = self.width
        if width == 3:  # only WAV has these; each is read with the byte before it, which is then cleared
            stored, width = np.ndarray(len(raw) // 3, "<i4", b"\0" + raw, strides=(3,)) & -256, 4
        else:
            stored = np.frombuffer(raw, f"{self.order}{self.kind}{width}")
        stored = stored.reshape(-1, channels, 1 + self.is_complex)[:, channel]
        stored = stored << self.idle_bits if self.idle_bits else stored
        half_range = 2.0 ** (8 * width - 1)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = np.array(stored - half_range if self.kind == "u" else stored, np.float32, order="C")
        if self.kind != "f":
            parts *= np.float32(1 / half_range)
        return parts
