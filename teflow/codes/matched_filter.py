"""From received slots to independent statistics for each coordinate of each symbol.

Up to a constant, the ML metric |y - X h|² / noise is the sum over coordinates x of
energy · x² - 2 · matched · x.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.register import WIDTH, broadcast, load
from teflow._jit.simd import maximum, store
from teflow.codes.decodability import check_decodable
from teflow.codes.design import ALPHA, Design
from teflow.codes.tiles import TILE

# Keeps the weights finite on a noiseless link.
_LEAST_NOISE = 1e-20


class FilterTable(NamedTuple):
    """A design as a list of its variable entries, of which a square design has O(K log K)."""

    entries: Array
    """Rows of (slot, relay, noise group), in order of variable."""
    signs: Array
    """For each entry, the signs of its variable's real and imaginary parts."""
    starts: Array
    """(n + 1,): where each variable's entries begin."""
    senders: Array
    """For each slot: how many relays send a variable, and then which."""
    group: Array
    """(T,): each slot's noise group."""
    members: Array
    """(G, K): each group's active relays."""
    trained: Array
    """(T,): whether the slot holds an α."""
    partner: Array
    alpha: np.complex64


@lru_cache(maxsize=256)
def filter_table(design: Design) -> FilterTable:
    """The table for matched_filter_tile."""
    check_decodable(design)
    is_variable = design.variable >= 0
    variable, slot, relay = np.nonzero(design.variable == np.arange(design.symbols)[:, None, None])
    sign, conjugate = design.sign[slot, relay], design.conjugate[slot, relay]
    return FilterTable(
        entries=np.column_stack([slot, relay, design.noise_group[slot]]).astype(np.uint64),
        signs=np.column_stack([sign, np.where(conjugate, -sign, sign)]).astype(np.float32),
        starts=np.searchsorted(variable, np.arange(design.symbols + 1)).astype(np.uint64),
        senders=np.column_stack([is_variable.sum(axis=1), np.argsort(~is_variable, kind="stable")]),
        group=design.noise_group,
        members=design.active[np.unique(design.noise_group, return_index=True)[1]],
        trained=(design.variable == ALPHA).any(axis=1),
        partner=design.partner,
        alpha=np.complex64(design.alpha),
    )


@lean_kernel
def remove_training_tile(table: FilterTable, received: Array, channel: Array, total: Array) -> None:
    """Subtract the α's from `received` (T, 2, TILE), given `channel` (K, 2, TILE).

    A slot's α's arrive through all the relays of its group, less the few that send a variable.
    `total` (2, TILE) is scratch.
    """
    senders, a_re, a_im = table.senders, table.alpha.real, table.alpha.imag
    summed = -1
    for slot in range(len(table.group)):
        if not table.trained[slot]:
            continue
        if table.group[slot] != summed:
            summed = table.group[slot]
            for lane in range(0, TILE, WIDTH):
                re = im = broadcast(0)
                for relay in range(len(channel)):
                    if table.members[summed, relay]:
                        re += load(channel, (relay, 0, lane))
                        im += load(channel, (relay, 1, lane))
                store(total, (0, lane), re)
                store(total, (1, lane), im)
        for lane in range(0, TILE, WIDTH):
            re, im = load(total, (0, lane)), load(total, (1, lane))
            for sender in range(senders[slot, 0]):
                re -= load(channel, (senders[slot, 1 + sender], 0, lane))
                im -= load(channel, (senders[slot, 1 + sender], 1, lane))
            store(received, (slot, 0, lane), load(received, (slot, 0, lane)) - a_re * re + a_im * im)
            store(received, (slot, 1, lane), load(received, (slot, 1, lane)) - a_re * im - a_im * re)


@lean_kernel
def matched_filter_tile(
    table: FilterTable, received: Array, channel: Array, noise: Array, matched: Array, energy: Array
) -> None:
    """Fill `matched` and `energy` (n, 2, TILE), de-interleaved, from slots that are rid of their α's.

    `noise` (G, TILE) is replaced by its reciprocal.
    """
    for group in range(len(noise)):
        for lane in range(0, TILE, WIDTH):
            store(noise, (group, lane), 1 / maximum(load(noise, (group, lane)), _LEAST_NOISE))
    entries, signs = table.entries, table.signs
    for variable in range(len(matched)):
        first, last, partner = table.starts[variable], table.starts[variable + 1], table.partner[variable]
        for lane in range(0, TILE, WIDTH):
            re = im = power = broadcast(0)
            for entry in range(first, last):
                slot, relay, group = entries[entry, 0], entries[entry, 1], entries[entry, 2]
                h_re, h_im = load(channel, (relay, 0, lane)), load(channel, (relay, 1, lane))
                y_re, y_im = load(received, (slot, 0, lane)), load(received, (slot, 1, lane))
                weight = load(noise, (group, lane))
                w_re, w_im = weight * h_re, weight * h_im
                re += signs[entry, 0] * (w_re * y_re + w_im * y_im)
                im += signs[entry, 1] * (w_re * y_im - w_im * y_re)
                power += w_re * h_re + w_im * h_im
            store(matched, (variable, 0, lane), re)
            store(matched, (partner, 1, lane), im)
            store(energy, (variable, 0, lane), power)
            store(energy, (partner, 1, lane), power)
