"""A relay's linear processing and gain."""

import math
import threading
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from teflow._jit import Array, lean_kernel
from teflow._jit.simd import LANES, if_less, load, sqrt, store
from teflow.codes.design import Design
from teflow.codes.tiles import TILE, load_complex, new_tiles, next_run, shaped, store_complex
from teflow.errors import InputError, suggest

# A channel with less energy has no angle to speak of.
_LEAST_ENERGY = 1e-36


class RelayTable(NamedTuple):
    """One column of a design. A slot sends `factor` times a phase-compensated row of phase 1."""

    row: Array
    factor: Array
    """Zero in a silent slot."""
    flip: Array
    """-1 where the row is conjugated first, else 1."""


def _check_relay(design: Design, relay: int) -> None:
    if not 0 <= relay < design.relays:
        raise InputError(f"relay must be from 0 to {design.relays - 1}, not {relay}")


@lru_cache(maxsize=1024)
def relay_table(design: Design, relay: int) -> RelayTable:
    """r̄, A and B folded into one step."""
    _check_relay(design, relay)
    source, active = design.source[:, relay], design.active[:, relay]
    is_copy = source < design.copies
    factor = active * np.where(is_copy, np.exp(2j * np.angle(design.alpha)), design.sign[:, relay])
    return RelayTable(
        np.where(is_copy, source, source - design.copies) * active,
        factor.astype(np.complex64),
        np.where(is_copy | design.conjugate[:, relay], -1, 1).astype(np.float32),
    )


def relay_gain(design: Design, relay: int, mode: Literal["full", "literal"] = "full") -> float:
    """sqrt(T/m); the relay's gain is this times sqrt(P2/(P1+1)).

    Args:
        design: The code.
        relay: Which, from 0.
        mode: m counts what the relay sends ("full", so that it spends P2) or all of r̄ ("literal", as in the
            paper).
    """
    _check_relay(design, relay)
    counts = {"full": int(design.active[:, relay].sum()), "literal": design.alphas + design.symbols}
    if mode not in counts:
        raise InputError(f"unknown relay gain {mode!r:.60}; {suggest(str(mode), counts)}")
    return math.sqrt(design.phase2_uses / counts[mode])


@lru_cache(maxsize=256)
def _tiles(design: Design, thread: int) -> list[Array]:
    return new_tiles((design.phase1_uses, 2), (design.phase2_uses, 2), (1, 2), ())


def relay_process(design: Design, relay: int, received: Array, channel: Array, gain: Array) -> Array:
    """What a relay sends in phase 2, complex64 (B, T, W).

    Args:
        design: The code.
        relay: Which, from 0.
        received: (B, N, W): what it heard in phase 1.
        channel: (B, W). Only its angle is used, and that of 0 is 0.
        gain: (B,): scales each burst.
    """
    table = relay_table(design, relay)
    received = shaped("received", received, np.complex64, "B", design.phase1_uses, "W")
    bursts, _, width = received.shape
    channel = shaped("channel", channel, np.complex64, bursts, width)
    gain = shaped("gain", gain, np.float32, bursts)
    sent = np.empty((bursts, design.phase2_uses, width), np.complex64)
    heard, forwarded, phasor, gains = _tiles(design, threading.get_ident())
    _relay(table, received, channel.reshape(bursts, 1, width), gain, sent, heard, phasor, gains, forwarded)
    return sent


@lean_kernel
def compensation_tile(channel: Array, gain: Array) -> None:
    """Replace each channel h (2, TILE) by gain (TILE,) times exp(-i∠h)."""
    for lane in range(0, TILE, LANES):
        re, im, size = load(channel, (0, lane)), load(channel, (1, lane)), load(gain, (lane,))
        energy = re * re + im * im
        scale = size / sqrt(energy)
        store(channel, (0, lane), if_less(_LEAST_ENERGY, energy, re * scale, size))
        store(channel, (1, lane), if_less(_LEAST_ENERGY, energy, 0 - im * scale, 0))


@lean_kernel
def relay_tile(table: RelayTable, received: Array, compensation: Array, sent: Array) -> None:
    """Fill `sent` (T, 2, TILE) from `received` (N, 2, TILE) and the result of compensation_tile."""
    for slot in range(len(table.row)):
        row, factor, flip = table.row[slot], table.factor[slot], table.flip[slot]
        for lane in range(0, TILE, LANES):
            r_re, r_im = load(received, (row, 0, lane)), load(received, (row, 1, lane))
            c_re, c_im = load(compensation, (0, lane)), load(compensation, (1, lane))
            re, im = r_re * c_re - r_im * c_im, flip * (r_re * c_im + r_im * c_re)
            store(sent, (slot, 0, lane), factor.real * re - factor.imag * im)
            store(sent, (slot, 1, lane), factor.real * im + factor.imag * re)


@lean_kernel
def _relay(
    table: RelayTable,
    received: Array,
    channel: Array,
    gain: Array,
    sent: Array,
    heard: Array,
    phasor: Array,
    gains: Array,
    forwarded: Array,
) -> None:
    bursts, _, width = received.shape
    for first in range(0, bursts * width, TILE):
        count = min(TILE, bursts * width - first)
        load_complex(received, first, count, heard)
        load_complex(channel, first, count, phasor)
        lane = 0
        while lane < count:
            burst, _, length = next_run(first, lane, count, width)
            value = gain[burst]
            for i in range(length):
                gains[np.uint64(lane + i)] = value
            lane += length
        compensation_tile(phasor[0], gains)
        relay_tile(table, heard, phasor[0], forwarded)
        store_complex(forwarded, first, count, sent)
