"""The fast model and the closed form of any protocol whose copies of a symbol arrive in separate slots."""

from typing import Any

from teflow._jit import Array
from teflow.protocols import branch_model, closed_forms
from teflow.protocols.branches import Branches, Losses
from teflow.protocols.protocol import Protocol


class Branched(Protocol):
    """A subclass says what its branches are."""

    def branches(self, losses: Losses) -> Branches:
        raise NotImplementedError

    def count_errors(self, key: Any, first: int, count: int, importance: bool, losses: Losses) -> Array:
        constellation = self.network.payload_constellation
        return branch_model.count_errors(self.branches(losses), constellation, key, first, count)

    def fast_model_needs(self, importance: bool) -> str | None:
        return 'network.protocol = "space-time"; the closed form gives rare errors' if importance else None

    def closed_form(self, losses: Losses) -> dict[str, float]:
        return closed_forms.error_rates(self.branches(losses), self.network.payload_constellation)
