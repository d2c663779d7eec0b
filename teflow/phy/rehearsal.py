"""Runs the kernels that only a disturbed burst needs, so that none is compiled while a radio waits."""

import numpy as np

from teflow.phy.destination import DestinationChain, PayloadReader, payload_of
from teflow.phy.frame import Frame
from teflow.phy.ldpc_feedback import iterate, takes_feedback
from teflow.phy.mending import Interference
from teflow.phy.relay import RelayChain


def rehearse_defences(frame: Frame) -> None:
    rng = np.random.default_rng(0)
    first, second = (
        rng.standard_normal((1, *frame.layout.shape[phase], 2), np.float32).view(np.complex64)[..., 0].copy()
        for phase in (1, 2)
    )
    relay, added = RelayChain(frame, 0), Interference(np.array([0]), np.ones(first.shape, np.float32))
    relay.screen(relay.estimate.mend(first, added), relay.estimate(first), added)
    destination, added = (
        DestinationChain(frame),
        Interference(np.array([0]), np.ones(second.shape, np.float32)),
    )
    observation = destination.observe(second, destination.estimate(second), added)
    observation = observation._replace(channel=observation.channel[:, : frame.design.relays])
    observation.noise[:] *= 1e-3  # nothing fits, so the second pass runs
    payload = PayloadReader(frame, frame.packets.soft, refines=True)(payload_of(frame, observation))
    if takes_feedback(frame):
        iterate(frame, *payload_of(frame, observation))
    frame.packets.decode(payload.labels, payload.llrs)
    frame.headers.decode(rng.standard_normal((1, *frame.headers.shape), np.float32))
