"""What the source sends."""

import numpy as np

from teflow._jit import Array
from teflow.codes import encode
from teflow.phy.cells import scatter
from teflow.phy.frame import Frame


def build_bursts(frame: Frame, numbers: Array, labels: Array) -> Array:
    """Phase-1 grids of unit power: training, pilots, and the header and payload, mapped and precoded."""
    layout, design = frame.layout, frame.design
    grids = np.empty((len(labels), *layout.shape[1]), np.complex64)
    grids[:] = layout.source_template
    scatter(layout, 1, encode(design, frame.header_constellation, frame.headers.encode(numbers)), grids)
    scatter(layout, 1, encode(design, frame.payload_constellation, labels), grids, layout.header_rows)
    return grids
