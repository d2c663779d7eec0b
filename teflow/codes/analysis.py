"""How a design is decoded and whether it is fully diverse, worked out from its table."""

from dataclasses import dataclass

import numpy as np

from teflow._jit import Array
from teflow.codes.constellation import Constellation
from teflow.codes.decodability import (
    is_orthogonal,
    splits_by_coordinate,
    why_not_decodable,
    why_not_ssd,
    why_not_white,
)
from teflow.codes.design import Design
from teflow.codes.groups import Group, candidates, changes_of, coordinates, find_groups, parts_of

# Coordinates closer than this are equal but for single-precision rounding.
_SAME_COORDINATE = 5e-7
_ZERO_SINGULAR_VALUE = 2e-6
# The search for the least rank, in entries of codewords: a few seconds.
_SEARCH_ENTRIES = 1 << 23
_CHUNK_ENTRIES = 1 << 16


@dataclass(frozen=True)
class Analysis:
    """The properties of a design with a constellation."""

    single_symbol_decodable: bool
    full_diversity: bool | None
    """None if there are too many codewords to tell."""
    diversity: int | None
    """The least rank of a difference of codewords. None if there are too many to try."""
    why_not_ssd: str | None
    why_not_diverse: str | None
    why_not_runnable: str | None
    """Why the decoder refuses the design. It refuses a few that are single-symbol decodable."""
    groups: int | None = None
    """How many sets of real coordinates the ML metric lets one decide apart."""
    group_coordinates: int | None = None
    """The real coordinates of the largest group."""
    group_candidates: int | None = None
    """The values that the largest group can take."""

    @property
    def reason(self) -> str | None:
        """All that fails, on one line."""
        causes = (self.why_not_ssd, self.why_not_runnable, self.why_not_diverse)
        return "; ".join(filter(None, causes)) or None


def analyse(design: Design, constellation: Constellation) -> Analysis:
    """Work out the decodability and diversity of a `design` with a `constellation`."""
    obstacle, coupling = why_not_decodable(design, constellation), why_not_ssd(design, constellation.points)
    groups = find_groups(design, constellation)
    if splits_by_coordinate(design):
        rank, cause, exact = _orthogonal_rank(design, constellation)
    else:
        rank, cause, exact = _search_rank(
            design, (parts_of(design, constellation),) if why_not_white(design) else groups
        )
    full: bool | None
    if rank < design.relays:
        full, why = (
            False,
            f"diversity is {'' if exact else 'at most '}{rank}, not {design.relays}, because {cause}",
        )
    elif exact:
        full, why = True, None
    else:
        full, why = None, "there are too many codewords to try every difference"
    largest = max(groups, key=candidates)
    sizes = len(groups), coordinates(largest), candidates(largest)
    return Analysis(not coupling, full, rank if exact else None, coupling, why, obstacle, *sizes)


def _listed(noun: str, indices: Array) -> str:
    numbers = ", ".join(str(index + 1) for index in indices[:8]) + (", ..." if len(indices) > 8 else "")
    return f"{noun}{'s' * (len(indices) > 1)} {numbers}"


def _orthogonal_rank(design: Design, constellation: Constellation) -> tuple[int, str, bool]:
    """Where columns are orthogonal, the rank of a difference counts those that hold a changed variable.

    That is least when one symbol changes, in as few coordinates as the points allow.
    """
    holds = np.array([(design.variable == variable).any(axis=0) for variable in range(design.symbols)])
    real, imaginary = holds, holds[design.partner]
    first, second = np.triu_indices(len(constellation.points), 1)
    steps = constellation.points[first] - constellation.points[second]

    def weakest(reaches: Array) -> tuple[int, str]:
        symbol = reaches.sum(axis=1).argmin()
        missed = _listed("relay", np.flatnonzero(~reaches[symbol]))
        return int(reaches[symbol].sum()), f"symbol {symbol + 1} does not pass through {missed}"

    least, cause = weakest(real | imaginary)
    for reaches, unchanged, part in ((real, steps.imag, "real"), (imaginary, steps.real, "imaginary")):
        rank, missed = weakest(reaches)
        pair = abs(unchanged).argmin()
        if rank < least and abs(unchanged[pair]) < _SAME_COORDINATE:
            least = rank
            cause = (
                f"points {first[pair] + 1} and {second[pair] + 1} of {constellation.name} rotated by"
                f" {constellation.rotation_deg:g}° share a coordinate, and the {part} part of {missed}"
                f" (the default rotation is {design.default_rotation_deg:.4f}°)"
            )
    return least, cause, True


def _ranks(design: Design, steps: Array) -> Array:
    """Of the differences of codewords whose symbols differ by `steps` (N, n)."""
    if not is_orthogonal(design):
        return np.linalg.matrix_rank(
            design.codeword(steps) * (design.variable >= 0), tol=_ZERO_SINGULAR_VALUE
        )
    changed = abs((steps.view(float) @ design.transform.T).view(complex)) > _SAME_COORDINATE
    holds = (design.variable == np.arange(design.symbols)[:, None, None]).any(axis=1)
    return np.count_nonzero(changed @ holds.astype(float), axis=1)


def _search_rank(design: Design, groups: tuple[Group, ...]) -> tuple[int, str, bool]:
    """The least rank found, where, and whether every difference was tried.

    In white noise the groups' distances add up on every channel, so the least rank occurs within one group.
    """
    entries = max(2 * design.symbols if is_orthogonal(design) else design.variable.size, 16)
    least, cause, exact = design.relays, "", True
    for group in groups:
        budget = _SEARCH_ENTRIES // len(groups)
        for steps, labels, _ in changes_of(design, group, max(1, _CHUNK_ENTRIES // entries)):
            if least == 1:
                return least, cause, True
            if budget <= 0:
                exact = False
                break
            budget -= max(len(steps) * entries, _CHUNK_ENTRIES // 32)
            ranks = _ranks(design, steps)
            if ranks.min() < least:
                least, (starts, ends) = int(ranks.min()), labels[:, ranks.argmin()] + 1
                moves = ", ".join(
                    f"symbol {symbol + 1} goes from point {starts[symbol]} to {ends[symbol]}"
                    for symbol in np.flatnonzero(starts != ends)
                )
                cause = f"two codewords differ by a matrix of rank {least} when {moves}"
    return least, cause, exact
