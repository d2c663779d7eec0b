"""Distributed space-time codes over relay networks, as streaming flowgraphs.

These names and those of `teflow.blocks` and `teflow.codes` are the public API.
"""

import importlib
from typing import TYPE_CHECKING, Any

from teflow._version import __version__
from teflow.errors import InputError, RunError, TeflowError, TeflowWarning

if TYPE_CHECKING:
    from teflow.experiment.curves import Curves
    from teflow.experiment.sweeps import sweep
    from teflow.network.launcher import launch
    from teflow.network.replay import Replay, decode
    from teflow.network.result import Result
    from teflow.network.scenario import Scenario, load
    from teflow.phy.frame import Frame
    from teflow.runtime import (
        Block,
        Chunk,
        Composite,
        Flowgraph,
        In,
        MessageIn,
        MessageOut,
        Out,
        Samples,
        Tag,
        run_block,
    )
    from teflow.runtime.function import function_block

__all__ = [
    "Block",
    "Chunk",
    "Composite",
    "Curves",
    "Flowgraph",
    "Frame",
    "In",
    "InputError",
    "MessageIn",
    "MessageOut",
    "Out",
    "Replay",
    "Result",
    "RunError",
    "Samples",
    "Scenario",
    "Tag",
    "TeflowError",
    "TeflowWarning",
    "__version__",
    "decode",
    "function_block",
    "launch",
    "load",
    "run_block",
    "sweep",
]

# Imported on first use, so that `teflow --help` does not wait for Numba.
_HOMES = {
    "Curves": "experiment.curves",
    "sweep": "experiment.sweeps",
    "Frame": "phy.frame",
    "Result": "network.result",
    "Scenario": "network.scenario",
    "Replay": "network.replay",
    "decode": "network.replay",
    "function_block": "runtime.function",
    "launch": "network.launcher",
    "load": "network.scenario",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'teflow' has no attribute {name!r}")
    return getattr(importlib.import_module(f"teflow.{_HOMES.get(name, 'runtime')}"), name)


def __dir__() -> list[str]:
    return __all__
