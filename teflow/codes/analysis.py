"""Whether a design is single-symbol decodable and fully diverse, worked out from its table."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from teflow._support.jit import Array
from teflow.codes.constellation import Constellation
from teflow.codes.decodability import why_not_decodable, why_not_ssd
from teflow.codes.design import Design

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

    @property
    def reason(self) -> str | None:
        """All that fails, on one line."""
        causes = (self.why_not_ssd or self.why_not_runnable, self.why_not_diverse)
        return "; ".join(filter(None, causes)) or None


def analyse(design: Design, constellation: Constellation) -> Analysis:
    """Work out the decodability and diversity of a `design` with a `constellation`."""
    obstacle, coupling = why_not_decodable(design), why_not_ssd(design, constellation.points)
    rank, cause, exact = (_search_rank if obstacle else _orthogonal_rank)(design, constellation)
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
    return Analysis(not coupling, full, rank if exact else None, coupling, why, obstacle)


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


def _changes(symbols: int, steps: int, chunk: int) -> Iterator[tuple[list[int], Array]]:
    """Every way to change a codeword, fewest symbols first: which symbols, and chunks of each one's step."""
    for count in range(1, symbols + 1):
        for changed in combinations(range(symbols), count):
            for start in range(0, steps**count, chunk):
                numbers = np.arange(start, min(start + chunk, steps**count))
                yield list(changed), np.column_stack(np.unravel_index(numbers, (steps,) * count))


def _search_rank(design: Design, constellation: Constellation) -> tuple[int, str, bool]:
    """The least rank found, where, and whether every difference was tried."""
    points = constellation.points.astype(complex)
    starts, ends = np.nonzero(~np.eye(len(points), dtype=bool))
    distinct = np.unique((points[ends] - points[starts]).round(6), return_index=True)[1]
    starts, ends = starts[distinct], ends[distinct]
    steps, entries = points[ends] - points[starts], max(design.variable.size, 16)
    least, cause, budget = design.relays, "", _SEARCH_ENTRIES
    for changed, picks in _changes(design.symbols, len(steps), max(1, _CHUNK_ENTRIES // entries)):
        if least == 1:
            break
        if budget <= 0:
            return least, cause, False
        budget -= len(picks) * entries
        symbols = np.zeros((len(picks), design.symbols), complex)
        symbols[:, changed] = steps[picks]
        differences = design.codeword(symbols) * (design.variable >= 0)
        ranks = np.linalg.matrix_rank(differences, tol=_ZERO_SINGULAR_VALUE)
        if ranks.min() < least:
            least = int(ranks.min())
            moves = ", ".join(
                f"symbol {symbol + 1} goes from point {starts[step] + 1} to {ends[step] + 1}"
                for symbol, step in zip(changed, picks[ranks.argmin()], strict=True)
            )
            cause = f"two codewords differ by a matrix of rank {least} when {moves}"
    return least, cause, True
