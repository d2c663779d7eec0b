"""Moves codewords between a resource grid and the (bursts, uses, codewords) planes that the codes work on."""

import numpy as np

from teflow._jit import Array, kernel, plain
from teflow.phy.layout import Layout


def gather(layout: Layout, phase: int, grids: Array, rotation: Array | None = None) -> Array:
    """Take the codewords out of grids, turning each symbol by `rotation` (bursts, symbols)."""
    symbols = layout.code_symbols[phase]
    planes = np.empty((len(grids), symbols.shape[1], layout.codewords), np.complex64)
    turns = np.ones(grids.shape[:2], np.complex64) if rotation is None else rotation
    _gather(plain(grids, np.complex64), turns, symbols, layout.data_columns, planes)
    return planes


def scatter(layout: Layout, phase: int, planes: Array, grids: Array, first_row: int = 0) -> None:
    """Write codewords into grids, from `first_row` on."""
    _scatter(planes, layout.code_symbols[phase][first_row:], layout.data_columns, grids)


def spread(layout: Layout, response: Array, row_gains: Array) -> Array:
    """Each codeword's channel: a response (bursts, n, carriers) times row gains (bursts, n, rows)."""
    channel = np.empty((*response.shape[:2], layout.codewords), np.complex64)
    _spread(plain(response[..., layout.data_columns], np.complex64), plain(row_gains, np.complex64), channel)
    return channel


@kernel
def _gather(grids: Array, turns: Array, symbols: Array, columns: Array, planes: Array) -> None:
    width = len(columns)
    for burst in range(len(grids)):
        for row in range(symbols.shape[0]):
            for use in range(symbols.shape[1]):
                cells, turn = grids[burst, symbols[row, use]], turns[burst, symbols[row, use]]
                out = planes[burst, use, row * width :]
                for i in range(width):
                    out[i] = cells[np.uint64(columns[i])] * turn


@kernel
def _scatter(planes: Array, symbols: Array, columns: Array, grids: Array) -> None:
    width = len(columns)
    for burst in range(len(grids)):
        for row in range(planes.shape[2] // width):
            for use in range(symbols.shape[1]):
                cells, values = grids[burst, symbols[row, use]], planes[burst, use, row * width :]
                for i in range(width):
                    cells[np.uint64(columns[i])] = values[i]


@kernel
def _spread(response: Array, row_gains: Array, channel: Array) -> None:
    width = response.shape[2]
    for burst in range(len(response)):
        for sender in range(response.shape[1]):
            values = response[burst, sender]
            for row in range(row_gains.shape[2]):
                out, gain = channel[burst, sender, row * width :], row_gains[burst, sender, row]
                for i in range(width):
                    out[i] = values[i] * gain
