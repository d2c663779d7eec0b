"""Each relay amplifies and forwards in a slot of its own, and the destination combines them all."""

from typing import Any

from teflow.protocols.branched import Branched
from teflow.protocols.branches import Branches, Losses, branches_of
from teflow.protocols.space_time import SpaceTime


class Repetition(Branched, SpaceTime):
    """This is a space-time code with the symbol along its diagonal. A relay's gain gives it the power of all."""

    def frame_keys(self) -> dict[str, Any]:
        return {"code": "repetition"}

    def branches(self, losses: Losses) -> Branches:
        return branches_of(self.network, losses, self.network.combine_direct)
