"""A room from arrays of the paths' gains `a` and delays `tau`, in the shapes that Sionna's ray tracer gives them.

The transmitters are the source and then the relays. The receivers are the relays and then the destination.
"""

import math
import zipfile
import zlib
from pathlib import Path

import numpy as np

from teflow._jit import Array
from teflow._jit.matrices import product
from teflow.channel.clock import LAG, TAPS
from teflow.channel.multipath import MAX_PATH_DELAY, sinc_pulses
from teflow.errors import InputError
from teflow.trace.room import Link, Survey

MAX_BYTES = 1 << 30
_SHAPE = "(receivers, their antennas, transmitters, their antennas, paths, times)"


class RayTracedRoom:
    """Gains are scaled together, so that the mean of the relays' links is 1."""

    bandwidth = math.inf

    def __init__(self, path: Path) -> None:
        self._path, self.powers_db = path, dict[str, float]()
        self._gains, self._delays = _batched(path, *_load(path))
        batches, receivers, self.antennas, transmitters, _, self._times = self._gains.shape
        if receivers != transmitters:
            raise InputError(
                f"{path}: a has {receivers} receivers and {transmitters} transmitters, but needs as many of each:"
                " the relays and then the destination, and the source and then the relays"
            )
        self.rows, self.relays, self._scale = batches * self._times, receivers - 1, 1.0
        links = [Link(hop, relay) for hop in ("first_hop", "second_hop") for relay in range(self.relays)]
        if not (mean := np.mean([self.survey(link).gain for link in links or [Link("direct")]])):
            raise InputError(f"{path}: no path reaches a relay, or leaves one")
        self._scale = float(mean) ** -0.5

    def survey(self, link: Link) -> Survey:
        """The paths' powers add, as they do over a wide band or a long time."""
        gain = float(np.square(np.abs(self._paths(link)[0]), dtype=float).sum(1).mean()) * self._scale**2
        return Survey(gain, 1.0)

    def lag(self, sample_rate: float) -> int:
        return LAG

    def taps(self, link: Link, rows: slice, sample_rate: float) -> Array:
        gains, delays = self._paths(link)
        if (last := float(delays.max()) * sample_rate) > MAX_PATH_DELAY:
            raise InputError(
                f"{self._path}: a path comes {last:.4g} samples late, and the limit is {MAX_PATH_DELAY};"
                " tau is in seconds"
            )
        batches, times = np.divmod(np.arange(*rows.indices(self.rows)), self._times)
        taps = np.zeros((len(times), math.ceil(last) + TAPS), np.complex64)
        for batch in np.unique(batches):
            pulses, chosen = sinc_pulses(delays[batch] * sample_rate), batches == batch
            taps[chosen, : pulses.shape[1]] = product(gains[batch].T[times[chosen]], pulses) * self._scale
        return taps

    def _paths(self, link: Link) -> tuple[Array, Array]:
        """Gains (batches, paths, times) and delays (batches, paths)."""
        receiver = link.relay if link.hop == "first_hop" else self.relays
        at = np.s_[:, receiver, link.antenna, link.relay + 1 if link.hop == "second_hop" else 0]
        return self._gains[at], self._delays[at]


def _load(path: Path) -> tuple[Array, Array]:
    try:
        with zipfile.ZipFile(path) as archive:
            if (size := sum(each.file_size for each in archive.infolist())) > MAX_BYTES:
                raise InputError(f"{path} holds {size:,} bytes, and the limit is {MAX_BYTES:,}")
        with np.load(path, allow_pickle=False) as arrays:
            if not {"a", "tau"} <= set(arrays):
                raise InputError(
                    f"{path} needs the arrays a and tau, as from numpy.savez(path, a=a, tau=tau)"
                )
            return arrays["a"].astype(np.complex64), arrays["tau"].astype(float, casting="same_kind")
    except InputError:
        raise
    except (OSError, ValueError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is no .npz file of numbers: {error!s:.120}") from None


def _batched(path: Path, a: Array, tau: Array) -> tuple[Array, Array]:
    """With an axis of batches in front, and only each transmitter's first antenna."""
    shapes = f"{a.shape} and {tau.shape}"
    if a.ndim == 6:
        a, tau = a[None], tau[None]
    if a.ndim != 7 or not a.size:
        raise InputError(
            f"{path}: a must have the shape {_SHAPE}, perhaps after an axis of batches, not {a.shape}"
        )
    if tau.shape == (*a.shape[:2], a.shape[3], a.shape[5]):  # the antennas of an array share their delays
        tau = np.broadcast_to(tau[:, :, None, :, None], a.shape[:-1])
    if tau.shape != a.shape[:-1]:
        raise InputError(
            f"{path}: tau must have the shape of a without its times, or without its antennas too; they have {shapes}"
        )
    if not (np.isfinite(a).all() and np.isfinite(tau).all()):
        raise InputError(f"{path}: a and tau must be finite")
    a, tau = a[:, :, :, :, 0], tau[:, :, :, :, 0]
    return a * (tau >= 0)[..., None], np.maximum(tau, 0)  # a delay of -1 marks a place without a path
