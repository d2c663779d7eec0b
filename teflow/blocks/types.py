"""Parameter types that many blocks share."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from teflow._support.text import plain
from teflow._support.units import DECIBELS, HERTZ, RATE, SECONDS


def _item_type(value: Any) -> np.dtype[Any]:
    try:
        dtype = np.dtype(
            value.lower() if isinstance(value, str) and value[:3].isalpha() and value[3:] else value
        )
    except (TypeError, ValueError, SyntaxError):
        raise ValueError(f"{value!r:.40} is no NumPy type; try complex64, float32, int16 or uint8") from None
    if not dtype.names and dtype.base.kind not in "biufc":
        raise ValueError(f"{value!r:.40} is not a numeric type")
    return dtype


def _numbers(value: Any) -> np.ndarray[Any, Any]:
    """Flowgraph files have no complex numbers, so they spell them as text: "1+2j"."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "U":
            array = np.vectorize(lambda text: complex(plain(text).replace(" ", "")), [complex])(array)
    except ValueError:
        raise ValueError("must be a list of numbers") from None
    if array.ndim == 0 or (array.dtype.kind not in "biufc" and not array.dtype.names):
        raise ValueError("must be a list of numbers")
    return array


ItemType = Annotated[Any, PlainValidator(_item_type)]
Numbers = Annotated[Any, PlainValidator(_numbers)]
Rate = Annotated[float, Field(gt=0), RATE]
Hertz = Annotated[float, HERTZ]
Seconds = Annotated[float, Field(ge=0), SECONDS]
Count = Annotated[int, Field(ge=0)]
Seed = Annotated[int, Field(ge=0, lt=1 << 63)]
Decibels = Annotated[float, Field(ge=-200, le=200), DECIBELS]
