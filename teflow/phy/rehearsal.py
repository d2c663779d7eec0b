"""Runs the receivers' kernels on noise, so that none is compiled while a radio waits.

As a program it takes jobs of the form FEC:PART, and so fills the cache for another process.
"""

import gc
import sys
from typing import Any

import numpy as np

from teflow._jit import IS_PLAIN, Array
from teflow._jit.compiling import GC_THRESHOLD
from teflow.phy import detection, excision, survey
from teflow.phy.destination import DestinationChain, Observation, PayloadReader
from teflow.phy.estimation import Estimator
from teflow.phy.frame import Frame
from teflow.phy.ldpc_feedback import iterate, takes_feedback
from teflow.phy.mending import Interference
from teflow.phy.ofdm import Ofdm, Offsets
from teflow.phy.relay import RelayChain


def _noise(*shape: int) -> Array:
    return np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0].copy()


def _disturbed_grid(frame: Frame, phase: int) -> tuple[Array, Interference]:
    grids = _noise(1, *frame.layout.shape[phase])
    return grids, Interference(np.array([0]), np.ones(grids.shape, np.float32))


def _excise(frame: Frame) -> None:
    excisor, sums = excision.make_excisor(frame.layout, 1), survey.make_survey(2 * frame.fft_size)
    excision.excise(excisor, sums, _noise(1), 0, 0)


def _search(frame: Frame) -> None:
    found = detection.Found(np.empty(1, np.int64), np.empty(1), np.empty(1))
    detection.search(_noise(1), 0, 0, detection.make_pattern(frame.layout, 1), found, np.zeros(3, np.int64))


def _demodulate(frame: Frame) -> None:
    Ofdm(frame.layout, 1).demodulate(_noise(1), np.empty(0, np.int64), Offsets(np.empty(0), np.empty(0)))


def _estimate(frame: Frame) -> None:
    relay, (grids, added) = RelayChain(frame, 0), _disturbed_grid(frame, 1)
    relay.screen(grids, estimate := relay.estimate(grids), added)
    relay.forward(relay.hear(grids, estimate), np.ones(1))
    destination, (grids, added) = DestinationChain(frame), _disturbed_grid(frame, 2)
    destination.observe(grids, destination.estimate(grids), added)


def _decide(frame: Frame) -> None:
    design, width = frame.design, frame.label_shape[1]
    noise = np.full((1, design.noise_groups, width), 1e-3, np.float32)  # so that nothing fits, and it refines
    observation = Observation(_noise(1, design.phase2_uses, width), _noise(1, design.relays, width), noise)
    payload = PayloadReader(frame, frame.packets.soft, refines=True)(observation)
    if takes_feedback(frame):
        iterate(frame, *observation)
    frame.packets.decode(payload.labels, payload.llrs)
    frame.headers.decode(_noise(1, *frame.headers.shape).real)


def _mend(frame: Frame) -> None:
    Estimator(frame.layout, 1).mend(*_disturbed_grid(frame, 1))


_DEFENCES = (_estimate, _decide, _mend)
_PARTS = (_excise, _search, _demodulate, *_DEFENCES)
"""In the order in which a run meets them."""


def rehearse_defences(frame: Frame) -> None:
    """What a clean burst does not reach."""
    for part in _DEFENCES:
        part(frame)


def jobs_for(frame: Frame) -> list[str]:
    """From the last on, so that helpers and the run work towards each other."""
    if IS_PLAIN:  # Numba's own cache is not safe when processes write at once
        return []
    return [f"{frame.fec}:{number}" for number in reversed(range(len(_PARTS)))]


if __name__ == "__main__":
    gc.set_threshold(GC_THRESHOLD)
    for job in sys.argv[1:]:
        fec: Any
        fec, number = job.split(":")
        _PARTS[int(number)](Frame(fec=fec))
