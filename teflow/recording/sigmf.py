"""Reads SigMF metadata, from version 0.0.1 to 1.2."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from teflow._support.settings import explained
from teflow.errors import InputError, warn
from teflow.recording.datatypes import Datatype
from teflow.recording.reader import MAX_CHANNELS, MAX_SEGMENTS, MAX_TICK, Recording, Segment, whole_samples
from teflow.recording.storage import Blob

META, DATA = ".sigmf-meta", ".sigmf-data"
EXTENSION = "teflow"
MAX_META_BYTES = 1 << 26
MAX_VALUES = 3_000_000
MAX_CAPTURES = MAX_SEGMENTS

_Index = Annotated[int, Field(ge=0, lt=1 << 64)]


class _Core(BaseModel):
    model_config = ConfigDict(alias_generator=lambda name: f"core:{name}", allow_inf_nan=False)


class _Global(_Core):
    datatype: str | None = None
    sample_rate: Annotated[float, Field(ge=0)] | None = None
    num_channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] = 1
    offset: _Index = 0
    dataset: str | None = None
    trailing_bytes: _Index = 0
    metadata_only: bool = False
    extensions: Any = None


class _Capture(_Core):
    sample_start: _Index = 0
    global_index: _Index | None = None
    header_bytes: _Index = 0
    frequency: float | None = None


class _Metadata(BaseModel):
    top: _Global = Field(alias="global")
    captures: Annotated[list[_Capture], Field(fail_fast=True)] | None = None


def read_sigmf(
    meta: Blob, stem: str, sibling: Callable[[str], tuple[Path, Blob]], path: Path, datatype: Datatype | None
) -> Recording:
    """`sibling` finds a file by name in the metadata's folder."""
    document = _parse(meta)
    with explained(_Metadata):
        metadata = _Metadata.model_validate(document)
    top = metadata.top
    if top.metadata_only and not top.dataset:
        raise InputError("it holds only metadata (core:metadata_only), and no samples")
    if top.dataset and (top.dataset in (".", "..") or set(top.dataset) & set("/\\\0")):
        raise InputError(f"core:dataset must name a file in the same folder, not {top.dataset!r:.80}")
    if not (datatype := datatype or (Datatype.parse(top.datatype) if top.datatype else None)):
        raise InputError("it has no core:datatype; give --datatype")
    extension = _own_extension(top.extensions, document["global"])
    data_path, data = sibling(top.dataset or stem + DATA)
    captures = metadata.captures or [_Capture()]
    stride = datatype.size * top.num_channels
    segments = _segments(captures, top, data.size, stride)
    size = max(0, data.size - top.trailing_bytes - sum(capture.header_bytes for capture in captures))
    held = whole_samples(data_path, size, stride)
    if held < (stated := _stated_samples(captures, top, document.get("annotations"))):
        warn(f"{data_path} is cut short: it holds {held:,} samples, and its metadata tells of {stated:,}")
    return Recording(
        (path, data_path),
        data,
        datatype,
        segments,
        top.num_channels,
        top.sample_rate or None,
        captures[0].frequency or None,
        extension,
    )


def _parse(meta: Blob) -> dict[str, Any]:
    if meta.size > MAX_META_BYTES:
        raise InputError(f"the metadata is larger than the limit of {MAX_META_BYTES >> 20} MiB")
    raw = meta.read()
    if sum(map(raw.count, (b",", b"[", b"{"))) > MAX_VALUES:
        raise InputError(f"the metadata holds more than the limit of {MAX_VALUES:,} values")
    try:
        # A stray byte in a description is no reason to refuse the samples.
        document = json.loads(raw.decode(json.detect_encoding(raw), "replace"))
    except RecursionError:
        raise InputError("the metadata is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"the metadata is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError('the metadata has no "global" object, so it is not SigMF')
    if isinstance(captures := document.get("captures"), list) and len(captures) > MAX_CAPTURES:
        raise InputError(f"it has more than the limit of {MAX_CAPTURES:,} captures")
    return document


def _own_extension(declared: Any, top: dict[str, Any]) -> dict[str, Any]:
    prefix = f"{EXTENSION}:"
    keys = {key.removeprefix(prefix): value for key, value in top.items() if key.startswith(prefix)}
    for entry in declared if isinstance(declared, list) else []:  # before 1.0 it was an object
        if not isinstance(entry, dict):
            continue
        if entry.get("name") == EXTENSION:
            keys["version"] = entry.get("version")
        elif entry.get("optional") is False:
            raise InputError(
                f"it requires the extension {entry.get('name')!r:.40}, which teflow lacks;"
                ' if the samples can do without, set "optional": true'
            )
    return keys


def _index(capture: _Capture) -> int:
    return capture.sample_start if capture.global_index is None else capture.global_index


def _stated_samples(captures: list[_Capture], top: _Global, annotations: Any) -> int:
    ends = [captures[-1].sample_start]
    for each in annotations if isinstance(annotations, list) else []:
        span = (
            [each.get(f"core:sample_{key}", 0) for key in ("start", "count")]
            if isinstance(each, dict)
            else []
        )
        if all(isinstance(number, int) and number < 1 << 64 for number in span):
            ends.append(sum(span))
    return max(ends) - top.offset


def _segments(captures: list[_Capture], top: _Global, size: int, stride: int) -> list[Segment]:
    # The specification lets indices count from the dataset's start or from core:offset.
    base = top.offset if captures[0].sample_start >= top.offset else 0
    lead = _index(captures[0]) - captures[0].sample_start
    if captures[0].sample_start > base:
        captures = [_Capture.model_construct(sample_start=base, global_index=base + lead), *captures]
    starts = [capture.sample_start - base for capture in captures]
    if starts != sorted(starts):
        raise InputError("its captures are not sorted by core:sample_start")
    segments, headers, lost = [], 0, 0
    for capture, start, stop in zip(captures, starts, [*starts[1:], size], strict=True):
        headers += capture.header_bytes
        before, lead = lead, _index(capture) - capture.sample_start
        lost += max(0, lead - before)
        if lost > MAX_TICK:
            raise InputError(
                f"core:global_index jumps by more than the limit of 2^{MAX_TICK.bit_length() - 1}"
            )
        offset = start * stride + headers
        # A recording that was cut short has less than its captures promise.
        if (length := min(stop - start, (size - top.trailing_bytes - offset) // stride)) > 0:
            segments.append(Segment(start + lost, offset, length, capture.frequency or None))
    return segments
