"""Whether the ML metric of a design splits by symbol, and whether the decoder can run it."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, combinations

import numpy as np

from teflow._jit import Array
from teflow.codes.constellation import Constellation
from teflow.codes.design import Design
from teflow.codes.groups import LEAST_COUPLING, candidates, coordinates, find_groups, random_forms
from teflow.errors import InputError

MAX_GROUP_BITS = 16
"""The decoder tries every value of a group, so each further bit doubles its time."""

Obstacles = Iterator[tuple[set[int], str]]
"""What keeps the metric from splitting into one term per coordinate, and the variables concerned."""


def _repeats(design: Design) -> Obstacles:
    for relay, column in enumerate(design.variable.T):
        for repeated in np.flatnonzero(np.bincount(column[column >= 0]) > 1).tolist():
            rows = np.flatnonzero(column == repeated)[:2]
            where = f"x{repeated + 1} in rows {rows[0] + 1} and {rows[1] + 1}"
            kind = "improper" if design.conjugate[rows, relay].sum() == 1 else "correlated"
            yield {repeated}, f"relay {relay + 1} repeats {where}, so their noise is {kind}"


def _cross_terms(design: Design) -> Obstacles:
    """Over each noise group's slots, every product of two variables must cancel off the diagonal of X^H X.

    Products with α are linear and harmless.
    """
    variable, sign, conjugate = design.variable.tolist(), design.sign.tolist(), design.conjugate.tolist()
    sends = design.variable >= 0
    for j, k in combinations(range(design.relays), 2):
        # For each product of two variables and each noise group: its slots, with their signs.
        products: dict[tuple[tuple[int, bool], ...], dict[int, dict[int, int]]] = {}
        for t in np.flatnonzero(sends[:, j] & sends[:, k]).tolist():
            factors = tuple(
                sorted([(variable[t][j], not conjugate[t][j]), (variable[t][k], conjugate[t][k])])
            )
            products.setdefault(factors, defaultdict(dict))[design.noise_group[t]][t] = (
                sign[t][j] * sign[t][k]
            )
        for factors, groups in products.items():
            if not (left := [signs for signs in groups.values() if sum(signs.values())]):
                continue
            product = "·".join(f"x{number + 1}{'*' * starred}" for number, starred in factors)
            cause = "does not cancel"
            if not sum(sum(signs.values()) for signs in left):
                cause = f"cancels only against row {min(left[1]) + 1}, whose zeros differ (write α for them)"
            yield (
                {number for number, _ in factors},
                f"the columns of relays {j + 1} and {k + 1} are not orthogonal over slots of equal noise:"
                f" {product} in row {min(left[0]) + 1} {cause}",
            )


@lru_cache(maxsize=256)
def why_not_white(design: Design) -> str | None:
    """Why the forwarded noise is not white within each noise group, as the decoder takes it to be."""
    return next((text for _, text in _repeats(design)), None)


@lru_cache(maxsize=256)
def is_orthogonal(design: Design) -> bool:
    """Whether the metric has one term for each real coordinate of the variables."""
    return not (why_not_white(design) or any(_cross_terms(design)))


def splits_by_coordinate(design: Design) -> bool:
    """Whether it has one for each real coordinate of the symbols, so that slicing decides them."""
    return design.mixing is None and is_orthogonal(design)


def why_not_ssd(design: Design, points: Array | None = None) -> str | None:
    """Why the ML metric is not a sum of one term per symbol, for these points or else for any."""
    if splits_by_coordinate(design):
        return None
    # Points on a line move along one direction only, which can hide a coupling.
    directions = np.eye(2)
    if points is not None:
        steps = points.astype(complex) - points[0]
        _, extent, directions = np.linalg.svd(np.column_stack([steps.real, steps.imag]))
        directions = directions[extent > LEAST_COUPLING * extent[0]]
    for form in random_forms(design):
        blocks = form.reshape(design.symbols, 2, design.symbols, 2).transpose(0, 2, 1, 3)
        coupling = abs(directions @ blocks @ directions.T).max(axis=(2, 3))
        if len(pairs := np.argwhere(np.triu(coupling, 1) > LEAST_COUPLING * abs(form).max())):
            m, n = pairs[0]
            first, second = (
                set(np.flatnonzero(design.transform[:, 2 * each : 2 * each + 2].any(axis=1)) // 2)
                for each in (m, n)
            )
            obstacles = chain(_repeats(design), _cross_terms(design))
            direct = (text for held, text in obstacles if held & first and held & second)
            cause = next(direct, why_not_white(design) or "the precoder mixes them")
            return f"the ML metric couples symbols {m + 1} and {n + 1}: {cause}"
    return None


def why_not_decodable(design: Design, constellation: Constellation | None = None) -> str | None:
    """Why the decoder cannot run a design exactly, with this constellation or else with any."""
    if constellation is None or why_not_white(design) or splits_by_coordinate(design):
        return why_not_white(design)
    largest = max(find_groups(design, constellation), key=candidates)
    if (bits := candidates(largest).bit_length() - 1) <= MAX_GROUP_BITS:
        return None
    return (
        f"with {constellation.name}, a group of {coordinates(largest)} real coordinates holds {bits} bits, and"
        f" the limit is {MAX_GROUP_BITS}; use fewer relays or a smaller constellation"
    )


def check_decodable(design: Design, constellation: Constellation | None = None) -> None:
    """Refuse a design that the decoder would get wrong, or would take too long over."""
    if obstacle := why_not_decodable(design, constellation):
        raise InputError(f"{design.name} cannot be decoded exactly: {obstacle}")
