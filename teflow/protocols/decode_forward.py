"""The relays whose CRC holds send the space-time code, free of the first hop's noise."""

from teflow import blocks
from teflow.protocols.protocol import Parts
from teflow.protocols.space_time import SpaceTime


class DecodeForward(SpaceTime):
    """A relay cannot know whether the others have decoded, so each sends at P2 or not at all."""

    def relay(self, number: int) -> Parts:
        return {"forwarder": self._forwarder(blocks.DecodingForwarder, number)}
