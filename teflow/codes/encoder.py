"""The source's mapping and precoding."""

import numpy as np

from teflow._support.jit import Array, kernel
from teflow.codes.constellation import Constellation
from teflow.codes.design import Design
from teflow.codes.tiles import shaped
from teflow.errors import InputError


def encode(design: Design, constellation: Constellation, labels: Array) -> Array:
    """What the source sends in phase 1, complex64 (B, N, W) with the α's first.

    Args:
        design: The code.
        constellation: The points.
        labels: (B, n, W): for B bursts of W codewords, the number of the point of each symbol.
    """
    labels = np.asarray(labels)
    if labels.size and not 0 <= labels.min() <= labels.max() < len(constellation.points):
        raise InputError(f"labels of {constellation.name} must be from 0 to {len(constellation.points) - 1}")
    labels = shaped("labels", labels, np.uint8, "B", design.symbols, "W")
    sent = np.empty((len(labels), design.phase1_uses, labels.shape[2]), np.complex64)
    sent[:, : design.training] = design.alpha
    _map_and_interleave(constellation.points, design.partner, labels, sent)
    return sent


@kernel
def _map_and_interleave(points: Array, partner: Array, labels: Array, sent: Array) -> None:
    bursts, symbols, width = labels.shape
    training = sent.shape[1] - symbols
    for burst in range(bursts):
        for symbol in range(symbols):
            own, other = labels[burst, symbol], labels[burst, partner[symbol]]
            row = sent[burst, training + symbol]
            for i in range(width):
                row[i] = complex(points[own[i]].real, points[other[i]].imag)
