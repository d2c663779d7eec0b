"""What the source sends."""

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow.codes import encode
from teflow.phy.frame import Frame
from teflow.phy.frame.cells import scatter


def build_bursts(frame: Frame, numbers: Array, labels: Array) -> Array:
    """Phase-1 grids of unit power: training, pilots, and the header and payload, mapped and precoded."""
    layout, design = frame.layout, frame.design
    grids = np.empty((len(labels), *layout.shape[1]), np.complex64)
    grids[:] = layout.source_template
    headers = encode(design, frame.header_constellation, frame.headers.encode(numbers))
    payloads = encode(design, frame.payload_constellation, labels)
    symbols = layout.code_symbols[1]
    _scatter_all(headers, symbols, layout.data_columns, grids)
    _scatter_all(payloads, symbols[layout.header_rows :], layout.data_columns, grids)
    return grids


@lean_kernel
def _scatter_all(planes: Array, symbols: Array, columns: Array, grids: Array) -> None:
    for burst in range(len(grids)):
        scatter(planes[burst], symbols, columns, grids[burst])
