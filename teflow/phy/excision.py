"""Takes narrow neighbours out of a stream, before anything looks for bursts in it.

The stream is worked on in place, a *block* of 16 FFT lengths at a time, in three stages:

1. The receiver's own DC and image are undone, so that neither counts as a neighbour.
2. *Lines* stand out in long frames: tones and spurs. Their notch is about a fifth of a subcarrier wide.
3. *Movers* stand out in short frames: chirps, hops and FSK. Theirs is three subcarriers wide, and follows them.

Frames overlap by half, under a Hann window. A bin far above the floor around it is turned down to less than
that floor, and so are its skirts. Where nothing stands out, no sample changes.
"""

from typing import NamedTuple

from teflow._jit import Array, lean_kernel
from teflow._jit.simd import LANES
from teflow.phy.frame.layout import Layout
from teflow.phy.lines import Lines, make_lines, remove_lines
from teflow.phy.mixer import correct_mixer, new_sums
from teflow.phy.movers import Movers, make_movers, remove_movers
from teflow.phy.survey import Survey


class Excisor(NamedTuple):
    mixer_sums: Array
    lines: Lines
    movers: Movers


def block_length(layout: Layout) -> int:
    return LANES * layout.fft_size


def lag(layout: Layout) -> int:
    """How far the finished samples trail the whole blocks that have arrived."""
    return block_length(layout) + layout.fft_size


def make_excisor(layout: Layout, phase: int) -> Excisor:
    return Excisor(new_sums(), make_lines(block_length(layout)), make_movers(layout, phase))


@lean_kernel
def excise(excisor: Excisor, survey: Survey, samples: Array, start: int, blocks: int) -> None:
    """Take in new blocks from samples[start] on. NaN stands for a lost sample, and becomes zero."""
    mixer_sums, lines, movers = excisor
    block, hop = len(lines.carry), len(movers.carry)
    for at in range(start, start + blocks * block, block):
        correct_mixer(samples[at : at + block], mixer_sums)
        remove_lines(lines, survey, samples[at - block : at + block])
        remove_movers(movers, survey, samples[at - block - hop : at], lines.taken)
