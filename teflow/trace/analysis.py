"""What a trace says of its room: SNR over time, delay profile, Doppler spectrum, and how alike the links fade."""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array
from teflow.trace.reader import Trace
from teflow.trace.responses import advanced, delay_profile, read_responses
from teflow.trace.room import Link

_SEGMENT, _SEGMENTS = 256, 16
"""Welch's method: so many bursts in a segment, over which oscillators are taken to be steady, and so many of those."""
_MOST_POINTS, _ROWS_AT_A_TIME = 600, 4096
_DELAY_STEP = 0.25
_FAINT = 0.1
"""Where the first hop is weaker than this share of its mean, the second is faded out, being mostly error."""
_TINY = 1e-30


class Portrait(NamedTuple):
    """Of one link. Powers are ratios, and NaN where nothing was measured."""

    link: Link
    snr: Array
    """At each of the study's `times`."""
    delay_profile: Array
    """At each of its `delays`, against the greatest."""
    doppler_spectrum: Array
    """At each of its `shifts`, against the greatest."""


class Study(NamedTuple):
    times: Array
    """In seconds. In a long trace each stands for several bursts."""
    delays: Array
    """In seconds, after the link's mean delay."""
    shifts: Array
    """In hertz."""
    portraits: list[Portrait]
    correlation: Array
    """(links, links): the coefficient of their amplitudes, carrier by carrier over time."""


def study(trace: Trace) -> Study:
    """Of the links to the first antenna. It reads a long trace a piece at a time."""
    rate, prefix = trace.numbers["sample_rate"], trace.numbers["prefix"]
    stretches = trace.stretches(_SEGMENT, _SEGMENTS)
    delays, carriers = np.arange(-prefix, prefix + _DELAY_STEP, _DELAY_STEP), trace.carriers_hz / rate
    portraits, swings = [], []
    group = -(-trace.rows // _MOST_POINTS)
    pieces = trace.stretches(max(1, _ROWS_AT_A_TIME // group) * group, trace.rows)
    for link in _links(trace, stretches):
        segments = [_coherent(trace, link, rows) for rows in stretches]
        sizes = np.abs(np.concatenate([values for values, _ in segments]))
        swings.append((sizes - sizes.mean(0)).ravel().astype(np.float32))
        profile = np.sum([delay_profile(values, carriers, delays) for values, _ in segments], axis=0)
        spectrum = np.sum([_periodogram(values * turns[:, None]) for values, turns in segments], axis=0)
        snr = np.concatenate([_means(_snr(trace, link, rows), group) for rows in pieces])
        portraits.append(Portrait(link, snr, _against_peak(profile), _against_peak(spectrum)))
    times = np.concatenate([trace.read(rows, time=())[0][::group] for rows in pieces])
    shifts = np.fft.fftshift(np.fft.fftfreq(_SEGMENT, trace.numbers["burst_period"]))
    with np.errstate(all="ignore"):  # a link that does not move has no correlation
        correlation = np.atleast_2d(np.corrcoef(swings)) if swings else np.empty((0, 0))
    return Study(times, delays / rate, shifts, portraits, correlation)


def _links(trace: Trace, stretches: list[slice]) -> list[Link]:
    """Those that were measured. Both hops together stand in only for want of each."""

    def measured(*hops: str) -> list[Link]:
        links = [Link(hop, k) for hop in hops for k in range(1 if hop == "direct" else trace.sizes["relay"])]
        return [
            link for link in links if any(read_responses(trace, link, rows).found.any() for rows in stretches)
        ]

    return (measured("first_hop", "second_hop") or measured("both_hops")) + measured("direct")


def _snr(trace: Trace, link: Link, rows: slice) -> Array:
    values, found, weights = read_responses(trace, link, rows)
    return np.where(found, np.sum(weights * np.abs(values) ** 2, 1) / (weights.sum(1) + _TINY), np.nan)


def _means(values: Array, group: int) -> Array:
    starts = np.arange(0, len(values), group)
    counts = np.add.reduceat(np.isfinite(values), starts, dtype=float)
    return np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts, counts, np.nan)


def _coherent(trace: Trace, link: Link, rows: slice) -> tuple[Array, Array]:
    """The responses on one steady clock, and for each the turn that takes the oscillators' offset out.

    A receiver places every burst anew, so its tick jitters about a straight line.
    """
    values, found, weights = read_responses(trace, link, rows)
    values *= np.sqrt(np.minimum(weights / (_FAINT * weights.mean() + _TINY), 1))
    relay = () if link.hop == "direct" else link.relay
    numbers, *first = trace.read(
        rows, burst=(), relay_tick=relay, relay_timing_offset=relay, relay_carrier_offset=relay
    )
    second = trace.read(rows, tick=(), timing_offset=relay, carrier_offset=relay)
    if link.hop == "direct" or found.sum() < 2:
        return values, np.full(len(values), np.nan)
    jitter, wander = _about_the_clock(numbers, first[0], first[1], found)
    ticks, hertz = first[0], first[2]
    if link.hop != "first_hop":
        # A relay answers its first hop's mean delay, and sends at the source's carrier from a phase of 0.
        jitter = _about_the_clock(numbers, second[0], second[1] - wander, found)[0] + wander
        ticks, hertz = second[0], second[2] - first[2]
    seconds = (ticks - ticks[found][0]) / trace.numbers["sample_rate"]
    turns = np.exp(-2j * np.pi * np.median(hertz[found].astype(float)) * seconds)
    return advanced(values, trace.carriers_hz / trace.numbers["sample_rate"], jitter), turns


def _about_the_clock(numbers: Array, ticks: Array, delays: Array, found: Array) -> tuple[Array, Array]:
    """How long after each tick its burst was due, and how much later than that its mean delay lay, in samples."""
    if (found := found & np.isfinite(delays)).sum() < 2:
        return np.zeros(len(ticks)), np.zeros(len(ticks))
    steps, ticks = numbers - numbers[found][0], ticks - ticks[found][0]
    due = np.polynomial.Polynomial.fit(steps[found], (ticks + delays)[found], 1)(steps)
    return np.where(found, due - ticks, 0), np.where(found, ticks + delays - due, 0)


def _periodogram(values: Array) -> Array:
    spectra = np.fft.fft(values * np.hanning(len(values) + 2)[1:-1, None], _SEGMENT, axis=0)
    return np.nan_to_num(np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=1)))


def _against_peak(powers: Array) -> Array:
    return powers / (powers.max() or np.nan)
