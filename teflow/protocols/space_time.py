"""The paper's protocol: every relay amplifies, and sends its column of a space-time code."""

from typing import Any, get_args

from teflow import blocks
from teflow._jit import Array
from teflow.codes.decodability import is_orthogonal
from teflow.phy.direct import heard_directly
from teflow.phy.frame.schedule import make_schedule
from teflow.protocols import general_model, paper_model
from teflow.protocols.branches import Losses
from teflow.protocols.protocol import Extension, Parts, Protocol


class SpaceTime(Protocol):
    """The source sends in phase 1, and all the relays at once in phase 2."""

    fast_model_covers = get_args(Extension)

    def relay(self, number: int) -> Parts:
        """A forwarder, for relay `number`."""
        return {"forwarder": self._forwarder(blocks.Forwarder, number)}

    def destination(self) -> Parts:
        """An estimator, a decoder and a packet decoder, with a combiner if the direct path counts."""
        frame, combines = self.network.frame, self.network.combine_direct
        seen = heard_directly(frame, beside_relays=True) if combines else frame
        return {
            **self._estimators(),
            **({"combiner": blocks.DirectCombiner(frame)} if combines else {}),
            "decoder": blocks.SsdDecoder(seen, refine=not self.network.ideal_destination),
            "packets": blocks.PacketDecoder(frame),
        }

    def _forwarder(self, kind: type[blocks.Forwarder], number: int, **parameters: Any) -> blocks.Forwarder:
        network = self.network
        return kind(
            network.frame,
            number,
            mean_power=network.known_mean_power,
            power_window=network.power_window,
            headroom_db=network.headroom_db,
            mute_after=network.silent_after if number in network.silent_relays else None,
            **network.phase_error_keys,
            turn=self._turn if network.duplex else 0,
            **parameters,
        )

    @property
    def _turn(self) -> int:
        return make_schedule(self.network, self.network.turnaround, self.network.guard).period

    def _estimators(self) -> Parts:
        kind = blocks.IdealEstimator if self.network.ideal_destination else blocks.ChannelEstimator
        return {"estimator": kind(self.network.frame)}

    def count_errors(self, key: Any, first: int, count: int, importance: bool, losses: Losses) -> Array:
        """The paper's model, with `key`, `first`, `count`, `importance` and `losses` as in Protocol."""
        network, hops = self.network, (losses.first, losses.second)
        # The paper's sampler takes columns for orthogonal, and would miss the rare errors of fades that cancel.
        cancels = importance and not is_orthogonal(network.design)
        if self.fades or network.antennas > 1 or network.relay_phase_error_deg or cancels:
            return general_model.count_errors(network, key, first, count, importance, hops, self.fades)
        return paper_model.count_errors(network, key, first, count, importance, hops)

    def count_outages(self, key: Any, first: int, count: int, importance: bool, losses: Losses) -> Array:
        """Of that model, with `key`, `first`, `count`, `importance` and `losses` as in Protocol."""
        hops = losses.first, losses.second
        return general_model.count_outages(self.network, key, first, count, importance, hops, self.fades)

    def fast_model_needs(self, importance: bool) -> str | None:
        """It has no direct path. Phase errors cause errors outside deep fades, which `importance` would miss."""
        if importance and self.network.relay_phase_error_deg:
            return "network.relay_phase_error_deg = 0; the kernel engine takes any"
        return "network.combine_direct = false" if self.network.combine_direct else None
