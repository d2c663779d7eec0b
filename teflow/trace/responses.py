"""One link of a trace, with its receiver's scale taken out."""

from typing import NamedTuple

import numpy as np

from teflow._jit import Array
from teflow.trace.reader import Trace
from teflow.trace.room import Link

_LEAST_BURSTS, _LEAST_SWING, _MOST_DISTORTION = 32, 1.5, 4
"""What it takes to tell distortion from noise, and the most that is believed."""


class Responses(NamedTuple):
    values: Array
    """(bursts, carriers), over the root of the noise floor, so that their powers are SNRs. 0 where missing."""
    found: Array
    """(bursts,): whether the link was measured."""
    weights: Array
    """(bursts, carriers): the power of what it was measured with, against that of an ordinary cell."""


def read_responses(trace: Trace, link: Link, rows: slice) -> Responses:
    hop, relay, antenna = link
    if hop == "first_hop":
        values, noise = trace.read(rows, first_hop=relay, relay_noise=relay)
    elif hop == "direct":
        values, noise = trace.read(rows, direct=antenna, noise=antenna)
    else:
        values, noise = trace.read(rows, **{hop: (relay, antenna)}, noise=antenna)
    weights = np.ones(values.shape)
    with np.errstate(all="ignore"):  # a stranger's file may hold any numbers
        if hop == "second_hop":  # a relay's pilots carry the first hop's size
            first, gain = trace.read(rows, first_hop=relay, relay_gain=relay)
            weights = np.nan_to_num(np.abs(first * gain[:, None]) ** 2, nan=1.0, posinf=1.0)
        found = np.isfinite(np.abs(values) ** 2).all(1) & (noise > 0) & np.isfinite(noise)
    floor = np.median(noise[found]) if found.any() else 1.0
    return Responses(np.where(found[:, None], values, 0).astype(complex) / np.sqrt(floor), found, weights)


def distortion(trace: Trace, link: Link, stretches: list[slice]) -> float:
    """The noise floor at a link's receiver, against what it would be with no signal.

    A receiver's faults add noise in proportion to its signal. The weaker and the stronger half of the bursts give
    two points of that line, if the signal varies at all.
    """
    points = []
    for rows in stretches:
        with np.errstate(all="ignore"):
            signal, noise = _levels(trace, link, rows)
            if (known := np.isfinite(signal + noise) & (noise > 0)).any():
                points.append(np.stack((signal, noise))[:, known] / np.median(noise[known]))
    signal, noise = np.concatenate([np.empty((2, 0)), *points], axis=1)
    if len(signal) < _LEAST_BURSTS:
        return 1.0
    (weak, quiet), (strong, loud) = (
        (np.median(signal[half]), np.median(noise[half])) for half in np.array_split(np.argsort(signal), 2)
    )
    if strong <= _LEAST_SWING * weak:
        return 1.0
    return 1 / float(np.clip(quiet - weak * (loud - quiet) / (strong - weak), 1 / _MOST_DISTORTION, 1))


def _levels(trace: Trace, link: Link, rows: slice) -> tuple[Array, Array]:
    """The power of all that the link's receiver heard in each burst, and of its noise."""
    if link.hop == "first_hop":
        heard, noise = trace.read(rows, first_hop=link.relay, relay_noise=link.relay)
        return np.mean(np.abs(heard) ** 2, axis=1), noise
    first, second, gain, noise = trace.read(
        rows, first_hop=(), second_hop=(slice(None), link.antenna), relay_gain=(), noise=link.antenna
    )
    return np.nansum(np.abs(gain[..., None] * first * second) ** 2, axis=1).mean(1), noise


def delay_profile(responses: Array, carriers: Array, delays: Array) -> Array:
    """The mean power at each delay, in samples, under a Hann window. `carriers` are in cycles per sample."""
    if 0 < (middle := int(np.searchsorted(carriers, 0))) < len(carriers) and carriers[middle]:
        # The unused carrier at DC would show as a floor at -25 dB.
        responses = np.insert(responses, middle, responses[:, middle - 1 : middle + 1].mean(1), axis=1)
        carriers = np.insert(carriers, middle, 0)
    window = np.hanning(len(carriers) + 2)[1:-1]
    steering = window[:, None] / window.sum() * np.exp(2j * np.pi * carriers[:, None] * delays)
    return np.mean(np.abs(np.einsum("bc,cd->bd", responses, steering)) ** 2, axis=0)


def advanced(responses: Array, carriers: Array, delays: Array) -> Array:
    """Each burst's response, made earlier by its delay in samples."""
    return responses * np.exp(2j * np.pi * np.nan_to_num(delays, posinf=0, neginf=0)[:, None] * carriers)
