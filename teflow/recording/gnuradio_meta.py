"""What GNU Radio's File Meta Sink writes: runs of samples, each with a header before it or in NAME.hdr."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from teflow.errors import InputError, warn
from teflow.recording.datatypes import Datatype
from teflow.recording.reader import MAX_SEGMENTS, MAX_TICK, Recording, Segment
from teflow.recording.storage import Blob
from teflow.transport import WireError, pmt

HEADER_BYTES = 149
MAX_HEADER_BYTES = 1 << 16
_NUMBERS = {0: ("i", 1), 1: ("i", 2), 2: ("i", 4), 5: ("f", 4), 6: ("f", 8)}


class _Header(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    strt: Annotated[int, Field(ge=HEADER_BYTES, le=MAX_HEADER_BYTES)]
    """The header's length, with the tags that follow it."""
    bytes: Annotated[int, Field(ge=0)]
    type: int
    cplx: bool
    size: int
    rx_rate: Annotated[float, Field(ge=0)]
    rx_time: tuple[int, float]
    rx_freq: float | None = None

    @property
    def form(self) -> tuple[int, bool, float]:
        return self.type, self.cplx, self.rx_rate


def is_header(head: bytes) -> bool:
    """A dict begins with 09 since GNU Radio 3.9, and with 07 before."""
    return head[:4] in (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00") and b"rx_rate" in head[:HEADER_BYTES]


def read_gnuradio_meta(
    files: tuple[Path, ...], data: Blob, detached: Blob | None, given: Datatype | None, channels: int
) -> Recording:
    runs = _runs(files[0], data, detached)
    if (run := next(runs, None)) is None:
        raise InputError("it has the headers of GNU Radio's File Meta Sink, but no samples")
    first = run[0]
    datatype = given or _datatype(first)
    segments: list[Segment] = []
    tick, began = 0, first
    while run:
        header, offset, size = run
        if header.form != first.form:
            warn(f"{files[0]} is read up to byte {offset:,} only, where its rate or type changes")
            break
        if segments:
            seconds = header.rx_time[0] - began.rx_time[0] + (header.rx_time[1] - began.rx_time[1])
            lost = seconds * header.rx_rate - segments[-1].length
            # A clock that was set anew is no sign of loss.
            tick += segments[-1].length + (round(lost) if 0 < lost < MAX_TICK - tick else 0)
        segments.append(Segment(tick, offset, size // (datatype.size * channels), header.rx_freq or None))
        began, run = header, next(runs, None)
    return Recording(files, data, datatype, segments, channels, first.rx_rate or None, first.rx_freq or None)


def _datatype(header: _Header) -> Datatype:
    if header.type in _NUMBERS:
        datatype = Datatype(*_NUMBERS[header.type], header.cplx)
        if header.size > 0 and not header.size % datatype.width:
            return datatype
    raise InputError(
        f"its File Meta Sink header states type {header.type} in items of {header.size} bytes; give --datatype"
    )


def _runs(path: Path, data: Blob, detached: Blob | None) -> Iterator[tuple[_Header, int, int]]:
    """Each header that has samples, with their offset and size."""
    headers, position, offset = detached or data, 0, 0
    with headers.open() as file:
        for _ in range(MAX_SEGMENTS):
            file.seek(position)
            if not (header := _parse(file)):
                if not position:
                    raise InputError("its header from GNU Radio's File Meta Sink is damaged")
                warn(
                    f"{path} is read up to byte {offset:,} of {data.size:,} only: the next header is damaged"
                )
                return
            position += header.strt
            offset, size = offset if detached else position, header.bytes
            rest = max(data.size - offset, 0)
            # A sink that was killed has not gone back to note the length.
            if not size and not is_header(file.read(min(HEADER_BYTES, max(headers.size - position, 0)))):
                size = rest
            if size > rest:
                warn(
                    f"{path} is cut short: it has {data.size:,} of the {offset + size:,} bytes that it states"
                )
            if min(size, rest):
                yield header, offset, min(size, rest)
            offset += size
            position = position if detached else offset
            if offset >= data.size:
                return
    raise InputError(f"it has more than the limit of {MAX_SEGMENTS:,} headers")


def _parse(file: Any) -> _Header | None:
    try:
        fields = dict(pmt.loads(file.read(HEADER_BYTES)))
        header = _Header.model_validate(fields)
        tags = file.read(header.strt - HEADER_BYTES)
    except (WireError, TypeError, ValueError):
        return None
    try:
        frequency = float(dict(pmt.loads(tags))["rx_freq"])
    except (WireError, TypeError, ValueError, KeyError):  # the other tags are the user's own
        return header
    return header.model_copy(update={"rx_freq": frequency if math.isfinite(frequency) else None})
