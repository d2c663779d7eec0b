"""No relays: the source sends straight to the destination."""

from typing import Any

from teflow import blocks
from teflow.protocols.branched import COVERED, Branched
from teflow.protocols.branches import Branches, Losses, branches_of
from teflow.protocols.protocol import Parts, Slot


class Direct(Branched):
    """The source sends at P1 in every use."""

    fast_model_covers = COVERED

    def slots(self) -> list[Slot]:
        return [Slot(1, ["source"], ["destination"])]

    def frame_keys(self) -> dict[str, Any]:
        return {"code": "repetition", "relays": 1}

    def destination(self) -> Parts:
        frame = self.network.frame
        return {
            "estimator": blocks.DirectEstimator(frame),
            "decoder": blocks.SsdDecoder(frame, refine=not self.network.ideal_destination),
            "packets": blocks.PacketDecoder(frame),
        }

    def branches(self, losses: Losses) -> Branches:
        return branches_of(self.network, losses, direct=True)
