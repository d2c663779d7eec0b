"""The source's mapping and precoding."""

import numpy as np

from teflow._jit import Array, contiguous, kernel, lean_kernel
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
    if design.mixing is None:
        _map_and_interleave(constellation.points, design.partner, labels, sent)
    else:
        _map_and_mix(constellation.points, contiguous(design.transform, np.float32), labels, sent)
    return sent


@kernel
def _map_and_mix(points: Array, transform: Array, labels: Array, sent: Array) -> None:
    bursts, symbols, width = labels.shape
    training = sent.shape[1] - symbols
    own, mixed = np.empty((2 * symbols, width), np.float32), np.empty((2, width), np.float32)
    for burst in range(bursts):
        for symbol in range(symbols):
            for i in range(width):
                point = points[labels[burst, symbol, i]]
                own[2 * symbol, i], own[2 * symbol + 1, i] = point.real, point.imag
        for variable in range(symbols):
            for part in range(2):
                total = mixed[part]
                for i in range(width):
                    total[i] = 0
                for column in range(2 * symbols):
                    weight, line = transform[2 * variable + part, column], own[column]
                    if weight:
                        for i in range(width):
                            total[i] += weight * line[i]
            for i in range(width):
                sent[burst, training + variable, i] = complex(mixed[0, i], mixed[1, i])


@lean_kernel
def _map_and_interleave(points: Array, partner: Array, labels: Array, sent: Array) -> None:
    bursts, symbols, width = labels.shape
    training = sent.shape[1] - symbols
    for burst in range(bursts):
        for symbol in range(symbols):
            own, other = labels[burst, symbol], labels[burst, partner[symbol]]
            row = sent[burst, training + symbol]
            for i in range(width):
                row[i] = complex(points[own[i]].real, points[other[i]].imag)
