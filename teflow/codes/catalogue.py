"""The built-in designs."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from teflow._jit import Array
from teflow.codes.design import ALPHA, ZERO, Design
from teflow.errors import InputError, suggest

MAX_RELAYS = 64

Table = tuple[Array, Array, Array]
"""Variable, sign and conjugate, as in Design."""


def _square_te_cod(order: int) -> Table:
    """The COD of size 2^order, doubled as G -> [[x I, G], [G^H, -x* I]], with α for its zeros."""
    variable, sign, conjugate = np.array([[0]]), np.array([[1]]), np.array([[False]])
    for new in range(1, order + 1):
        diagonal = np.eye(len(variable), dtype=bool)
        corner = np.where(diagonal, new, ALPHA)
        conjugate = np.block(
            [[np.zeros_like(diagonal), conjugate], [(~conjugate & (variable >= 0)).T, diagonal]]
        )
        sign = np.block([[np.ones_like(sign), sign], [sign.T, np.where(diagonal, -1, 1)]])
        variable = np.block([[corner, variable], [variable.T, corner]])
    return variable, sign, conjugate


def _te_cod(name: str, relays: int, alpha: complex) -> Design:
    variable, sign, conjugate = (part[:, :relays] for part in _square_te_cod((relays - 1).bit_length()))
    return Design(name, variable, sign, conjugate, alpha=alpha)


def _te_ciod(name: str, relays: int, alpha: complex) -> Design:
    if relays == 1:
        return _te_cod(name, relays, alpha)
    order = (relays - 1).bit_length()
    variable, sign, conjugate = _square_te_cod(order - 1)

    def diagonal(upper: Array, lower: Array, fill: int) -> Array:
        upper, lower = upper[:, : (relays + 1) // 2], lower[:, : relays // 2]
        return np.block([[upper, np.full_like(lower, fill)], [np.full_like(upper, fill), lower]])

    return Design(
        name,
        diagonal(variable, np.where(variable >= 0, variable + order, variable), ZERO),
        diagonal(sign, sign, 1),
        diagonal(conjugate, conjugate, False),
        interleaved=True,
        alpha=alpha,
    )


_BUILDERS: dict[str, Callable[[str, int, complex], Design]] = {"te-ciod": _te_ciod, "te-cod": _te_cod}
DESIGNS = tuple(_BUILDERS)


@lru_cache(maxsize=256, typed=True)
def make_design(name: str, relays: int, alpha: complex = 1) -> Design:
    """A built-in design. Between powers of two it is the next one up, with columns left out."""
    key = name.strip().lower().replace("_", "-")
    if key not in _BUILDERS:
        raise InputError(f"unknown code {name!r:.60}; {suggest(key, DESIGNS)}")
    if not isinstance(relays, int | np.integer) or not 1 <= relays <= MAX_RELAYS:
        raise InputError(f"relays must be a whole number from 1 to {MAX_RELAYS}, not {relays!r:.60}")
    return _BUILDERS[key](key, int(relays), alpha)
