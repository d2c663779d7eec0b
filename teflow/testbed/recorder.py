"""Records what each receiver hears, with what it takes to decode that later."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from teflow._support.text import read_text
from teflow.blocks import Demodulator, RecordingSink
from teflow.blocks.modem.sounding import ARRIVAL
from teflow.codes.files import names_file
from teflow.errors import InputError
from teflow.network.settings import NetworkSettings
from teflow.phy.frame import Frame
from teflow.recording import check_vacant
from teflow.runtime import Block, Flowgraph, In, Out, Samples

_MAY_NAME_FILES = ("code", "constellation")
_EMBEDDED = (
    "version",
    "network",
    "channel",
    "radios",
    "blocks",
    "replace",
    "disconnect",
    "connections",
    "included",
)
_SHAPING_KEYS = {
    *(*Frame.model_fields, "protocol", "combine_direct", "turnaround", "guard"),
    *("power_db", "source_share", "power_window", "headroom_db"),  # a trace needs the relays' gains
} - {"defences_off"}
_BUILT_IN = re.compile(r"[\w -]{1,64}", re.ASCII)


class _Arrivals(Block):
    """The first tick of each burst that a demodulator found."""

    input = In()
    output = Out(np.int64)
    forwards_tags = False

    def work(self, grids: Samples) -> Samples:
        return np.array([value[0] for _, key, value in self.input.tags if key == ARRIVAL], np.int64)


def add_recorders(
    graph: Flowgraph,
    network: NetworkSettings | None,
    tables: dict[str, Any],
    folder: Path,
    only: str | None = None,
) -> None:
    """A sink beside each demodulator, or beside that of the node `only`.

    `tables` is the flowgraph, with its version, its seed and every key of [network].
    """
    if not network:
        raise InputError("--record needs a [network] table; in other flowgraphs, add a recording_sink")
    if network.waveform != "ofdm":
        raise InputError('the symbol waveform has no samples to record; set network.waveform = "ofdm"')
    flowgraph = {key: value for key, value in tables.items() if key in _EMBEDDED}
    names = {key: getattr(network, key) for key in _MAY_NAME_FILES}
    files = {key: read_text(Path(name)) for key, name in names.items() if names_file(name)}
    feeds = {target: source for source, target in graph.plan().edges}
    for node in network.node_names[1:]:
        if only not in (None, node):
            continue
        check_vacant(folder / node)
        found = [
            each
            for name, each in graph.blocks.items()
            if name.startswith(f"{node}/") and isinstance(each, Demodulator)
        ]
        if not found:
            raise InputError(f"--record needs a demodulator in {node}; without one, add a recording_sink")
        demodulator = found[0]
        sink = RecordingSink(
            folder / node,
            frequency=network.frequency,
            description=f"What {node} received: phase {demodulator.phase} of a relay network",
            burst_length=network.layout.shape[demodulator.phase][0] * network.symbol_length,
            extension={
                "node": node,
                "seed": tables["seed"],
                "flowgraph": flowgraph,
                "files": files,
            },
            antennas=demodulator.antennas,
        )
        graph.add(sink, f"{node}_recorder", node)
        graph.connect(feeds[demodulator.input], sink.input)
        graph.connect(demodulator.output, graph.add(_Arrivals(), f"{node}_arrivals", node), sink.bursts)


def embedded_network(extension: dict[str, Any], scratch: Path) -> dict[str, Any]:
    """The keys of [network] that shape a burst, and nothing else: a stranger may have written these.

    An embedded design is put into `scratch`. No file that the recording names is ever opened.
    """
    if "flowgraph" not in extension:
        raise InputError("it holds no flowgraph")
    if not str(version := extension.get("version", "1.")).startswith("1."):
        raise InputError(f"its teflow extension has version {version!r:.20}, and this teflow reads 1")
    flowgraph, files = extension["flowgraph"], extension.get("files")
    if not isinstance(flowgraph, dict) or not isinstance(network := flowgraph.get("network"), dict):
        raise InputError("its flowgraph has no [network] table")
    keys = {key: value for key, value in network.items() if key in _SHAPING_KEYS and value is not None}
    if not _BUILT_IN.fullmatch(str(keys.get("protocol", "space-time"))):
        raise InputError(f"its protocol is a module's, {keys['protocol']!r:.80}")
    for key, value in keys.items():
        if isinstance(value, dict | list):
            raise InputError(f"its network.{key} is not a single value")
        if key in _MAY_NAME_FILES and not _BUILT_IN.fullmatch(str(value)):
            if not isinstance(files, dict) or not isinstance(files.get(key), str):
                raise InputError(f"its network.{key} names a file, {value!r:.80}, that is not embedded")
            keys[key] = str(scratch / f"{key}.toml")
            Path(keys[key]).write_bytes(files[key].encode(errors="replace"))
    return keys
