"""Moves one burst's codewords between its resource grid and the (uses, codewords) planes of the codes.

`symbols` (rows, uses) and `columns` come from the layout. Data carriers lie in runs between the pilots,
but the runs are too short for SIMD to pay.
"""

import numpy as np

from teflow._support.jit import Array, kernel


@kernel
def gather(grid: Array, turns: Array, symbols: Array, columns: Array, planes: Array) -> None:
    """Take the codewords out of a grid, and multiply each symbol by its turn."""
    width = len(columns)
    for row in range(symbols.shape[0]):
        for use in range(symbols.shape[1]):
            symbol = symbols[row, use]
            turn = turns[symbol]
            for i in range(width):
                planes[use, np.uint64(row * width + i)] = grid[symbol, np.uint64(columns[i])] * turn


@kernel
def scatter(planes: Array, symbols: Array, columns: Array, grid: Array) -> None:
    """Write codewords into as many rows of a grid as they fill."""
    width = len(columns)
    for row in range(planes.shape[1] // width):
        for use in range(symbols.shape[1]):
            symbol = symbols[row, use]
            for i in range(width):
                grid[symbol, np.uint64(columns[i])] = planes[use, np.uint64(row * width + i)]


@kernel
def spread(response: Array, row_gains: Array, columns: Array, channel: Array) -> None:
    """Fill in each codeword's channel: the response on its carrier times the gain in its row."""
    width = len(columns)
    values = np.empty(width, np.complex64)
    for i in range(width):
        values[i] = response[columns[i]]
    for row in range(len(row_gains)):
        gain = row_gains[row]
        for i in range(width):
            channel[np.uint64(row * width + i)] = values[i] * gain
