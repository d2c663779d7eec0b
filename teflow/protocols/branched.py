"""The fast model and the closed form of any protocol whose copies of a symbol arrive in separate slots."""

from typing import Any

from teflow._jit import Array
from teflow.protocols import branch_model, closed_forms
from teflow.protocols.branches import Branches, Losses
from teflow.protocols.protocol import Extension, Protocol

COVERED: tuple[Extension, ...] = ("fading", "antennas", "outage")


class Branched(Protocol):
    """A subclass says what its branches are."""

    def branches(self, losses: Losses) -> Branches:
        raise NotImplementedError

    def count_errors(self, key: Any, first: int, count: int, importance: bool, losses: Losses) -> Array:
        constellation = self.network.payload_constellation
        return branch_model.count_errors(self._faded(losses), constellation, key, first, count, importance)

    def count_outages(self, key: Any, first: int, count: int, importance: bool, losses: Losses) -> Array:
        constellation = self.network.payload_constellation
        return branch_model.count_outages(self._faded(losses), constellation, key, first, count, importance)

    def fast_model_needs(self, importance: bool) -> str | None:
        """Nothing, even where a subclass is also a SpaceTime."""
        return None

    def closed_form(self, losses: Losses) -> dict[str, float]:
        branches = self._faded(losses)
        return (
            closed_forms.error_rates(branches, self.network.payload_constellation)
            if branches.are_plain
            else {}
        )

    def _faded(self, losses: Losses) -> Branches:
        return self.branches(losses)._replace(fades=self.fades, antennas=self.network.antennas)
