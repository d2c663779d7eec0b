"""Cleans one burst of what suppression left, and estimates the interference that remains in each cell.

Pulses are blanked. The prefixes then show a narrow interferer, whose leakage is windowed away, or a weaker pulse.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel
from teflow._jit.numerics import phasor, quantile
from teflow._jit.simd import LANES, load, store
from teflow.phy.frame import Frame
from teflow.phy.frame.layout import PILOT_REPEATS, PREAMBLE_SYMBOLS
from teflow.phy.interference.blanking import blank, measure_symbols
from teflow.phy.interference.own_pilots import selects
from teflow.phy.interference.prefix_difference import (
    Tones,
    count_tones,
    echo_free_part,
    fit_tones,
    subtract_prefixes,
)
from teflow.phy.interference.windowing import fill_lobe, soften_edges

_MOST_LOUD_SHARE = 0.25
"""A burst's level is the power that so many of its symbols exceed, or half of those in which the rarest relay sends."""
_LEAST_ECHO_FREE, _LEAST_ECHO_FREE_SHARE = 4, 3 / 8
"""With fewer samples of the prefix, or a smaller share of it, echoes would pass for interference. Empirical."""
_LEAST_TONES, _LEAST_TONE_SHARE = 3, 1 / 20
"""A narrow interferer shows in so many of a burst's symbols, far more than chance gives."""
_NEGLIGIBLE_TONE, _NEGLIGIBLE_PULSE = 1e-4, 1e-3
"""Against the burst's level. What is weaker is as likely to be the radios' own distortion."""
_PULSE_RATIO, _MISSED_RATIO = 4, 3
"""A prefix met a pulse if it has so many times the usual noise. If it has so many times the burst's level, and nothing
was blanked, the pulse missed the FFT's window. Empirical."""
_PULSE_INSIDE = 0.5
"""The share of such a pulse that is taken to fall within the window."""


class Cleaner(NamedTuple):
    first: int
    """The first symbol that a receiver uses."""
    level_quantile: float
    """Of the symbols' powers. Relays take turns, and one may be far the strongest."""
    crest: float
    """How far α can lift a symbol's power."""
    prefix: int
    bins: Array
    blanks: bool
    softens: bool


def make_cleaner(frame: Frame, phase: int) -> Cleaner:
    layout, design = frame.layout, frame.layout.design
    loud = float(design.active.mean(0).min())
    if phase == 2 and selects(layout):  # the strongest relay may send nothing but pilots
        loud = PILOT_REPEATS / layout.shape[2][0]
    return Cleaner(
        first=PREAMBLE_SYMBOLS if phase == 2 else 0,
        level_quantile=1 - min(_MOST_LOUD_SHARE, loud / 2),
        crest=max(1.0, abs(design.alpha) ** 2) if design.alphas else 1.0,
        prefix=layout.prefix,
        bins=np.arange(layout.fft_size, dtype=np.float32),
        blanks=frame.defends("blanking"),
        softens=frame.defends("windowing"),
    )


@kernel
def clean_burst(
    cleaner: Cleaner, samples: Array, start: int, cfo: float, windows: Array, noise: Array
) -> bool:
    """Clean the FFT's input, `windows` (symbols, N), of the burst at samples[start].

    If it was disturbed, fill `noise`, of the same shape, with the power that remains in each bin.
    """
    (symbols, size), first, prefix = windows.shape, cleaner.first, cleaner.prefix
    powers, limits = np.empty(symbols, np.float32), np.empty(symbols, np.float32)
    measure_symbols(windows, powers, limits)
    level = quantile(powers[first:], cleaner.level_quantile) * cleaner.crest
    pulses, disturbed = np.zeros(symbols, np.float32), False
    for symbol in range(first, symbols):
        if cleaner.blanks and limits[symbol] > level:
            pulses[symbol] = blank(windows[symbol], level)

    differences = subtract_prefixes(samples, start, symbols, size, prefix, cfo)
    space = np.zeros((6, differences.shape[2]), np.float32)
    tones, narrow = Tones(space[0], space[1], space[2:4], space[4:]), False
    low, high = echo_free_part(differences, prefix)
    if high - low >= max(_LEAST_ECHO_FREE, int(_LEAST_ECHO_FREE_SHARE * prefix)):
        found = count_tones(differences, low, high, _NEGLIGIBLE_TONE * level, tones)
        narrow = found >= max(_LEAST_TONES, int(_LEAST_TONE_SHARE * symbols))
    if narrow:
        fit_tones(differences, low, high, prefix - prefix // 2, tones)

    usual = quantile(tones.noise[first:symbols], cleaner.level_quantile)
    least = max(_PULSE_RATIO * usual, _NEGLIGIBLE_PULSE * level)
    for symbol in range(first, symbols):
        if pulses[symbol] == 0 and least < tones.noise[symbol] < _MISSED_RATIO * level:
            pulses[symbol] = _PULSE_INSIDE * tones.noise[symbol]
        disturbed |= pulses[symbol] > 0
    if disturbed or narrow:
        _map_noise(cleaner, tones, cfo, pulses, windows, noise)
    return disturbed or narrow


@kernel
def _map_noise(
    cleaner: Cleaner, tones: Tones, cfo: float, pulses: Array, windows: Array, noise: Array
) -> None:
    """Soften each symbol's edges for its tone, and add the lobe that this leaves to the noise of `pulses`."""
    symbols, size = windows.shape
    lobes, mixer = np.zeros((symbols + 2, size), np.float32), -phasor(-2 * math.pi * cfo)
    for symbol in range(cleaner.first, symbols):
        if tones.power[symbol] > 0:
            turn = complex(tones.turn[0, symbol], tones.turn[1, symbol]) * mixer
            if cleaner.softens:
                soften_edges(windows[symbol], complex(tones.edge[0, symbol], tones.edge[1, symbol]), turn)
            fill_lobe(cleaner.bins, tones.power[symbol], turn, lobes[symbol + 1])
    for symbol in range(symbols):
        for i in range(0, size, LANES):
            # Smoothed over three symbols, since d vanishes whenever the tone is right on a subcarrier.
            beside = load(lobes, (symbol, i)) + load(lobes, (symbol + 2, i))
            lobe = 0.5 * load(lobes, (symbol + 1, i)) + 0.25 * beside
            store(noise, (symbol, i), pulses[symbol] + lobe)
