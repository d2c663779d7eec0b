"""Each relay amplifies and forwards in a slot of its own, and the destination combines them all."""

import math
from typing import Any

from teflow.errors import warn
from teflow.protocols.branched import COVERED, Branched
from teflow.protocols.branches import Branches, Losses, branches_of
from teflow.protocols.keys import NetworkKeys
from teflow.protocols.space_time import SpaceTime

_CREST_DB = 11.9


def warn_of_peaks(network: NetworkKeys) -> None:
    """A relay that sends alone has the power of all, and a burst that would clip is turned down."""
    least = math.ceil(_CREST_DB + 10 * math.log10(network.relays))
    if network.waveform == "ofdm" and network.backoff_db < least:
        warn(
            f"one of {network.relays} relays has no room for the power of all; set network.backoff_db = {least}"
        )


class Repetition(Branched, SpaceTime):
    """This is a space-time code with the symbol along its diagonal. A relay's gain gives it the power of all."""

    fast_model_covers = COVERED

    def frame_keys(self) -> dict[str, Any]:
        return {"code": "repetition"}

    def check(self) -> None:
        warn_of_peaks(self.network)

    def branches(self, losses: Losses) -> Branches:
        return branches_of(self.network, losses, self.network.combine_direct)
