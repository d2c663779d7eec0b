"""The destination's chain for several antennas. Up to whitening, each antenna's grid counts as a burst of its own."""

import numpy as np

from teflow._jit import Array
from teflow._jit.numerics import TINY
from teflow.phy.antennas.covariance import fit_covariance
from teflow.phy.antennas.whitening import Covariance, whiten
from teflow.phy.destination import DestinationChain, Observation
from teflow.phy.estimation.estimator import Estimate
from teflow.phy.frame import Frame
from teflow.phy.interference import Interference


def as_bursts(stacks: Array) -> Array:
    """Grids or fades, with (bursts, antennas) as one axis. Those of one antenna stay as they are."""
    return stacks.reshape(-1, *stacks.shape[-2:])


def interference_as_bursts(interference: Interference | None) -> Interference | None:
    """To go with `as_bursts`. An antenna that was spared is left out."""
    if not interference or interference.noise.ndim == 3:
        return interference
    noise = interference.noise
    disturbed, antennas = np.nonzero(noise.any((2, 3)))
    bursts = interference.bursts[disturbed] * noise.shape[1] + antennas
    return Interference(bursts, noise[disturbed, antennas]) if len(bursts) else None


def side_by_side(observation: Observation, antennas: int) -> Observation:
    """The stacked model, of antennas whose noise is independent as it is."""
    return Observation(
        *(plane.reshape(-1, antennas * plane.shape[1], plane.shape[2]) for plane in observation)
    )


def pooled(estimate: Estimate, antennas: int) -> Estimate:
    """A burst's figures: each transmitter's mean SNR against unit noise, and the offsets that the antennas share."""
    if antennas == 1:
        return estimate
    shape = -1, antennas, estimate.strength.shape[1]
    snr, errors = (
        (each / estimate.noise[:, None]).reshape(shape) for each in (estimate.strength, estimate.residual)
    )
    weights = snr / (snr.sum(1, keepdims=True) + TINY)
    delay, rotation = ((weights * each.reshape(shape)).sum(1) for each in (estimate.delay, estimate.rotation))
    return _of_antenna(estimate, 0, antennas)._replace(
        noise=np.ones(len(snr)), strength=snr.mean(1), delay=delay, rotation=rotation, residual=errors.mean(1)
    )


def by_antenna(estimate: Estimate, antennas: int) -> list[Estimate]:
    """Each antenna's estimate, with the offsets that they share."""
    if antennas == 1:
        return [estimate]
    shared = pooled(estimate, antennas)
    return [
        _of_antenna(estimate, antenna, antennas)._replace(delay=shared.delay, rotation=shared.rotation)
        for antenna in range(antennas)
    ]


def _of_antenna(estimate: Estimate, antenna: int, antennas: int) -> Estimate:
    owners = np.nonzero(estimate.doppler)[0][: len(estimate.changing)] % antennas
    own = Estimate._make(each[antenna::antennas] for each in estimate)
    return own._replace(changing=estimate.changing[owners == antenna])


def make_chain(frame: Frame) -> DestinationChain:
    return DestinationChain(frame) if frame.antennas == 1 else ArrayChain(frame)


class ArrayChain(DestinationChain):
    """It takes what `as_bursts` gives, and returns the whitened model of each burst."""

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self._antennas = frame.antennas

    def observe(
        self, grids: Array, estimate: Estimate, interference: Interference | None = None
    ) -> Observation:
        layout = self._layout
        received, channel, own = self.observe_apart(grids, estimate, interference)
        probes = self._unfold(grids[:, layout.probe_symbols[:, None], layout.data_columns])
        rows = channel.reshape(*channel.shape[:3], layout.rows, -1)
        noise = self._unfold(estimate.noise)
        common, scales = fit_covariance(self._groups, probes, noise, rows[:, :, :, layout.rows // 2])
        forwarded = (rows * scales[:, None, :, None]).reshape(channel.shape)
        return whiten(layout.design, received, channel, Covariance(own, forwarded, common))

    def observe_apart(
        self, grids: Array, estimate: Estimate, interference: Interference | None
    ) -> Observation:
        """Each plane is (bursts, antennas, …), and the noise is without what the relays forward."""
        # One turn for all the antennas, or the angles of R would drift along the burst.
        shared = pooled(estimate, self._antennas)
        rotation, strength = (each.repeat(self._antennas, 0) for each in (shared.rotation, shared.strength))
        observation = super().observe(grids, estimate._replace(rotation=rotation, strength=strength))
        observation.noise[:] = estimate.noise[:, None, None]
        self._add_interference(interference, observation.noise)
        return Observation(*map(self._unfold, observation))

    def observe_ideally(self, grids: Array, scalings: Array, fades: Array) -> Observation:
        """`fades` is (bursts, antennas, relays, rows, carriers)."""
        g = fades[..., self._layout.data_columns].reshape(*fades.shape[:3], -1)
        received = self._unfold(self._codewords(grids))
        bursts, antennas, _, width = g.shape
        own = np.ones((bursts, antennas, len(self._groups), width), np.float32)
        covariance = Covariance(own, g * scalings[:, None, :, 1])
        return whiten(self._layout.design, received, g * scalings[:, None, :, 0], covariance)

    def _unfold(self, array: Array) -> Array:
        return array.reshape(-1, self._antennas, *array.shape[1:])
