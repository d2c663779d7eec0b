"""Finds a user's own code in the traceback of a block's failure."""

import inspect
import sysconfig
import traceback
from contextlib import suppress
from pathlib import Path

from teflow.errors import RunError
from teflow.runtime.block import Block

_LIBRARIES = [
    Path(__file__).parents[1],
    *(Path(sysconfig.get_path(key)) for key in ("stdlib", "purelib", "platlib")),
]


def failure_of(block: Block | None, error: Exception) -> RunError:
    """It names the file and line of the user's code that failed, and its `trace` begins there."""
    message = f"{block.name if block else 'the graph'} failed: {type(error).__name__}: {error}"
    source = _source_of(block)
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        i
        for i, frame in enumerate(frames)
        if (source and frame.filename == source[0]) or not _in_library(frame.filename)
    ]
    if not own:  # what the block returned was refused
        return RunError(f"{message} (the block is in {source[0]}, line {source[1]})" if source else message)
    failure = RunError(f"{message} ({frames[own[-1]].filename}, line {frames[own[-1]].lineno})")
    lines = [*traceback.format_list(frames[own[0] :]), *traceback.format_exception_only(error)]
    failure.trace = "".join(["Traceback (most recent call last):\n", *lines])
    return failure


def _source_of(block: Block | None) -> tuple[str, int] | None:
    """Where a block that is not teflow's own was written."""
    if block is None or type(block).__module__.partition(".")[0] == "teflow":
        return None
    code = getattr(type(block), "_function", type(block))
    with suppress(OSError, TypeError):
        return inspect.getfile(code), inspect.getsourcelines(code)[1]
    return None


def _in_library(filename: str) -> bool:
    return filename.startswith("<frozen") or any(Path(filename).is_relative_to(each) for each in _LIBRARIES)
