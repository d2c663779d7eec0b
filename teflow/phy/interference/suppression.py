"""Takes narrow interferers out of a stream, in place, a *block* of 16 N samples at a time.

The receiver's own DC and image go first, so that neither counts as an interferer. Then tones go, and then what moves.
"""

from typing import NamedTuple

from teflow._jit import Array, lean_kernel
from teflow._jit.simd import LANES
from teflow.phy.frame import Frame
from teflow.phy.frame.layout import Layout
from teflow.phy.interference.dc_iq import MixerSums, correct_dc_and_iq, new_sums, subtract_dc_and_image
from teflow.phy.interference.excision import Excisor, excise, make_excisor
from teflow.phy.interference.notch import Notches, make_notches, notch_tones
from teflow.phy.interference.own_pilots import pilot_bins
from teflow.phy.interference.survey import Survey


class Suppressor(NamedTuple):
    dc_iq_sums: MixerSums
    notches: Notches
    excisor: Excisor
    corrects_dc_and_iq: bool
    notches_tones: bool
    excises: bool


def block_length(layout: Layout) -> int:
    return LANES * layout.fft_size


def lag(layout: Layout) -> int:
    """How far the finished samples trail the whole blocks that have arrived."""
    return block_length(layout) + layout.fft_size


def longest_wait(layout: Layout) -> int:
    """The most samples that must follow one before it is finished."""
    return block_length(layout) + lag(layout)


def make_suppressor(frame: Frame, phase: int) -> Suppressor:
    layout = frame.layout
    stages = new_sums(), make_notches(block_length(layout), pilot_bins(layout)), make_excisor(layout, phase)
    return Suppressor(*stages, frame.defends("dc-iq"), frame.defends("notch"), frame.defends("excision"))


@lean_kernel
def suppress(suppressor: Suppressor, survey: Survey, samples: Array, start: int, blocks: int) -> None:
    """Take in new blocks from samples[start] on. NaN stands for a lost sample, and becomes zero."""
    notches, excisor = suppressor.notches, suppressor.excisor
    block, hop = len(notches.transform.carry), len(excisor.transform.carry)
    for at in range(start, start + blocks * block, block):
        if suppressor.corrects_dc_and_iq:
            correct_dc_and_iq(samples[at : at + block], suppressor.dc_iq_sums)
        else:
            subtract_dc_and_image(samples[at : at + block], 0j, 0j)
        if suppressor.notches_tones:
            notch_tones(notches, survey, samples[at - block : at + block])
        excise(excisor, survey, samples[at - block - hop : at], notches.tones, suppressor.excises)
