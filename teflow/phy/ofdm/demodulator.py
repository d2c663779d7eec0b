"""From a burst's samples to its grid: the reverse of `modulator`, with the CFO and SFO taken out."""

import math

import numpy as np

from teflow._jit import Array, aligned_zeros, kernel, lean_kernel
from teflow._jit.fft import FORWARD, Plan, fft_rows, make_plan
from teflow._jit.numerics import fill_phasors, phasor
from teflow._jit.simd import PAIRS, load, store, times_pairs
from teflow.phy.frame import Frame
from teflow.phy.interference.burst import Cleaner, clean_burst, make_cleaner
from teflow.phy.ofdm.spectra import Offsets, move_carriers, rotate, scrambling


class OfdmDemodulator:
    def __init__(self, frame: Frame, phase: int) -> None:
        layout = frame.layout
        self._shape, self._columns = layout.shape[phase], layout.carriers + layout.fft_size // 2
        self._turns = scrambling(layout, phase).conj()
        self._spectra = aligned_zeros(len(self._turns), 2 * layout.fft_size).view(np.complex64)
        self._plan = make_plan(layout.fft_size)
        self._cleaner, self._tells_noise = make_cleaner(frame, phase), frame.defends("cell-noise")

    def __call__(self, samples: Array, starts: Array, offsets: Offsets) -> tuple[Array, list[Array | None]]:
        """The grids (bursts, symbols, carriers) of the bursts that begin at `starts`.

        For each that an interferer disturbed, also the noise power that it added to each cell.
        """
        grids = np.empty((len(starts), *self._shape), np.complex64)
        noise = np.empty((len(starts), *self._turns.shape), np.float32)
        disturbed = np.empty(len(starts), np.bool_)
        work = self._plan, self._turns, self._spectra, self._cleaner
        _demodulate(*work, samples, starts, *offsets, grids, noise, disturbed)
        maps = iter(noise[: np.count_nonzero(disturbed)].take(self._columns, 2, mode="clip"))
        return grids, [next(maps) if hit and self._tells_noise else None for hit in disturbed.tolist()]


@lean_kernel
def _demodulate(
    plan: Plan,
    turns: Array,
    spectra: Array,
    cleaner: Cleaner,
    samples: Array,
    starts: Array,
    cfo: Array,
    skew: Array,
    grids: Array,
    noise: Array,
    disturbed: Array,
) -> None:
    size, prefix, maps = turns.shape[1], cleaner.prefix, 0
    for burst in range(len(starts)):
        cut_windows(samples, starts[burst], prefix, cfo[burst], spectra)
        disturbed[burst] = clean_burst(cleaner, samples, starts[burst], cfo[burst], spectra, noise[maps])
        maps += disturbed[burst]
        fft_rows(plan, spectra, FORWARD)
        drift, step = skew[burst] * (size + prefix), -2 * math.pi * cfo[burst] * (size + prefix)
        rotate(spectra, turns, size**-0.5, -float(prefix // 2), drift, step)
        move_carriers(grids[burst], spectra, False)


@kernel
def cut_windows(samples: Array, start: int, prefix: int, cfo: float, out: Array) -> None:
    """The FFT's input for symbols from `start` on. The carrier's turn from one to the next is left in.

    A window begins mid-prefix, so that echoes may come early as well as late.
    """
    period = out.shape[1] + prefix
    start += prefix - prefix // 2
    mixer = np.empty(out.shape[1], np.complex64)
    # Half a cycle a sample more moves the spectrum's middle to its middle bin.
    fill_phasors(1 + 0j, -phasor(-2 * math.pi * cfo), mixer)
    for symbol in range(len(out)):
        for i in range(0, len(mixer), PAIRS):
            store(
                out,
                (symbol, i),
                times_pairs(load(samples, (start + symbol * period + i,)), load(mixer, (i,))),
            )
