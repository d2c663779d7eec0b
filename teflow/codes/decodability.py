"""Whether the ML metric of a design splits by symbol, and whether the decoder can run it."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations

import numpy as np

from teflow._support.jit import Array
from teflow.codes.design import ALPHA, Design
from teflow.errors import InputError

# Against the largest term of the metric. Well above what single-precision points leave of a zero.
_LEAST_COUPLING = 1e-6


def _obstacles(design: Design) -> Iterator[tuple[set[int], str]]:
    """What keeps the metric from splitting into one term per coordinate, and the variables concerned.

    It splits if the noise is white within each noise group and, over that group's slots, every product
    of two variables cancels from the off-diagonal entries of X^H X. Products with α are linear and harmless.
    """
    for relay, column in enumerate(design.variable.T):
        for repeated in np.flatnonzero(np.bincount(column[column >= 0]) > 1).tolist():
            first, second = np.flatnonzero(column == repeated)[:2] + 1
            where = f"x{repeated + 1} in rows {first} and {second}"
            yield {repeated}, f"relay {relay + 1} repeats {where}, so their noise is correlated"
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
def why_not_decodable(design: Design) -> str | None:
    """Why the decoder cannot run a design, if it cannot. It needs a metric that splits by coordinate."""
    return next((text for _, text in _obstacles(design)), None)


def _quadratic_form(design: Design, rng: np.random.Generator) -> Array:
    """(n, 2, n, 2): the ML metric's terms of second order in the symbols' coordinates, on a random channel.

    A relay that sends both x and x* makes the noise improper, so y is stacked on its conjugate.
    """
    slots = design.phase2_uses
    forward = rng.uniform(0.5, 1.5, design.relays) * np.exp(2j * np.pi * rng.random(design.relays))
    channel = forward * rng.uniform(0.5, 1.5, design.relays)
    covariance = np.diag(1 + (design.variable == ALPHA) @ abs(forward) ** 2)
    pseudo = np.zeros((slots, slots), complex)
    response = np.zeros((slots, design.symbols, 2), complex)
    for k in range(design.relays):
        rows = np.flatnonzero(design.variable[:, k] >= 0)
        variable, sign, conjugate = design.variable[rows, k], design.sign[rows, k], design.conjugate[rows, k]
        shared = np.outer(sign, sign) * (variable[:, None] == variable)
        alike = conjugate[:, None] == conjugate
        covariance[np.ix_(rows, rows)] += abs(forward[k]) ** 2 * shared * alike
        pseudo[np.ix_(rows, rows)] += forward[k] ** 2 * shared * ~alike
        response[rows, variable, 0] += channel[k] * sign
        response[rows, design.partner[variable], 1] += channel[k] * sign * np.where(conjugate, -1j, 1j)
    stacked = np.vstack([response, response.conj()]).reshape(2 * slots, -1)
    noise = np.block([[covariance, pseudo], [pseudo.conj(), covariance]])
    return (stacked.conj().T @ np.linalg.solve(noise, stacked)).real.reshape(2 * response.shape[1:])


def why_not_ssd(design: Design, points: Array | None = None) -> str | None:
    """Why the ML metric is not a sum of one term per symbol, for these points or else for any.

    A term that couples two symbols is a rational function of the channel. It is zero everywhere or almost
    nowhere, so a few random channels decide.
    """
    if not why_not_decodable(design):
        return None
    # Points on a line move along one direction only, which can hide a coupling.
    directions = np.eye(2)
    if points is not None:
        steps = points.astype(complex) - points[0]
        _, extent, directions = np.linalg.svd(np.column_stack([steps.real, steps.imag]))
        directions = directions[extent > _LEAST_COUPLING * extent[0]]
    rng = np.random.default_rng(0)
    for _ in range(3):
        form = _quadratic_form(design, rng)
        coupling = abs(directions @ form.transpose(0, 2, 1, 3) @ directions.T).max(axis=(2, 3))
        if len(pairs := np.argwhere(np.triu(coupling, 1) > _LEAST_COUPLING * abs(form).max())):
            m, n = pairs[0]
            first, second = {m, design.partner[m]}, {n, design.partner[n]}
            direct = (text for held, text in _obstacles(design) if held & first and held & second)
            return f"the ML metric couples symbols {m + 1} and {n + 1}: {next(direct, why_not_decodable(design))}"
    return None


def check_decodable(design: Design) -> None:
    """Refuse a design that the decoder would get wrong."""
    if obstacle := why_not_decodable(design):
        if reason := why_not_ssd(design):
            raise InputError(f"{design.name} is not single-symbol decodable: {reason}")
        raise InputError(f"{design.name} is single-symbol decodable, but not by teflow's decoder: {obstacle}")
