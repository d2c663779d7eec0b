"""Where everything sits in a burst's two resource grids, each (symbols, used carriers).

A *row* is one codeword on every data carrier. Header rows come first, then payload rows.

    phase 1   sync | training | rows
    phase 2   sync | training | half of the rows | relay pilots | noise probes | the other rows

A frame for fast fading has training along the burst too: its rows are split into groups, with a training symbol after
each in phase 1. In phase 2, the relay pilots come before the first group and after each, and the probes stay in the
middle.
"""

import functools
import math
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
_TRAINING_CYCLES, _NYQUIST_CYCLES = 0.16, 0.25
"""Of the fastest Doppler, from one training to the next. The relayed channel holds the Doppler of two hops, so
Nyquist's limit is a quarter. The rest is an empirical margin."""
_MOST_CYCLES_IN_BURST = 2.2
"""Along its rows. The basis of the receivers' fit grows with these, and its work as their cube."""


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
        """`doppler` is the fastest that the frame must follow, in cycles per symbol."""
        self.network_id = network_id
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

        if doppler:
            edges = np.linspace(0, self.rows, self._row_groups(doppler) + 1).round().astype(int).tolist()
            training, pilots = dict.fromkeys(edges[1:], 1), dict.fromkeys(edges, relays)
        else:  # in the middle, the pilots are half as far from the furthest codeword as at the start
            training, pilots = {}, {self.rows // 2: PILOT_REPEATS * relays}
        first, (self.training_symbols,) = self._place(design.phase1_uses, training)
        second, (self.pilot_symbols, self.probe_symbols) = self._place(
            design.phase2_uses, pilots, {self.rows // 2: design.noise_groups}
        )
        self.code_symbols = {1: first, 2: second}
        """By phase, (rows, uses): the symbol that holds each use of each row."""
        extra = len(self.training_symbols), len(self.pilot_symbols) + len(self.probe_symbols)
        self.shape = {
            phase: (PREAMBLE_SYMBOLS + symbols.size + extra[phase - 1], 2 * edge)
            for phase, symbols in self.code_symbols.items()
        }

    @property
    def fastest_doppler(self) -> float:
        """In cycles per symbol: what training after every row can follow, and what the burst's length allows."""
        uses = max(self.design.phase1_uses, self.design.phase2_uses)
        return min(_NYQUIST_CYCLES / (uses + self.relays), _MOST_CYCLES_IN_BURST / (self.rows * uses))

    def _row_groups(self, doppler: float) -> int:
        uses = max(self.design.phase1_uses, self.design.phase2_uses)
        rows_apart = max((_TRAINING_CYCLES / doppler - self.relays) / uses, 1)
        return max(PILOT_REPEATS, math.ceil(self.rows / rows_apart))

    def _place(self, uses: int, *inserts: dict[int, int]) -> tuple[Array, list[Array]]:
        """The symbols (rows, uses) of the rows, and those of each insert, which says how many go before which row."""
        kinds = [-1] * PREAMBLE_SYMBOLS
        for row in range(self.rows + 1):
            for kind, insert in enumerate(inserts, 1):
                kinds += [kind] * insert.get(row, 0)
            kinds += [0] * (uses if row < self.rows else 0)
        rows, *others = (np.flatnonzero(np.equal(kinds, kind)) for kind in range(len(inserts) + 1))
        return rows.reshape(self.rows, uses), others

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
        grid[:PREAMBLE_SYMBOLS] = grid[self.training_symbols] = grid[:, self.pilot_columns] = 1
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

    def known_grid(self, phase: int) -> tuple[Array, Array]:
        """For each cell (symbols, carriers): which transmitter sends a known value there, or -1; and that value."""
        known = self.known_cells(phase)
        senders = np.arange(len(known.tracking_symbols))[:, None, None]
        owners, values = np.full(self.shape[phase], -1), np.zeros(self.shape[phase], np.complex64)
        tracking = known.tracking_symbols, self.pilot_columns[:, None]
        training = known.training_symbols, np.arange(len(self.carriers))
        owners[tracking] = owners[training] = senders
        values[tracking], values[training] = known.tracking_amplitude, known.training_values
        return owners, values

    def _source_cells(self) -> KnownCells:
        symbols, columns = self.shape[1]
        embedded = self.code_symbols[1][:, : self.design.training].ravel()
        training = np.concatenate((np.arange(PREAMBLE_SYMBOLS), self.training_symbols, embedded))
        values = np.ones((len(training), columns), np.complex64)
        values[len(training) - len(embedded) :, self.data_columns] = self.design.alpha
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
        training = training.reshape(relays, len(self.carriers), -1).transpose(0, 2, 1).copy()
        # A relay has one pilot cell in K, and so spends K times the power on it.
        amplitude = relays**0.5
        return KnownCells(
            np.array(tracking), amplitude, training, np.full(training.shape, amplitude, np.complex64)
        )
