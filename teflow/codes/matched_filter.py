"""From received slots to independent statistics for each coordinate of each symbol.

Up to a constant, the ML metric |y - X h|² / noise is the sum over coordinates x of
energy · x² - 2 · matched · x.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel
from teflow.codes.analysis import why_not_decodable
from teflow.codes.design import ALPHA, Design
from teflow.codes.tiles import TILE
from teflow.errors import InputError

# Keeps the weights finite on a noiseless link.
_LEAST_NOISE = np.float32(1e-20)


class FilterTable(NamedTuple):
    """A design as a list of its variable entries, of which a square design has O(K log K)."""

    entries: Array
    """Rows of (slot, relay, variable, sign, flip), where flip is -1 for a conjugate."""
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
    if reason := why_not_decodable(design):
        raise InputError(f"{design.name} is not single-symbol decodable: {reason}")
    at = np.nonzero(design.variable >= 0)
    entries = np.column_stack(
        [*at, design.variable[at], design.sign[at], np.where(design.conjugate[at], -1, 1)]
    )
    members = design.active[np.unique(design.noise_group, return_index=True)[1]]
    trained = (design.variable == ALPHA).any(axis=1)
    return FilterTable(
        entries, design.noise_group, members, trained, design.partner, np.complex64(design.alpha)
    )


@kernel
def remove_training_tile(table: FilterTable, received: Array, channel: Array, total: Array) -> None:
    """Subtract the α's from `received` (T, 2, TILE), given `channel` (K, 2, TILE). `total` (2, TILE) is scratch.

    A slot's α's arrive through all the relays of its group, less the few that send a variable.
    """
    a_re, a_im = table.alpha.real, table.alpha.imag
    summed = -1
    for slot in range(len(table.group)):
        if not table.trained[slot]:
            continue
        if table.group[slot] != summed:
            summed = table.group[slot]
            for lane in range(TILE):
                total[0, lane] = total[1, lane] = 0
            for relay in range(len(channel)):
                if table.members[summed, relay]:
                    for lane in range(TILE):
                        total[0, lane] += channel[relay, 0, lane]
                        total[1, lane] += channel[relay, 1, lane]
        for lane in range(TILE):
            re, im = total[0, lane], total[1, lane]
            received[slot, 0, lane] -= a_re * re - a_im * im
            received[slot, 1, lane] -= a_re * im + a_im * re
    for entry in range(len(table.entries)):
        slot, relay = table.entries[entry, 0], table.entries[entry, 1]
        if table.trained[slot]:
            for lane in range(TILE):
                re, im = channel[relay, 0, lane], channel[relay, 1, lane]
                received[slot, 0, lane] += a_re * re - a_im * im
                received[slot, 1, lane] += a_re * im + a_im * re


@kernel
def matched_filter_tile(
    table: FilterTable, received: Array, channel: Array, noise: Array, matched: Array, energy: Array
) -> None:
    """Fill `matched` and `energy` (n, 2, TILE), de-interleaved, from slots that are rid of their α's.

    `noise` (G, TILE) is replaced by its reciprocal.
    """
    for group in range(len(noise)):
        for lane in range(TILE):
            variance = noise[group, lane]
            noise[group, lane] = np.float32(1) / (variance if variance > _LEAST_NOISE else _LEAST_NOISE)
    for symbol in range(len(matched)):
        for lane in range(TILE):
            matched[symbol, 0, lane] = matched[symbol, 1, lane] = energy[symbol, 0, lane] = 0
    for entry in range(len(table.entries)):
        slot, relay, variable = table.entries[entry, 0], table.entries[entry, 1], table.entries[entry, 2]
        sign_re = np.float32(table.entries[entry, 3])
        sign_im = sign_re * np.float32(table.entries[entry, 4])
        group, partner = table.group[slot], table.partner[variable]
        for lane in range(TILE):
            h_re, h_im, weight = channel[relay, 0, lane], channel[relay, 1, lane], noise[group, lane]
            y_re, y_im = received[slot, 0, lane], received[slot, 1, lane]
            matched[variable, 0, lane] += sign_re * weight * (h_re * y_re + h_im * y_im)
            matched[partner, 1, lane] += sign_im * weight * (h_re * y_im - h_im * y_re)
            energy[variable, 0, lane] += weight * (h_re * h_re + h_im * h_im)
    for symbol in range(len(matched)):
        partner = table.partner[symbol]
        for lane in range(TILE):
            energy[symbol, 1, lane] = energy[partner, 0, lane]
