"""What a relay makes of a burst. It never decides on a symbol."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, kernel, plain
from teflow.codes import relay_gain, relay_process
from teflow.phy.cells import gather, scatter, spread
from teflow.phy.estimation import Estimate, Estimator
from teflow.phy.frame import Frame
from teflow.phy.layout import PREAMBLE_SYMBOLS

_LEVEL_STEP = 10.0


class Heard(NamedTuple):
    """A burst's codewords (bursts, uses, codewords), with the channel of each (bursts, codewords)."""

    codewords: Array
    channel: Array
    noise_sample: Array
    """(bursts, data carriers): noise as the relay heard it, with no signal."""
    sizes: Array
    """(bursts, rows, carriers): the size of the channel."""


class PowerControl:
    """The mean power of the latest bursts.

    Over many bursts, dividing by it is the paper's fixed gain. Over one, every burst leaves at full power.
    """

    def __init__(self, window: int) -> None:
        self._powers: deque[float] = deque(maxlen=window)
        self._noise = 0.0

    def update(self, power: float, noise: float) -> float:
        # A step in the noise floor means that the receiver's gain changed, and the old powers mislead.
        if not self._noise / _LEVEL_STEP < noise < self._noise * _LEVEL_STEP:
            self._powers.clear()
        self._noise = noise
        self._powers.append(power)
        return math.fsum(self._powers) / len(self._powers)


class RelayChain:
    def __init__(self, frame: Frame, relay: int) -> None:
        """`relay` counts from 0."""
        self._layout = layout = frame.layout
        self._design, self._relay = frame.design, relay
        self.code_gain = relay_gain(frame.design, relay, frame.relay_gain)
        self.estimate = Estimator(layout, 1)
        self._row_centres = layout.code_symbols[1][:, frame.design.phase1_uses // 2].copy()
        self._preamble = layout.relay_preamble(relay)
        symbols, columns = np.nonzero(layout.pilot_owner == relay)
        self._pilot_cells = np.stack((symbols, columns, layout.row_of_symbol(2)[symbols]))
        groups = np.unique(frame.design.noise_group[frame.design.active[:, relay]])
        self._probe_symbols = layout.probe_symbols[groups]

    def hear(self, grids: Array, estimate: Estimate) -> Heard:
        """Take the codewords out, free of the channel's turn and drift."""
        gain = estimate.gain[:, 0]
        size = np.abs(gain) + np.float32(1e-12)
        turns = gain.conj() / size
        row_sizes = size[:, self._row_centres]
        channel = spread(self._layout, estimate.response, row_sizes[:, None])[:, 0]
        noise = grids[:, 1] * turns[:, 1, None] - grids[:, 2] * turns[:, 2, None]
        sizes = row_sizes[:, :, None] * np.abs(estimate.response)
        return Heard(gather(self._layout, 1, grids, turns), channel, self._noise_sample(noise), sizes)

    def hear_ideally(self, grids: Array, fades: Array) -> Heard:
        """As `hear`, given the true channel (bursts, rows, carriers)."""
        channel = fades[..., self._layout.data_columns].reshape(len(fades), -1)
        noise = self._noise_sample(grids[:, 1] - grids[:, 2])
        return Heard(gather(self._layout, 1, grids), channel, noise, np.abs(fades))

    def forward(self, heard: Heard, scale: Array) -> Array:
        """Phase-2 grids. `scale` (bursts,) brings what was heard to unit mean power."""
        layout = self._layout
        scale = plain(scale, np.float32)
        gain = scale * np.float32(self.code_gain)
        grids = np.zeros((len(scale), *layout.shape[2]), np.complex64)
        grids[:, :PREAMBLE_SYMBOLS] = self._preamble
        scatter(
            layout, 2, relay_process(self._design, self._relay, heard.codewords, heard.channel, gain), grids
        )
        # Pilots carry |h| and probes carry the relay's noise, so the destination learns |h|·g and R.
        _write_pilots(
            plain(heard.sizes, np.float32),
            scale * np.float32(self._design.relays**0.5),
            self._pilot_cells,
            grids,
        )
        for symbol in self._probe_symbols:
            grids[:, symbol, layout.data_columns] = heard.noise_sample * gain[:, None]
        return grids

    def _noise_sample(self, difference: Array) -> Array:
        return difference[:, self._layout.data_columns] * np.float32(0.5**0.5)


@kernel
def _write_pilots(sizes: Array, amplitude: Array, cells: Array, grids: Array) -> None:
    for burst in range(len(grids)):
        for i in range(cells.shape[1]):
            grids[burst, cells[0, i], cells[1, i]] = amplitude[burst] * sizes[burst, cells[2, i], cells[1, i]]
