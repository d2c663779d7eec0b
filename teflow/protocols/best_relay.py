"""Only the relay with the best end-to-end SNR forwards. The destination's choice reaches the relays late."""

from typing import Any

from teflow import blocks
from teflow.errors import InputError
from teflow.phy.frame.schedule import Schedule, make_schedule
from teflow.phy.interference.suppression import longest_wait
from teflow.phy.selection import LEAST_PROBE_CELLS
from teflow.protocols.branched import COVERED, Branched
from teflow.protocols.branches import Branches, Losses, branches_of
from teflow.protocols.protocol import Parts
from teflow.protocols.repetition import warn_of_peaks
from teflow.protocols.space_time import SpaceTime

_SEARCH_SYMBOLS = 24
"""How far a demodulator's progress can trail its samples, beyond a burst and its excision."""
_LINK_BURSTS = 3
"""On radios: what the destination's host and the link are allowed for a choice."""


class BestRelay(Branched, SpaceTime):
    """With ideal CSI no pilots or link are needed: all forward apart, and only the chosen one is listened to."""

    fast_model_covers = COVERED

    def frame_keys(self) -> dict[str, Any]:
        return {"code": "repetition" if self._is_ideal else "selection"}

    def uses(self) -> int:
        return 2

    def check(self) -> None:
        network, layout = self.network, self.network.layout
        if self._is_ideal:
            return
        if network.csi != "estimated":
            raise InputError('best-relay takes csi = "ideal" or "estimated", at relays and destination alike')
        if not network.feedback_delay:
            raise InputError(
                'feedback_delay = 0 needs csi = "ideal": a burst must be heard before it can be judged'
            )
        if network.relays > (most := len(layout.data_columns) // LEAST_PROBE_CELLS):
            raise InputError(f"best-relay can measure {most} relays with this fft_size, not {network.relays}")
        warn_of_peaks(network)
        if network.waveform == "ofdm":
            schedule = self._schedule
            lag = longest_wait(layout) + _SEARCH_SYMBOLS * network.symbol_length
            if (
                least := -(-(schedule.phase2 + lag + schedule.period // 32) // schedule.period)
            ) > network.feedback_delay:
                raise InputError(
                    f"bursts this short are decoded too late for their feedback; set feedback_delay = {least}"
                )

    def relay(self, number: int) -> Parts:
        if self._is_ideal:
            return super().relay(number)
        keys = {"delay": self._delay, "waits": not self.network.on_radios}
        return {"forwarder": self._forwarder(blocks.SelectiveForwarder, number, **keys)}

    def branches(self, losses: Losses) -> Branches:
        return branches_of(self.network, losses, self.network.combine_direct, select=True)

    def fast_model_needs(self, importance: bool) -> str | None:
        late = "network.feedback_delay = 0" if self.network.feedback_delay else None
        return late or super().fast_model_needs(importance)

    def _estimators(self) -> Parts:
        network = self.network
        if self._is_ideal:
            return super()._estimators() | {
                "selector": blocks.BestBranch(network.frame, network.feedback_delay)
            }
        period = self._schedule.period if network.waveform == "ofdm" else 1
        return {
            "estimator": blocks.SelectionEstimator(network.frame),
            "chooser": blocks.RelayChooser(self._delay, period, awaited=not network.on_radios),
        }

    @property
    def _is_ideal(self) -> bool:
        return self.network.csi == "ideal"

    @property
    def _schedule(self) -> Schedule:
        return make_schedule(self.network, self.network.turnaround, self.network.guard)

    @property
    def _delay(self) -> int:
        """A relay on a radio must queue a burst a whole turnaround before it leaves."""
        least = self._schedule.depth + _LINK_BURSTS if self.network.on_radios else 0
        return max(self.network.feedback_delay, least)
