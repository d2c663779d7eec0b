"""Sends one burst through a network before it is launched, so that its kernels are compiled once, for every node."""

from teflow._jit.compiling import compiling
from teflow.network.channel_settings import ChannelSettings
from teflow.network.settings import NetworkSettings
from teflow.phy import rehearsal
from teflow.protocols.catalogue import PROTOCOLS, find_protocol
from teflow.runtime import Flowgraph
from teflow.runtime._allocator import release_freed_memory
from teflow.scenario.shorthand import Traffic, add_network


def rehearse_network(network: NetworkSettings, channel: ChannelSettings) -> None:
    """A user's protocol gives way to the nearest of teflow's that it derives from, so that none of its blocks runs."""
    own = {find_protocol(name): name for name in PROTOCOLS}
    protocol = next((own[kind] for kind in type(network.rules).__mro__ if kind in own), "space-time")
    loud = network.model_copy(update={"power_db": 60.0, "silent_relays": [], "protocol": protocol})
    graph, ofdm = Flowgraph(), network.waveform == "ofdm"
    with compiling(rehearsal.__name__, rehearsal.jobs_for(network.frame) if ofdm else ()):
        add_network(graph, loud, channel, 0, Traffic(bursts=1))
        graph.run()
        if ofdm:
            rehearsal.rehearse_defences(network.frame)
    release_freed_memory()
