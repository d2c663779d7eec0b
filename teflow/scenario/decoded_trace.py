"""A trace from a destination's recording, and from those that its relays made in the same run."""

from collections.abc import Callable
from pathlib import Path

from teflow import blocks
from teflow.errors import InputError, warn
from teflow.network.nodes import Relay
from teflow.network.tracing import add_trace
from teflow.recording import Recording
from teflow.runtime import Flowgraph
from teflow.scenario.scenario import Scenario, described


def tracing(recording: Recording, scenario: Scenario, path: Path) -> Callable[[Flowgraph], None]:
    """What adds the trace to a graph that has the destination."""
    network = scenario.network
    assert network
    found = {name: place for name in network.relay_names if (place := _beside(recording, name))}
    if lacking := [name for name in network.relay_names if name not in found]:
        warn(
            f"no recording of {', '.join(lacking)} lies beside this one, so the trace cannot tell the hops apart"
        )

    def extend(graph: Flowgraph) -> None:
        for name, place in found.items():
            relay = graph.add(Relay(network, int(name.removeprefix("relay"))), name)
            graph.connect(
                graph.add(blocks.RecordingSource(place), f"{name}_recording"), relay, blocks.NullSink()
            )
        seed = recording.extension.get("seed", scenario.seed)
        add_trace(graph, network, path, described(scenario, network) | {"seed": seed}).check_path()

    return extend


def _beside(recording: Recording, relay: str) -> Path | None:
    place = recording.files[0].with_name(f"{relay}.sigmf-meta")
    try:
        theirs = blocks.RecordingSource(place).recording.extension
    except InputError:
        return None
    return place if theirs == recording.extension | {"node": relay} else None
