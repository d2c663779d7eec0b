"""Compiles or loads a network's kernels before it is launched, once for all its nodes, so that no radio waits for one.

A burst is sent through the network. A clean burst reaches no defence, so the receivers' stages are then run on noise.
As a program, this runs some of those stages for a frame, and so fills the cache on a core that is spare.
"""

import gc
import sys

import numpy as np

from teflow._jit import IS_PLAIN, Array
from teflow._jit.compiling import GC_THRESHOLD, compiling
from teflow._jit.matrices import product, solve_by_cholesky
from teflow.network.channel_settings import ChannelSettings
from teflow.network.settings import NetworkSettings
from teflow.phy.antennas.stacking import whitened
from teflow.phy.destination import DestinationChain, Observation, PayloadReader
from teflow.phy.frame import Frame
from teflow.phy.interference import Interference
from teflow.phy.iterative_demapping import iterate, takes_feedback
from teflow.phy.ofdm.demodulator import OfdmDemodulator
from teflow.phy.ofdm.spectra import Offsets
from teflow.phy.relay import RelayChain
from teflow.phy.sync import detection
from teflow.protocols.catalogue import PROTOCOLS, find_protocol
from teflow.runtime import Flowgraph
from teflow.runtime._allocator import release_freed_memory
from teflow.scenario.shorthand import add_network
from teflow.scenario.traffic import Traffic
from teflow.traffic.rate_control import ladder


def warm_up(network: NetworkSettings, channel: ChannelSettings) -> None:
    """A user's protocol gives way to the nearest of teflow's that it derives from, so that none of its blocks runs."""
    own = {find_protocol(name): name for name in PROTOCOLS}
    protocol = next((own[kind] for kind in type(network.rules).__mro__ if kind in own), "space-time")
    loud = network.model_copy(update={"power_db": 60.0, "silent_relays": [], "protocol": protocol})
    graph, frame, stages = Flowgraph(), loud.frame, _STAGES if network.waveform == "ofdm" else ()
    # The other process begins with the last stage. Numba's own cache is not safe when two write at once.
    jobs = [] if IS_PLAIN else [str(number) for number in reversed(range(len(stages)))]
    with compiling([__name__, frame.model_dump_json(exclude_defaults=True)], jobs):
        add_network(graph, loud, channel, 0, Traffic(bursts=1))
        graph.run()
        for stage in stages:
            stage(frame)
        for coding in ladder(frame) if frame.adapt else ():
            _decide(frame.coded(coding))
    release_freed_memory()


def _noise(*shape: int) -> Array:
    return np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0].copy()


def _disturbed_grid(frame: Frame, phase: int) -> tuple[Array, Interference]:
    grids = _noise(1, *frame.layout.shape[phase])
    return grids, Interference(np.array([0]), np.ones(grids.shape, np.float32))


def _search(frame: Frame) -> None:
    found = detection.Found(np.empty(1, np.int64), np.empty(1), np.empty(1), np.empty(1, np.int64))
    detection.search(_noise(1, 1), 0, 0, detection.make_pattern(frame, 1), found, np.zeros(3, np.int64))


def _demodulate(frame: Frame) -> None:
    OfdmDemodulator(frame, 1)(_noise(1), np.empty(0, np.int64), Offsets(np.empty(0), np.empty(0)))


def _estimate(frame: Frame) -> None:
    relay, destination = RelayChain(frame, 0), DestinationChain(frame)
    grids, added = _disturbed_grid(frame, 2)
    relay.forward(relay.listen(*_disturbed_grid(frame, 1)).heard, np.ones(1))
    destination.observe(*destination.estimate(grids, added), added)
    solve_by_cholesky(product(np.eye(1), np.eye(1)), np.ones(1, complex))


def _decide(frame: Frame) -> None:
    frame = whitened(frame)
    design, width = frame.design, frame.label_shape[1]
    noise = np.full((1, design.noise_groups, width), 1e-3, np.float32)  # so that nothing fits, and it refines
    observation = Observation(_noise(1, design.phase2_uses, width), _noise(1, design.relays, width), noise)
    payload = PayloadReader(frame, frame.packets.soft, refines=True)(observation)
    if takes_feedback(frame):
        iterate(frame, *observation)
    frame.packets.decode(payload.labels, payload.llrs)
    frame.headers.decode(_noise(1, *frame.headers.shape).real)


_STAGES = _search, _demodulate, _estimate, _decide
"""In the order in which a burst meets them."""

if __name__ == "__main__":
    gc.set_threshold(GC_THRESHOLD)
    for job in sys.argv[2:]:
        _STAGES[int(job)](Frame.model_validate_json(sys.argv[1]))
