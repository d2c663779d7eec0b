"""Moves one burst's codewords between its resource grid and the (uses, codewords) planes of the codes.

`symbols` (rows, uses) and `columns` come from the layout.
"""

import numpy as np

from teflow._jit import Array, kernel, lean_kernel
from teflow._jit.simd import PAIRS, load, store, times_complex
from teflow.phy.frame.layout import DATA_RUN


@lean_kernel
def gather(grid: Array, turns: Array, symbols: Array, columns: Array, planes: Array) -> None:
    """Take the codewords out of a grid, and multiply each symbol by its turn."""
    width = len(columns)
    for row in range(symbols.shape[0]):
        for use in range(symbols.shape[1]):
            symbol = symbols[row, use]
            c, s, at = turns[symbol].real, turns[symbol].imag, row * width
            # The outer runs are shorter than a vector. What they overshoot, the inner ones overwrite.
            store(planes, (use, at), times_complex(load(grid, (symbol, 0)), c, s))
            last = load(grid, (symbol, grid.shape[1] - PAIRS))
            store(planes, (use, at + width - PAIRS), times_complex(last, c, s))
            for i in range(DATA_RUN // 2, width - DATA_RUN, DATA_RUN):
                for j in range(0, DATA_RUN - PAIRS + 1, DATA_RUN - PAIRS):
                    cells = load(grid, (symbol, columns[i] + j))
                    store(planes, (use, at + i + j), times_complex(cells, c, s))


@lean_kernel
def scatter(planes: Array, symbols: Array, columns: Array, grid: Array) -> None:
    """Write codewords into as many rows of a grid as they fill."""
    width = len(columns)
    for row in range(planes.shape[1] // width):
        for use in range(symbols.shape[1]):
            symbol = symbols[row, use]
            for i in range(width):
                grid[symbol, np.uint64(columns[i])] = planes[use, np.uint64(row * width + i)]


@kernel
def fill_channel(response: Array, row_gains: Array, columns: Array, channel: Array) -> None:
    """Fill in each codeword's channel: the response on its carrier times the gain in its row."""
    width = len(columns)
    values = np.empty(width, np.complex64)
    for i in range(width):
        values[i] = response[columns[i]]
    for row in range(len(row_gains)):
        gain = row_gains[row]
        for step in range(0, width, PAIRS):
            i = min(step, width - PAIRS)
            store(channel, (row * width + i,), times_complex(load(values, (i,)), gain.real, gain.imag))
