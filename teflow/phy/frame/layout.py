"""Where everything sits in a burst's two resource grids, each (symbols, used carriers).

A *row* is one codeword on every data carrier. Header rows come first, then payload rows.

    phase 1   sync | training | rows
    phase 2   sync | training | half of the rows | relay pilots | noise probes | the other rows
"""

import functools
from typing import NamedTuple

import numpy as np

from teflow._jit import Array
from teflow.codes import Design
from teflow.phy.sequences import pseudo_random

SYNC_SYMBOLS = 3
TRAINING_SYMBOLS = 2
PREAMBLE_SYMBOLS = SYNC_SYMBOLS + TRAINING_SYMBOLS
PILOT_REPEATS = 2
DATA_RUN = 12
"""The data carriers between two pilots. Half as many lie beyond the outer ones."""


class KnownCells(NamedTuple):
    """The cells of a grid from which each transmitter's channel can be learnt."""

    tracking_symbols: Array
    """(transmitters, pilot carriers, visits): where each sends on the pilot carriers."""
    tracking_amplitude: float
    training_symbols: Array
    """(transmitters, visits, carriers): where each sends on every carrier."""
    training_values: Array


def qpsk_sequence(name: str, *shape: int) -> Array:
    turns = pseudo_random(name, int(np.prod(shape))).reshape(shape) & 3
    return np.array([1, 1j, -1, -1j], np.complex64)[turns]


class Layout:
    def __init__(
        self,
        design: Design,
        fft_size: int,
        prefix: int,
        header_rows: int,
        payload_rows: int,
        relays: int,
        doppler: float,
        network_id: int | None,
    ) -> None:
        self.doppler, self.network_id = doppler, network_id
        self.relays = relays
        """Those that send pilots. The design has fewer columns if only a chosen one sends data."""
        self.design, self.fft_size, self.prefix = design, fft_size, prefix
        self.header_rows, self.rows = header_rows, header_rows + payload_rows
        edge = 13 * fft_size // 32
        self.carriers = np.concatenate((np.arange(-edge, 0), np.arange(1, edge + 1)))
        """The frequency of each column, in subcarrier spacings."""
        self.spare_carriers = fft_size // 2 - 1 - edge
        """How far the spectrum can move before it meets the band's edge."""
        self.pilot_columns = np.arange(DATA_RUN // 2, 2 * edge, DATA_RUN + 1)
        self.data_columns = np.delete(np.arange(2 * edge), self.pilot_columns)
        self.header_codewords = header_rows * len(self.data_columns)
        self.payload_codewords = payload_rows * len(self.data_columns)
        self.codewords = self.header_codewords + self.payload_codewords

        first = PREAMBLE_SYMBOLS + np.arange(self.rows * design.phase1_uses).reshape(self.rows, -1)
        second = PREAMBLE_SYMBOLS + np.arange(self.rows * design.phase2_uses).reshape(self.rows, -1)
        # In the middle, the pilots are half as far from the furthest codeword as at the start.
        middle = int(second[self.rows // 2, 0])
        self.pilot_symbols = middle + np.arange(PILOT_REPEATS * relays)
        self.probe_symbols = self.pilot_symbols[-1] + 1 + np.arange(design.noise_groups)
        second[self.rows // 2 :] += len(self.pilot_symbols) + len(self.probe_symbols)
        self.code_symbols = {1: first, 2: second}
        """By phase, (rows, uses): the symbol that holds each use of each row."""
        self.shape = {
            phase: (int(symbols[-1, -1]) + 1, 2 * edge) for phase, symbols in self.code_symbols.items()
        }

    @property
    def code_share(self) -> float:
        """The share of both phases' symbols that hold payload codewords."""
        uses = self.design.phase1_uses + self.design.phase2_uses
        return (self.rows - self.header_rows) * uses / (self.shape[1][0] + self.shape[2][0])

    def length(self, phase: int) -> int:
        """Of a burst, in samples."""
        return self.shape[phase][0] * (self.fft_size + self.prefix)

    def row_of_symbol(self, phase: int) -> Array:
        """The row that each symbol belongs to or follows."""
        starts = self.code_symbols[phase][:, 0]
        return np.maximum(np.searchsorted(starts, np.arange(self.shape[phase][0]), "right") - 1, 0)

    @functools.cached_property
    def source_template(self) -> Array:
        """Phase 1 without its codewords."""
        grid = np.zeros(self.shape[1], np.complex64)
        grid[:PREAMBLE_SYMBOLS] = grid[:, self.pilot_columns] = 1
        return grid

    def relay_preamble(self, relay: int) -> Array:
        """Each relay has a sequence of its own, so that the sum cannot cancel on every carrier."""
        return qpsk_sequence(f"relay {relay}", len(self.carriers))

    @functools.cached_property
    def pilot_owner(self) -> Array:
        """For each cell of phase 2, the relay that sends a pilot there, or -1. Relays take turns."""
        relays = self.relays
        turn = np.arange(len(self.carriers))
        turn[self.pilot_columns] = np.arange(len(self.pilot_columns)) * max(
            1, relays // len(self.pilot_columns)
        )
        owner = (np.arange(self.shape[2][0])[:, None] + turn) % relays
        is_pilot = np.zeros(self.shape[2], bool)
        is_pilot[PREAMBLE_SYMBOLS:, self.pilot_columns] = is_pilot[self.pilot_symbols] = True
        return np.where(is_pilot, owner, -1)

    def known_cells(self, phase: int) -> KnownCells:
        return self._source_cells() if phase == 1 else self._relay_cells()

    def _source_cells(self) -> KnownCells:
        symbols, columns = self.shape[1]
        embedded = self.code_symbols[1][:, : self.design.training].ravel()
        training = np.concatenate((np.arange(PREAMBLE_SYMBOLS), embedded))
        values = np.ones((len(training), columns), np.complex64)
        values[PREAMBLE_SYMBOLS:, self.data_columns] = self.design.alpha
        tracking = np.tile(np.arange(symbols), (1, len(self.pilot_columns), 1))
        return KnownCells(tracking, 1.0, np.repeat(training[None, :, None], columns, 2), values[None])

    def _relay_cells(self) -> KnownCells:
        relays, owner = self.relays, self.pilot_owner
        visits = (self.shape[2][0] - PREAMBLE_SYMBOLS) // relays
        tracking = [
            [np.flatnonzero(owner[:, c] == k)[:visits] for c in self.pilot_columns] for k in range(relays)
        ]
        block = owner[self.pilot_symbols]
        training = np.array([self.pilot_symbols[np.nonzero(np.equal(block.T, k))[1]] for k in range(relays)])
        training = training.reshape(relays, -1, PILOT_REPEATS).transpose(0, 2, 1).copy()
        # A relay has one pilot cell in K, and so spends K times the power on it.
        amplitude = relays**0.5
        return KnownCells(
            np.array(tracking), amplitude, training, np.full(training.shape, amplitude, np.complex64)
        )
