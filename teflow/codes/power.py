"""What the training symbol α costs. A node has one power, so a larger α leaves less for the data."""

from typing import Literal

from teflow.codes.design import ALPHA, Design


def source_load(design: Design) -> float:
    """The mean energy of phase 1, where a symbol has 1."""
    return _mean_energy(design, design.training / design.phase1_uses)


def relay_load(design: Design, mode: Literal["full", "literal"]) -> float:
    """The same for the entries that the relays' gain counts."""
    if mode == "literal":
        return _mean_energy(design, design.alphas / (design.alphas + design.symbols))
    return _mean_energy(design, float((design.variable == ALPHA).sum() / design.active.sum()))


def _mean_energy(design: Design, share_of_alphas: float) -> float:
    return 1 + (abs(design.alpha) ** 2 - 1) * share_of_alphas
