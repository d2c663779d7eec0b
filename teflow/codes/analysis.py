"""Whether a design is single-symbol decodable and fully diverse, worked out from its table."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from teflow.codes.constellation import Constellation
from teflow.codes.design import Design

# Coordinates closer than this are equal but for single-precision rounding.
_SAME_COORDINATE = 5e-7


@dataclass(frozen=True)
class Analysis:
    """The properties of a design with a constellation."""

    single_symbol_decodable: bool
    full_diversity: bool
    diversity: int | None
    """The least rank of a difference of codewords. Worked out only if single-symbol decodable."""
    reason: str | None
    """Why a property fails, if one does."""


def why_not_decodable(design: Design) -> str | None:
    """What keeps the ML metric from splitting into one term per coordinate, if anything does.

    It splits if the noise is white within each noise group and, over that group's slots, every product
    of two variables cancels from the off-diagonal entries of X^H X. Products with α are linear and harmless.
    """
    for relay, column in enumerate(design.variable.T):
        if np.bincount(column[column >= 0], minlength=1).max() > 1:
            return f"relay {relay + 1} repeats a variable, so the noise of its slots is correlated"
    products: Counter[tuple[int, int, int, frozenset[tuple[int, bool]]]] = Counter()
    rows = zip(design.noise_group, design.variable, design.sign, design.conjugate, strict=True)
    for group, variable, sign, conjugate in rows:
        for j, k in combinations(np.flatnonzero(variable >= 0).tolist(), 2):
            factors = frozenset([(variable[j], not conjugate[j]), (variable[k], bool(conjugate[k]))])
            products[group, j, k, factors] += sign[j] * sign[k]
    for (_, j, k, _), weight in products.items():
        if weight:
            return f"the columns of relays {j + 1} and {k + 1} are not orthogonal over slots of equal noise"
    return None


def analyse(design: Design, constellation: Constellation) -> Analysis:
    """Work out decodability and diversity."""
    if reason := why_not_decodable(design):
        return Analysis(False, False, None, f"{reason}; full diversity is not established")

    # The columns of a difference of codewords are now orthogonal, so its rank counts the columns that hold
    # a changed variable. That is least when one symbol changes, in as few coordinates as the points allow.
    holds = np.array([(design.variable == variable).any(axis=0) for variable in range(design.symbols)])
    real, imaginary = holds, holds[design.partner]
    first, second = np.triu_indices(len(constellation.points), 1)
    steps = constellation.points[first] - constellation.points[second]
    diversity = int((real | imaginary).sum(axis=1).min())
    cause = "a symbol does not pass through every relay"
    for changed, unchanged in ((real, steps.imag), (imaginary, steps.real)):
        rank = int(changed.sum(axis=1).min())
        if rank < diversity and abs(unchanged).min() < _SAME_COORDINATE:
            diversity = rank
            cause = (
                f"points of {constellation.name} rotated by {constellation.rotation_deg:g}° share a"
                f" coordinate (the default rotation is {design.default_rotation_deg:.4f}°)"
            )
    if diversity == design.relays:
        return Analysis(True, True, diversity, None)
    return Analysis(True, False, diversity, f"diversity is {diversity}, not {design.relays}, because {cause}")
