"""Layered sum-product decoding, with the checks of a layer side by side in SIMD lanes.

Beliefs are odds, P(0) / P(1), and not their logarithms. The exact rule then costs two divisions for each edge
and no transcendental function, so there is no need for min-sum and its loss.

A column of Z bits is stored over and over, so that any rotation of it is a plain load. A layer writes it back
as it read it, and `turns` remembers that rotation. Lanes past Z repeat the work of the first ones.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, contiguous, lean_kernel
from teflow._jit.simd import (
    LANES,
    broadcast,
    if_less,
    load,
    maximum,
    minimum,
    nonzero_lanes,
    rough_exp,
    store,
)
from teflow.phy.fec.ldpc.code import COLUMNS, Code

ITERATIONS = 50

MAX_LLR = 16.0
"""The checks can still overrule a bit that came in wrong and this sure."""
_MAX_ODDS = 1e30
_MAX_BIAS = 1 - 1e-6
"""Keeps a check's message finite."""
_BITS_OF_ONE = 127 << 23
_BITS_PER_NEPER = (1 << 23) / math.log(2)


class _Memory(NamedTuple):
    word: Array
    """On its way in or out, with room for lanes that run past its end."""
    odds: Array
    turns: Array
    undo: Array
    """For each edge, the inverse of the odds that its check last sent."""
    others: Array
    """For each edge of one layer, a bit's odds without that check's."""
    biases: Array
    """The same as P(0) - P(1), which a check multiplies."""
    product: Array


def decode(code: Code, llrs: Array, iterations: int = ITERATIONS) -> tuple[Array, Array]:
    """LLRs (B, W, length) to each bit's odds, of that shape, and whether all W words met their checks (B,).

    A positive LLR means 0, the scale matters, and NaN counts as no information. A word stops as soon as it meets
    its checks. One that never does spoils its group, whose later words are left as they came in.
    """
    if llrs.ndim != 3 or llrs.shape[2] != code.length:
        raise ValueError(f"LLRs must have shape (B, W, {code.length}), not {llrs.shape}")
    odds, solved = np.empty(llrs.shape, np.float32), np.empty(len(llrs), np.bool_)
    _decode(code, contiguous(llrs, np.float32), iterations, _make_memory(code), odds, solved)
    return odds, solved


def _make_memory(code: Code) -> _Memory:
    width, edges = -(-code.lifting // LANES) * LANES, len(code.columns)
    undo, others, biases, product = np.split(
        aligned_zeros(edges + 2 * COLUMNS + 1, width), [edges, edges + COLUMNS, edges + 2 * COLUMNS]
    )
    return _Memory(
        np.zeros(code.length + LANES, np.float32),
        aligned_zeros(COLUMNS, 2 * width + LANES),
        np.empty(COLUMNS, np.int64),
        undo,
        others,
        biases,
        product,
    )


@lean_kernel
def _decode(code: Code, llrs: Array, iterations: int, memory: _Memory, odds: Array, solved: Array) -> None:
    for group in range(len(llrs)):
        good = True
        for word in range(llrs.shape[1]):
            _begin(code, llrs[group, word], memory)
            left = iterations
            while good and not _checks_hold(code, memory):
                good = left > 0
                left -= 1
                for layer in range(len(code.first_edges) - 1 if good else 0):
                    _update(code, layer, memory)
            _finish(code, memory, odds[group, word])
        solved[group] = good


@lean_kernel
def _begin(code: Code, llrs: Array, memory: _Memory) -> None:
    size, width, odds = code.lifting, memory.undo.shape[1], memory.odds
    for i in range(len(llrs)):
        memory.word[i] = llrs[i] if llrs[i] == llrs[i] else np.float32(0)
    for column in range(COLUMNS):
        memory.turns[column] = 0
        for lane in range(0, width, LANES):
            llr = maximum(minimum(load(memory.word, (column * size + lane,)), MAX_LLR), -MAX_LLR)
            half = llr * (_BITS_PER_NEPER / 2)
            # The errors of the two rough exponentials all but cancel.
            store(memory.product, (0, lane), rough_exp(_BITS_OF_ONE + half) / rough_exp(_BITS_OF_ONE - half))
        # Each copy overwrites what the one before it left past Z.
        for start in (0, size):
            for lane in range(0, width, LANES):
                store(odds, (column, start + lane), load(memory.product, (0, lane)))
        store(odds, (column, 2 * size), load(memory.product, (0, 0)))
    for edge in range(len(code.columns)):
        for lane in range(0, width, LANES):
            store(memory.undo, (edge, lane), 1)


@lean_kernel
def _start_of(code: Code, edge: int, turns: Array) -> int:
    start = code.shifts[edge] - turns[code.columns[edge]]
    return start + code.lifting if start < 0 else start


@lean_kernel
def _update(code: Code, layer: int, memory: _Memory) -> None:
    """Each bit hears the product of the biases before it and of those after it."""
    _, odds, turns, undo, others, biases, product = memory
    first, end, width = code.first_edges[layer], code.first_edges[layer + 1], undo.shape[1]
    for lane in range(0, width, LANES):
        store(product, (0, lane), _MAX_BIAS)
    for edge in range(first, end):
        column, start = code.columns[edge], _start_of(code, edge, turns)
        for lane in range(0, width, LANES):
            other = load(odds, (column, start + lane)) * load(undo, (edge, lane))
            bias, before = (other - 1) / (other + 1), load(product, (0, lane))
            store(others, (edge - first, lane), other)
            store(biases, (edge - first, lane), bias)
            store(undo, (edge, lane), before)  # free until the way back
            store(product, (0, lane), before * bias)
    for lane in range(0, width, LANES):
        store(product, (0, lane), 1)
    for edge in range(end - 1, first - 1, -1):
        column = code.columns[edge]
        turns[column] = code.shifts[edge]
        for lane in range(0, width, LANES):
            after = load(product, (0, lane))
            store(product, (0, lane), after * load(biases, (edge - first, lane)))
            heard = after * load(undo, (edge, lane))
            zero, one = 1 + heard, 1 - heard
            scale = 1 / (zero * one)
            store(undo, (edge, lane), one * one * scale)
            belief = load(others, (edge - first, lane)) * (zero * zero * scale)
            belief = maximum(minimum(belief, _MAX_ODDS), 1 / _MAX_ODDS)
            store(odds, (column, lane), belief)
            store(odds, (column, code.lifting + lane), belief)


@lean_kernel
def _checks_hold(code: Code, memory: _Memory) -> bool:
    for layer in range(len(code.first_edges) - 1):
        for lane in range(0, memory.undo.shape[1], LANES):
            odd = broadcast(0)
            for edge in range(code.first_edges[layer], code.first_edges[layer + 1]):
                odds = load(memory.odds, (code.columns[edge], _start_of(code, edge, memory.turns) + lane))
                odd = if_less(odds, 1, 1 - odd, odd)
            if nonzero_lanes(odd):
                return False
    return True


@lean_kernel
def _finish(code: Code, memory: _Memory, odds: Array) -> None:
    for column in range(COLUMNS):
        start = code.lifting - memory.turns[column]
        for lane in range(0, memory.undo.shape[1], LANES):
            store(memory.word, (column * code.lifting + lane,), load(memory.odds, (column, start + lane)))
    for i in range(len(odds)):
        odds[i] = memory.word[i]
