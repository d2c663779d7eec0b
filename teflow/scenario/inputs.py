"""The files that a scenario is made from, which no output may replace."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from teflow._support.clashes import Use
from teflow._support.plugins import source_file
from teflow.codes.files import names_file
from teflow.errors import InputError
from teflow.radio.calibration import Calibrations
from teflow.radio.profile import profile_files
from teflow.recording import recording_files
from teflow.scenario.reading import leaves, names_flowgraph

_ROLES = {"code": "the design", "constellation": "the constellation", "key": "the key", "module": "a driver"}


def files_named(tables: Mapping[str, Any]) -> Iterator[Use]:
    """In a flowgraph's tables. Its blocks speak for themselves."""
    if tables.get("radios"):
        yield Use("the calibration", Calibrations(tables.get("calibration")).path)
    for place, value in leaves(tables):
        if isinstance(value, str | Path):
            with suppress(InputError):  # it is refused where it is used
                yield from _files_of(place, str(value))


def names_module(place: Sequence[str]) -> bool:
    return place[-1] in ("type", "protocol") or (place[0], len(place)) == ("replace", 2)


def _files_of(place: tuple[str, ...], name: str) -> list[Use]:
    key = place[-1]
    if key == "profile":
        return [Use("a radio's profile", each) for each in profile_files(name)]
    if key == "path" and place[:2] == ("channel", "interferers"):
        return [Use("an interferer", each) for each in recording_files(Path(name))]
    if place == ("channel", "trace"):
        return [Use("channel.trace", Path(name))]
    if names_module(place):
        return [] if names_flowgraph(name) else [Use("a module", source_file(name))]
    if key in _ROLES and (key in ("key", "module") or names_file(name)):
        return [Use(_ROLES[key], Path(name))] if key != "key" or place[0] == "links" else []
    return []
