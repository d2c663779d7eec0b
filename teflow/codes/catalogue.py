"""The built-in designs. Between powers of two, a square one is the next up with columns left out."""

from collections.abc import Callable
from functools import lru_cache
from itertools import combinations

import numpy as np

from teflow._jit import Array
from teflow.codes.design import ALPHA, INTERLEAVING_ROTATION_DEG, MAX_RELAYS, ZERO, Design, real_form
from teflow.codes.files import names_file, read_design
from teflow.errors import InputError, suggest

DEFAULT_RELAYS = 4
# With 9 relays a codeword would last 210 slots.
MAX_NONSQUARE_RELAYS = 8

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


def _te_cuwd(name: str, relays: int, alpha: complex) -> Design:
    """[[A, B], [B, A]] of two TE-CODs. A holds the symbols' real parts, and B their imaginary parts.

    A + B and A - B are then the blocks of a TE-CIOD whose points are turned by 45°.
    """
    if relays == 1:
        return _te_cod(name, relays, alpha)
    order = (relays - 1).bit_length()
    variable, sign, conjugate = _square_te_cod(order - 1)
    pairs = (
        (variable, np.where(variable >= 0, variable + order, variable)),
        (sign, sign),
        (conjugate, conjugate),
    )
    variable, sign, conjugate = (np.block([[a, b], [b, a]])[:, :relays] for a, b in pairs)
    mixing = np.eye(4 * order)[np.arange(4 * order).reshape(2, order, 2).T.ravel()]
    rotation_deg = 45 - INTERLEAVING_ROTATION_DEG
    return Design(name, variable, sign, conjugate, alpha=alpha, rotation_deg=rotation_deg, mixing=mixing)


def _maximal_rate_te_cod(relays: int) -> Table:
    """The COD of maximal rate and least delay, with α for its zeros.

    Variables are the subsets of m = ⌈K/2⌉ relays, and slots those of m - 1 and m + 1. Relay k sends the
    variable that differs from the slot in k alone, conjugated in the larger slots, with the sign of the
    exterior algebra. If 4 divides K, the variable of a subset's complement can be ± its conjugate. The
    larger slots then repeat the smaller ones and are left out.
    """
    size, folded = (relays + 1) // 2, relays % 4 == 0

    def subsets(count: int) -> list[frozenset[int]]:
        return list(map(frozenset, combinations(range(relays), count)))

    # Each subset's variable, sign and conjugate.
    own = [subset for subset in subsets(size) if 0 in subset or not folded]
    variables = {subset: (number, 1, False) for number, subset in enumerate(own)}
    if folded:
        for number, subset in enumerate(own):
            variables[frozenset(range(relays)) - subset] = number, (-1) ** sum(subset), True

    def entry(slot: frozenset[int], relay: int) -> tuple[int, int, bool]:
        if (subset := slot ^ {relay}) not in variables:
            return ALPHA, 1, False
        number, sign, conjugate = variables[subset]
        return number, sign * (-1) ** sum(other < relay for other in slot), conjugate or relay in slot

    slots = subsets(size - 1) + ([] if folded else subsets(size + 1))
    variable, sign, conjugate = np.array([[entry(slot, k) for slot in slots] for k in range(relays)]).T
    return variable, sign, conjugate


def _te_cod_nonsquare(name: str, relays: int, alpha: complex) -> Design:
    if relays > MAX_NONSQUARE_RELAYS:
        raise InputError(f"{name} takes from 1 to {MAX_NONSQUARE_RELAYS} relays, not {relays}")
    return Design(name, *_maximal_rate_te_cod(relays), alpha=alpha)


def _repetition(name: str, relays: int, alpha: complex) -> Design:
    """Each relay sends the symbol in a slot of its own."""
    own = np.eye(relays, dtype=bool)
    return Design(name, np.where(own, 0, ZERO), np.ones(own.shape, int), np.zeros_like(own), alpha=alpha)


def _selection(name: str, relays: int, alpha: complex) -> Design:
    """One column, for whichever relay is chosen."""
    return _repetition(name, 1, alpha)


def _pciod(name: str, relays: int, alpha: complex) -> Design:
    """Alamouti blocks on a diagonal. The symbols in the same place of all blocks are mixed by a DCT-IV."""
    if relays % 2:
        raise InputError(f"{name} takes an even number of relays, not {relays}")
    blocks = relays // 2
    variable, sign = np.full((relays, relays), ZERO), np.ones((relays, relays), int)
    conjugate = np.zeros((relays, relays), bool)
    for first in range(0, relays, 2):
        block = np.s_[first : first + 2, first : first + 2]
        variable[block] = first + np.array([[0, 1], [1, 0]])
        sign[first + 1, first], conjugate[first + 1, first : first + 2] = -1, True
    odd = 2 * np.arange(blocks) + 1
    rotation = np.sqrt(2 / blocks) * np.cos(np.pi * np.outer(odd, odd) / (4 * blocks))
    mixing = real_form(np.kron(rotation, np.eye(2))) if blocks > 1 else None
    return Design(name, variable, sign, conjugate, alpha=alpha, mixing=mixing)


_BUILDERS: dict[str, Callable[[str, int, complex], Design]] = {
    "te-ciod": _te_ciod,
    "te-cod": _te_cod,
    "te-cod-nonsquare": _te_cod_nonsquare,
    "pciod": _pciod,
    "te-cuwd": _te_cuwd,
}
DESIGNS = tuple(_BUILDERS)
_BUILDERS |= {"repetition": _repetition, "selection": _selection}  # a protocol picks these, not a user


def make_design(name: str, relays: int | None = None, alpha: complex = 1) -> Design:
    """A built-in design, or the one in a file, which is read anew at every call.

    Args:
        name: Such as "te-ciod", or a path.
        relays: By default 4, or all the columns of a file.
        alpha: The training symbol that it embeds.
    """
    if relays is not None and not (isinstance(relays, int | np.integer) and 1 <= relays <= MAX_RELAYS):
        raise InputError(f"relays must be a whole number from 1 to {MAX_RELAYS}, not {relays!r:.60}")
    if names_file(name):
        return read_design(name, relays, alpha)
    key = name.strip().lower().replace("_", "-")
    if key not in _BUILDERS:
        raise InputError(f"unknown code {name!r:.60}; {suggest(key, [*DESIGNS, 'FILE.toml'])}")
    return _built_in(key, int(relays or DEFAULT_RELAYS), alpha)


@lru_cache(maxsize=256, typed=True)
def _built_in(name: str, relays: int, alpha: complex) -> Design:
    return _BUILDERS[name](name, relays, alpha)
