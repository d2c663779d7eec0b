"""The paper's protocol: every relay amplifies, and sends its column of a space-time code."""

from typing import Any

from teflow import blocks
from teflow._support.jit import Array
from teflow.protocols import paper_model
from teflow.protocols.protocol import Parts, Protocol


class SpaceTime(Protocol):
    """The source sends in phase 1, and all the relays at once in phase 2."""

    def relay(self, number: int) -> Parts:
        network = self.network
        forwarder = blocks.Forwarder(
            network.frame,
            number,
            mean_power=network.known_mean_power,
            power_window=network.power_window,
            headroom_db=network.headroom_db,
            mute_after=network.silent_after if number in network.silent_relays else None,
        )
        return {"forwarder": forwarder}

    def destination(self) -> Parts:
        frame, ideal = self.network.frame, self.network.csi == "ideal"
        return {
            "estimator": blocks.IdealEstimator(frame) if ideal else blocks.ChannelEstimator(frame),
            "decoder": blocks.SsdDecoder(frame, refine=not ideal),
            "packets": blocks.PacketDecoder(frame),
        }

    def count_errors(self, key: Any, first: int, count: int, importance: bool) -> Array:
        return paper_model.count_errors(self.network, key, first, count, importance)
