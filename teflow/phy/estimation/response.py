"""Smooths a response across the carriers, about the delay at which its echoes lie.

The power delay profile is p(τ) = |Σ Ĥ[c]·exp(jθ[c]τ)|², where θ[c] = 2π·(carrier's number)/N. With that delay's phase
ramp taken out, the response is smooth, and the priors of `lmmse` need only say how far the echoes spread.
"""

import math
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, aligned_zeros, kernel, lean_kernel
from teflow._jit.numerics import TINY, phasor, power, square, vertex
from teflow._jit.simd import LANES, broadcast, load, store
from teflow.phy.estimation.lmmse import PriorBank, delay_priors, smooth
from teflow.phy.frame.layout import Layout

_DELAY_STEP = 0.5
"""In samples, between the delays that are tried: under half the width of a path's peak."""
_MOST_NEWTON_STEP = 0.1
"""In samples. A parabola's bias is less, so a longer step would come from other paths."""
_ECHO_OVER_NOISE, _ECHO_OVER_PEAK = 6, 0.06
"""An echo stands above the noise, which gets so far once in 400, and above a path's first sidelobe, at -13 dB."""
_LEAST_SNR = 0.02
"""The priors' scale for a transmitter that is lost in the noise. Empirical."""


class Delays(NamedTuple):
    angles: Array
    """(carriers,): θ."""
    steering: Array
    """(carriers, 2, delays): the parts of exp(jθτ), for the positive ones of both, padded to whole lanes."""
    tried: int
    """How many delays, from -L to L."""
    priors: PriorBank


def make_delays(layout: Layout) -> Delays:
    angles = 2 * np.pi * layout.carriers / layout.fft_size
    delays = np.arange(-layout.prefix, layout.prefix + _DELAY_STEP, _DELAY_STEP)
    turns = np.exp(1j * angles[len(angles) // 2 :, None] * delays[len(delays) // 2 + 1 :])
    steering = aligned_zeros(len(turns), 2, -(-turns.shape[1] // LANES) * LANES)
    steering[:, 0, : turns.shape[1]], steering[:, 1, : turns.shape[1]] = turns.real, turns.imag
    priors = delay_priors(tuple(layout.carriers.tolist()), layout.fft_size, layout.prefix)
    return Delays(angles, steering, len(delays), priors)


@kernel
def smooth_response(response: Array, noise: float, delays: Delays) -> tuple[float, float]:
    """Smooth `response` (carriers,) in place. Returns its mean power, and its delay in samples."""
    count = len(response)
    strength = 0.0
    for value in response:
        strength += power(value) / count
    scale = max(strength - noise, _LEAST_SNR * noise)
    peak, centroid = _locate_echoes(response, noise, delays)
    parts, ramp = np.empty((2, 2, count), np.float32), np.empty((2, count), np.complex128)
    best, best_evidence = 0, -np.inf
    # One path is fitted best about its peak, and a cluster of echoes about its centre.
    for choice in range(1 if abs(peak - centroid) < _DELAY_STEP / 2 else 2):
        _fill_ramp(delays.angles, centroid if choice else peak, ramp[choice])
        for column in range(count):
            value = response[column] * ramp[choice, column]
            parts[choice, 0, column], parts[choice, 1, column] = value.real, value.imag
        evidence = smooth(parts[choice], noise, scale, delays.priors)
        if evidence > best_evidence:
            best, best_evidence = choice, evidence
    strength = 0.0
    for column in range(count):
        smoothed = complex(parts[best, 0, column], parts[best, 1, column])
        response[column] = smoothed * ramp[best, column].conjugate()
        strength += power(response[column]) / count
    return strength, centroid if best else peak


@kernel
def _locate_echoes(response: Array, noise: float, delays: Delays) -> tuple[float, float]:
    """The delay of the strongest path, and the centre of all that stand out of the noise."""
    count, profile = delays.tried, np.empty(delays.tried, np.float64)
    _profile_delays(response, delays.steering, profile)
    best = count // 2
    for i in range(1, count - 1):
        if profile[i] > profile[best]:
            best = i
    shift = vertex(math.sqrt(profile[best - 1]), math.sqrt(profile[best]), math.sqrt(profile[best + 1]))
    peak = (best + shift - count // 2) * _DELAY_STEP
    # One Newton step on the phase slope takes the parabola's bias out.
    ramp = np.empty(len(response), np.complex128)
    _fill_ramp(delays.angles, peak, ramp)
    total, slope, width = 0j, 0j, 0.0
    for column in range(len(response)):
        total += response[column] * ramp[column]
        slope += response[column] * ramp[column] * delays.angles[column]
        width += square(delays.angles[column]) / len(response)
    step = (slope * total.conjugate()).imag / (width * power(total) + TINY)
    peak -= min(_MOST_NEWTON_STEP, max(-_MOST_NEWTON_STEP, step))
    threshold = max(_ECHO_OVER_NOISE * noise * len(response), _ECHO_OVER_PEAK * profile[best])
    weight, moment = TINY, TINY * peak
    for i in range(count):
        excess = max(profile[i] - threshold, 0.0)
        weight += excess
        moment += excess * (i - count // 2) * _DELAY_STEP
    return peak, moment / weight


@lean_kernel
def _fill_ramp(angles: Array, delay: float, ramp: Array) -> None:
    half = len(angles) // 2
    turn = value = phasor(angles[half] * delay)
    for i in range(half):
        ramp[half + i], ramp[half - 1 - i] = value, value.conjugate()
        value *= turn


@kernel
def _profile_delays(response: Array, steering: Array, profile: Array) -> None:
    """The power at each delay. Carriers and delays both come in mirrored pairs, which share their products."""
    half, middle = len(steering), len(profile) // 2
    pairs, sums = np.empty((half, 2), np.complex64), np.empty((4, steering.shape[2]), np.float32)
    whole = 0j
    for k in range(half):
        upper, lower = response[half + k], response[half - 1 - k]
        pairs[k, 0], pairs[k, 1] = upper + lower, upper - lower
        whole += upper + lower
    for i in range(0, middle, LANES):
        xc = xs = yc = ys = broadcast(0)
        for k in range(half):
            even, odd, c, s = pairs[k, 0], pairs[k, 1], load(steering, (k, 0, i)), load(steering, (k, 1, i))
            xc, xs, yc, ys = xc + even.real * c, xs + odd.real * s, yc + even.imag * c, ys + odd.imag * s
        store(sums, (0, i), xc - ys)
        store(sums, (1, i), yc + xs)
        store(sums, (2, i), xc + ys)
        store(sums, (3, i), yc - xs)
    profile[middle] = power(whole)
    for i in range(middle):
        profile[np.uint64(middle + 1 + i)] = square(np.float64(sums[0, i])) + square(np.float64(sums[1, i]))
        profile[np.uint64(middle - 1 - i)] = square(np.float64(sums[2, i])) + square(np.float64(sums[3, i]))
