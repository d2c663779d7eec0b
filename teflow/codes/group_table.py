"""A design's groups as the tables that the search reads.

Up to a constant, the ML metric is the sum over groups of u·Q·u - l·u, where u holds a group's coordinates.
l is linear in the matched filter's outputs, and Q in the products conj(h_j)·h_k / noise of two relays' channels.
A group's first two coordinates are *inner*, and the search runs through them for each value of the *outer* ones.
"""

from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, contiguous
from teflow.codes.constellation import Constellation
from teflow.codes.decodability import check_decodable, splits_by_coordinate
from teflow.codes.design import Design
from teflow.codes.groups import Group, basis_of, coordinates, find_groups, response_of

_ZERO = 1e-12


class Sparse(NamedTuple):
    """A matrix as the non-zero entries of each row."""

    starts: Array
    columns: Array
    weights: Array


class GroupTable(NamedTuple):
    """For J groups, each padded to D coordinates."""

    products: Array
    """Rows of (noise group, relay j, relay k)."""
    quadratic: Sparse
    """From the products' real and imaginary parts to the distinct entries of all the Q's."""
    entry: Array
    """(J, D, D): which of those multiplies u[i]·u[j], for j ≤ i."""
    linear: Sparse
    """From the matched filter to l, D rows for each group."""
    sizes: Array
    """Rows of (outer coordinates, outer bits, inner bits)."""
    outer: Array
    """(J, choices, D - 2)."""
    inner: Array
    """(J, choices, 2)."""
    bits: Array
    """(J, bits, 2): the symbol, and the place in its label, of each outer bit and then of each inner one."""
    points: Array
    mixing: Sparse
    """The precoder, without the interleaving."""
    unmixing: Sparse
    """Its transpose."""
    spreading: Sparse
    """The squares of that."""


def _sparse(matrix: Array) -> Sparse:
    rows, columns = np.nonzero(abs(matrix) > _ZERO)
    starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return Sparse(
        contiguous(starts, np.uint64),
        contiguous(columns, np.uint64),
        contiguous(matrix[rows, columns], np.float32),
    )


def _padded(arrays: list[Array], dtype: type) -> Array:
    result = np.zeros((len(arrays), *np.max([each.shape for each in arrays], axis=0)), dtype)
    for target, each in zip(result, arrays, strict=True):
        target[: each.shape[0], : each.shape[1]] = each
    return result


def _choices(parts: Group, width: int) -> Array:
    """Every value of some parts, in order of their bits, padded to `width` coordinates."""
    values = np.zeros((1, 0))
    for part in parts:
        values = np.hstack([values.repeat(len(part.values), axis=0), np.tile(part.values, (len(values), 1))])
    return np.pad(values, ((0, 0), (0, width - values.shape[1])))


def _quadratic(design: Design, basis: Array) -> tuple[Array, Array]:
    """The products that matter, and their weights (J·D·D, products · 2) in the Q's. `basis` is (J, 2n, D)."""
    responses = [response_of(design, relay) @ basis for relay in range(design.relays)]
    sends, products, weights = design.variable >= 0, [], []
    pairs = combinations_with_replacement(range(design.relays), 2)
    for (j, k), noise_group in product(pairs, range(design.noise_groups)):
        if not (slots := sends[:, j] & sends[:, k] & (design.noise_group == noise_group)).any():
            continue
        form = responses[j][:, slots].conj().mT @ responses[k][:, slots] * (1 if j == k else 2)
        form = np.tril(form + np.triu(form, 1).mT).ravel()
        parts = np.column_stack([form.real, -form.imag * (j != k)])
        if abs(parts).max() > _ZERO:
            products.append((noise_group, j, k))
            weights.append(parts)
    return np.array(products, np.uint64), np.hstack(weights)


@lru_cache(maxsize=64)
def group_table(design: Design, constellation: Constellation) -> GroupTable | None:
    """The table for search_tile. None where the slicers do the work faster, a symbol at a time."""
    if splits_by_coordinate(design):
        return None
    check_decodable(design, constellation)
    groups = find_groups(design, constellation)
    width = max(2, *map(coordinates, groups))
    basis = np.array(
        [np.pad(basis_of(design, each), ((0, 0), (0, width - coordinates(each)))) for each in groups]
    )
    cut = 2 if constellation.grid else 1
    halves = [(each[cut:], each[:cut]) for each in groups]
    places = [
        [(part.symbol, part.shift + bit) for part in outer + inner for bit in reversed(range(part.bits))]
        for outer, inner in halves
    ]
    sizes = [(coordinates(pair[0]), *(sum(part.bits for part in half) for half in pair)) for pair in halves]
    products, weights = _quadratic(design, basis)
    # Groups often have the same Q, as all four of pciod do.
    distinct, entry = np.unique(weights.round(12) + 0.0, axis=0, return_inverse=True)
    mixing = np.eye(2 * design.symbols) if design.mixing is None else design.mixing
    return GroupTable(
        products=products,
        quadratic=_sparse(distinct),
        entry=contiguous(entry.reshape(-1, width, width), np.uint64),
        linear=_sparse(2 * (mixing @ basis).mT.reshape(-1, len(mixing))),
        sizes=np.array(sizes, np.int64),
        outer=_padded([_choices(outer, width - 2) for outer, _ in halves], np.float32),
        inner=_padded([_choices(inner, 2) for _, inner in halves], np.float32),
        bits=_padded([np.array(each) for each in places], np.int64),
        points=contiguous(constellation.points, np.complex64),
        mixing=_sparse(mixing),
        unmixing=_sparse(mixing.T),
        spreading=_sparse(mixing.T**2),
    )
