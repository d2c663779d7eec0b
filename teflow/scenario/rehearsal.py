"""Sends one burst through a network before it is launched, so that its kernels are compiled once, for every node."""

import sys
from contextlib import nullcontext

from teflow._support.compiling import compiling_beside
from teflow.network.channel_settings import ChannelSettings
from teflow.network.settings import NetworkSettings
from teflow.phy.rehearsal import rehearse_defences
from teflow.runtime import Flowgraph
from teflow.runtime._allocator import release_freed_memory
from teflow.scenario.shorthand import Traffic, add_network


def rehearse_network(network: NetworkSettings, channel: ChannelSettings) -> None:
    # OFDM's own kernels come first and take half of the time, in which the rest can be compiled elsewhere.
    ofdm = network.waveform == "ofdm"
    with compiling_beside(__name__, network.fec) if ofdm else nullcontext():
        _send_a_burst(network, channel, defences=ofdm)
    release_freed_memory()


def _send_a_burst(network: NetworkSettings, channel: ChannelSettings, defences: bool) -> None:
    graph, loud = Flowgraph(), network.model_copy(update={"power_db": 60.0, "silent_relays": []})
    add_network(graph, loud, channel, 0, Traffic(bursts=1))
    graph.run()
    if defences:
        rehearse_defences(loud.frame)


if __name__ == "__main__":
    _send_a_burst(
        NetworkSettings.model_validate({"waveform": "symbol", "fec": sys.argv[1]}), ChannelSettings(), True
    )
