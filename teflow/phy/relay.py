"""A relay's chain, from the grid that it heard to the grid that it sends. It never decides on a symbol.

`RelayChain.listen` estimates the channel h and takes the codewords r out. `RelayChain.forward` sends

    t = gain·(A·r̃ + B·r̃*)        r̃ = r·h*/|h|

where A and B are the relay's matrices in the code, and adds its preamble, pilots and noise probes.
"""

import math
from collections import deque
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from teflow._jit import Array, contiguous, kernel, lean_kernel
from teflow._jit.numerics import TINY, power
from teflow.codes import relay_gain, relay_process
from teflow.codes.tiles import shaped
from teflow.phy.estimation.estimator import Estimate, Estimator
from teflow.phy.frame import Frame
from teflow.phy.frame.cells import fill_channel, gather, scatter
from teflow.phy.frame.layout import PREAMBLE_SYMBOLS
from teflow.phy.interference import Interference

_LEVEL_STEP = 10.0
"""The estimate of the noise never strays so far by chance."""
_FALL, _FALL_BURSTS = 4.0, 8
"""Fast Rayleigh fading leaves the mean of so many bursts that far below its own about once in a thousand."""


class Heard(NamedTuple):
    """A burst's codewords (bursts, uses, codewords), with the channel of each (bursts, codewords)."""

    codewords: Array
    channel: Array
    noise_sample: Array
    """(bursts, data carriers): noise as the relay heard it, with no signal."""
    sizes: Array
    """(bursts, rows, carriers): the size of the channel."""


class Listening(NamedTuple):
    """What a receiver makes of phase-1 grids. With ideal CSI there is no estimate."""

    heard: Heard
    estimate: Estimate | None
    interference: Interference | None


class PowerControl:
    """The mean power of the latest bursts.

    Over many bursts, dividing by it is the paper's fixed gain. Over one, every burst leaves at full power.
    If it `follows_falls`, it forgets what came before a lasting fall, which would otherwise weaken both hops.
    """

    def __init__(self, window: int, follows_falls: bool = False) -> None:
        self._powers: deque[float] = deque(maxlen=window)
        self._noise, self._follows_falls = 0.0, follows_falls

    def update(self, power: float, noise: float) -> float:
        # A step in the noise floor means that the receiver's gain changed, and the old powers mislead.
        if not self._noise / _LEVEL_STEP < noise < self._noise * _LEVEL_STEP:
            self._powers.clear()
        self._noise = noise
        self._powers.append(power)
        if self._follows_falls and _FALL * _mean(latest := list(self._powers)[-_FALL_BURSTS:]) < _mean(
            self._powers
        ):
            self._powers = deque(latest, self._powers.maxlen)
        return _mean(self._powers)


def _mean(powers: Collection[float]) -> float:
    return math.fsum(powers) / len(powers)


class _Places(NamedTuple):
    """Where things are in the two grids."""

    columns: Array
    heard_symbols: Array
    sent_symbols: Array
    preamble: Array
    pilots: Array
    """(3, cells): the symbol, the column and the row of each of this relay's pilots."""
    probe_symbols: Array


