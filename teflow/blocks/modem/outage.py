"""Measures outage, from what a decoder is given."""

from typing import Any

from pydantic import Field

from teflow.blocks.modem.decoding import channel_type, noise_type
from teflow.phy.capacity import mutual_information
from teflow.phy.frame import Frame
from teflow.runtime import Block, In, Samples


class OutageCounter(Block):
    """Count the fades in which the channel, with Gaussian inputs, carries fewer bits than the payload puts on it.

    It takes an estimator's outputs, as a decoder does. A burst carries the mean of its payload's codewords.
    """

    channel = In(channel_type)
    noise = In(noise_type)
    frame: Frame = Field(description="The decoder's frame.")
    by_codeword: bool = Field(default=False, description="Each codeword is a fade, and not each burst.")

    def start(self) -> None:
        self._bursts, self._outages, self._squares = 0, 0.0, 0.0

    def work(self, channel: Samples, noise: Samples) -> None:
        frame = self.frame
        carried = mutual_information(frame, channel, noise)[:, frame.layout.header_codewords :]
        fades = carried if self.by_codeword else carried.mean(1, keepdims=True)
        # A channel that holds no numbers carries nothing.
        lost = ~(fades >= frame.design.symbols * frame.payload_constellation.bits)
        for share in lost.mean(1).tolist():  # one by one, so that the rounding does not depend on the batch
            self._outages, self._squares = self._outages + share, self._squares + share**2
        self._bursts += len(channel)

    def report(self) -> dict[str, Any]:
        """`outages` adds up each burst's share of fades in outage."""
        return {"bursts": self._bursts, "outages": self._outages, "outages_squared": self._squares}
