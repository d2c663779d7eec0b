"""Distributed space-time codes over relay networks, as streaming flowgraphs.

These names and those of `teflow.blocks` and `teflow.codes` are the public API.
"""

import importlib
from typing import TYPE_CHECKING, Any

from teflow._version import __version__
from teflow.errors import InputError, RunError, TeflowError, TeflowWarning

if TYPE_CHECKING:
    from teflow.dashboard.running import observe
    from teflow.experiment.comparison import compare
    from teflow.experiment.curves import Curves
    from teflow.experiment.sweeps import sweep
    from teflow.launching.launcher import launch
    from teflow.network.nodes import Destination, Relay, Source
    from teflow.network.result import Result
    from teflow.network.signals import Signal
    from teflow.phy.frame import Frame
    from teflow.protocols.protocol import Protocol, Slot
    from teflow.protocols.space_time import SpaceTime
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
    from teflow.scenario.decoding import decode
    from teflow.scenario.including import load_block
    from teflow.scenario.scenario import Scenario, load
    from teflow.testbed.replay import Replay

__all__ = [
    "Block",
    "Chunk",
    "Composite",
    "Curves",
    "Destination",
    "Flowgraph",
    "Frame",
    "In",
    "InputError",
    "MessageIn",
    "MessageOut",
    "Out",
    "Protocol",
    "Relay",
    "Replay",
    "Result",
    "RunError",
    "Samples",
    "Scenario",
    "Signal",
    "Slot",
    "Source",
    "SpaceTime",
    "Tag",
    "TeflowError",
    "TeflowWarning",
    "__version__",
    "compare",
    "decode",
    "function_block",
    "launch",
    "load",
    "load_block",
    "observe",
    "run_block",
    "sweep",
]

# Imported on first use, so that `teflow --help` does not wait for Numba.
_HOMES = {
    "Curves": "experiment.curves",
    "compare": "experiment.comparison",
    "sweep": "experiment.sweeps",
    "Destination": "network.nodes",
    "Relay": "network.nodes",
    "Source": "network.nodes",
    "Frame": "phy.frame",
    "Protocol": "protocols.protocol",
    "Slot": "protocols.protocol",
    "SpaceTime": "protocols.space_time",
    "Signal": "network.signals",
    "Result": "network.result",
    "Scenario": "scenario.scenario",
    "Replay": "testbed.replay",
    "decode": "scenario.decoding",
    "function_block": "runtime.function",
    "launch": "launching.launcher",
    "load": "scenario.scenario",
    "load_block": "scenario.including",
    "observe": "dashboard.running",
}


def __getattr__(name: str) -> Any:
    if name in ("blocks", "codes"):
        return importlib.import_module(f"teflow.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'teflow' has no attribute {name!r}")
    return getattr(importlib.import_module(f"teflow.{_HOMES.get(name, 'runtime')}"), name)


def __dir__() -> list[str]:
    return __all__
