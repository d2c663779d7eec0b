"""The simulated medium. Relays do not hear each other, so it falls into one part for each receiver."""

from typing import Literal

from teflow.blocks import Awgn, GridFading, Superpose
from teflow.network.nodes import Destination, Relay, Source
from teflow.network.settings import ChannelSettings, NetworkSettings
from teflow.runtime import Flowgraph


def add_grid_medium(
    graph: Flowgraph,
    network: NetworkSettings,
    channel: ChannelSettings,
    seed: int,
    source: Source,
    relays: list[Relay],
    destination: Destination,
) -> None:
    """The paper's flat channels h and g, and unit noise at every receiver."""
    frame, ideal = network.frame, network.csi == "ideal"
    redraw = channel.redraw if ideal else "burst"

    def link(phase: Literal[1, 2], name: str, node: str) -> GridFading:
        gain_db = network.transmit_db(phase)
        return graph.add(
            GridFading(frame, phase, gain_db, channel.fading, channel.rician_k_db, redraw, seed), name, node
        )

    antenna = graph.add(Superpose(), "destination_antenna", "destination")
    graph.connect(antenna, graph.add(Awgn(seed=seed), "destination_noise", "destination"), destination)
    for relay in relays:
        h, g = link(1, f"h{relay.relay}", relay.name), link(2, f"g{relay.relay}", "destination")
        graph.connect(
            source, h, graph.add(Awgn(seed=seed), f"{relay.name}_noise", relay.name), relay, g, antenna
        )
        if ideal:
            graph.connect(h.fades, relay.csi)
            graph.connect(relay.scaling, destination.scalings)
            graph.connect(g.fades, destination.fades)
