"""The code and files that decide a point's counts beside its settings. Checkpoints and workers must match them."""

import functools
import hashlib
import stat
from contextlib import suppress
from pathlib import Path

from teflow._support.plugins import sources_of
from teflow._version import __version__
from teflow.errors import InputError
from teflow.protocols.catalogue import find_protocol
from teflow.runtime.plan import Plan
from teflow.scenario.including import digest_of
from teflow.scenario.inputs import files_named
from teflow.scenario.registry import find_maker, library
from teflow.scenario.scenario import Scenario, all_types, included

_NOT_DATA = ("the design", "the constellation", "a module", "the key")


def content_of(scenario: Scenario) -> str:
    """The code that this process would run."""
    network = scenario.network
    assert network
    content = (
        f"teflow {__version__}, design {network.design.digest}, points {network.payload_constellation.digest}"
    )
    if sources := sorted(modules_of(scenario).items()):
        content += f", modules {hashlib.sha256(b''.join(source for _, source in sources)).hexdigest()[:12]}"
    if files := included(scenario):
        content += f", included flowgraphs {digest_of(files)[:12]}"
    return content


def modules_of(scenario: Scenario) -> dict[Path, bytes]:
    """The user's, as this process loaded them."""
    assert scenario.network
    find_protocol.cache_clear()  # its module may have been reloaded
    find_protocol(protocol := scenario.network.protocol)
    sources = sources_of(protocol)
    for name in all_types(scenario):
        if name not in library():
            module = find_maker(name).__module__
            sources |= sources_of(name if ":" in name else f"{module}:_")
    return sources


def data_files(scenario: Scenario, plan: Plan) -> dict[str, str]:
    """The digests of the recordings, profiles and other files that a point reads, besides its code."""
    named = [use.place for use in files_named(scenario.tables()) if use.role not in _NOT_DATA]
    places = map(str, filter(None, named + [each for block in plan.blocks for each in block.files_read()]))
    return {place: digest for place in sorted(places) if (digest := _digest(place))}


def check_data_files(files: dict[str, str]) -> None:
    """On a worker, which may have other disks."""
    for place, digest in files.items():
        if _digest(place) != digest:
            raise InputError(f"a worker's {place} is missing, or is not the one that the sweep began with")


def _digest(place: str) -> str | None:
    with suppress(OSError, ValueError):
        if stat.S_ISREG((status := Path(place).stat()).st_mode):
            return _read_digest(place, status.st_size, status.st_ctime_ns, status.st_mtime_ns)
    return None


@functools.cache
def _read_digest(place: str, *stamp: int) -> str:
    with Path(place).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