class RelayChain:
    def __init__(self, frame: Frame, relay: int) -> None:
        """`relay` counts from 0."""
        self._layout = layout = frame.layout
        self._design, self._relay = frame.design, relay % frame.design.relays
        self.code_gain = relay_gain(frame.design, self._relay, frame.relay_gain)
        self.estimate = Estimator(frame, 1)
        symbols, columns = np.nonzero(layout.pilot_owner == relay)
        groups = np.unique(frame.design.noise_group[frame.design.active[:, self._relay]])
        self._places = _Places(
            layout.data_columns,
            layout.code_symbols[1],
            layout.code_symbols[2],
            layout.relay_preamble(relay),
            np.stack((symbols, columns, layout.row_of_symbol(2)[symbols])),
            layout.probe_symbols[groups],
        )

    def listen(self, grids: Array, interference: Interference | None) -> Listening:
        """Take the codewords out of `grids` (bursts, symbols, carriers), free of the channel's turn and drift."""
        grids, estimate = self.estimate(grids, interference)
        heard = self._hear(grids, estimate.response, estimate.gain)
        for (burst, _), channel in estimate.each_changing():
            self._hear_changing(grids[burst], channel, Heard(*(each[burst] for each in heard)))
        return Listening(heard, estimate, interference)

    def hear_ideally(self, grids: Array, fades: Array) -> Heard:
        """As `listen`, given the true channel (bursts, rows, carriers)."""
        ones = (np.ones((len(grids), 1, size), np.complex64) for size in grids.shape[:0:-1])
        channel = fades[..., self._layout.data_columns].reshape(len(fades), -1)
        return self._hear(grids, *ones)._replace(channel=channel, sizes=np.abs(fades))

    def forward(self, heard: Heard, scale: Array, process: Callable[[Array], Array] | None = None) -> Array:
        """Phase-2 grids. `scale` (bursts,) brings what was heard to unit mean power.

        `process` has the last word on the codewords.
        """
        gain = (scale * self.code_gain).astype(np.float32)
        codewords = relay_process(self._design, self._relay, heard.codewords, heard.channel, gain)
        if process:
            codewords = shaped("what process returns", process(codewords), np.complex64, *codewords.shape)
        grids = np.zeros((len(gain), *self._layout.shape[2]), np.complex64)
        pilot_share = self._layout.relays**0.5 / self.code_gain
        _assemble(codewords, heard.sizes, heard.noise_sample, gain, pilot_share, self._places, grids)
        return grids

    def _hear_changing(self, grid: Array, channel: Array, heard: Heard) -> None:
        """Fill in one burst again, given the `channel` of every cell. Each codeword is left with its mean size."""
        symbols, columns, sizes = self._places.heard_symbols, self._places.columns, np.abs(channel)
        upright = grid * channel.conj() / (sizes + TINY)
        heard.codewords[:] = upright[symbols.T][..., columns].reshape(heard.codewords.shape)
        heard.sizes[:] = sizes[symbols].mean(1)
        heard.channel[:] = heard.sizes[:, columns].ravel()
        heard.noise_sample[:] = (upright[1] - sizes[1] - upright[2] + sizes[2])[columns] * 0.5**0.5

    def _hear(self, grids: Array, response: Array, gain: Array) -> Heard:
        bursts, layout = len(grids), self._layout
        heard = Heard(
            np.empty((bursts, self._design.phase1_uses, layout.codewords), np.complex64),
            np.empty((bursts, layout.codewords), np.complex64),
            np.empty((bursts, len(layout.data_columns)), np.complex64),
            np.empty((bursts, layout.rows, grids.shape[2]), np.float32),
        )
        _take_apart(contiguous(grids, np.complex64), response, gain, self._places, heard)
        return heard


@kernel
def _take_apart(grids: Array, response: Array, gain: Array, places: _Places, heard: Heard) -> None:
    symbols, columns = places.heard_symbols, places.columns
    turns, row_sizes = np.empty(grids.shape[1], np.complex64), np.empty(len(symbols), np.complex64)
    for burst in range(len(grids)):
        grid, drift = grids[burst], gain[burst, 0]
        for symbol in range(len(turns)):
            turns[symbol] = drift[symbol].conjugate() * (1 / math.sqrt(power(drift[symbol]) + TINY))
        for row in range(len(symbols)):
            row_sizes[row] = math.sqrt(power(drift[symbols[row, symbols.shape[1] // 2]]))
        for column in range(grid.shape[1]):
            size = np.float32(math.sqrt(power(response[burst, 0, column])))
            for row in range(len(symbols)):
                heard.sizes[burst, row, column] = size * row_sizes[row].real
        gather(grid, turns, symbols, columns, heard.codewords[burst])
        fill_channel(response[burst, 0], row_sizes, columns, heard.channel[burst])
        for i in range(len(columns)):  # two sync symbols differ by noise alone
            difference = grid[1, columns[i]] * turns[1] - grid[2, columns[i]] * turns[2]
            heard.noise_sample[burst, i] = difference * 0.5**0.5


@lean_kernel
def _assemble(
    codewords: Array,
    sizes: Array,
    noise: Array,
    gain: Array,
    pilot_share: float,
    places: _Places,
    grids: Array,
) -> None:
    """Pilots carry |h| and probes carry the relay's noise, so that the destination learns |h|·g and R."""
    for burst in range(len(grids)):
        grid = grids[burst]
        for symbol in range(PREAMBLE_SYMBOLS):
            for column in range(grid.shape[1]):
                grid[symbol, column] = places.preamble[column]
        scatter(codewords[burst], places.sent_symbols, places.columns, grid)
        for i in range(places.pilots.shape[1]):
            symbol, column, row = places.pilots[0, i], places.pilots[1, i], places.pilots[2, i]
            grid[symbol, column] = pilot_share * gain[burst] * sizes[burst, row, column]
        for symbol in places.probe_symbols:
            for i in range(len(places.columns)):
                grid[symbol, places.columns[i]] = gain[burst] * noise[burst, i]
