"""A radio that runs faster than the frame with its oscillator aside, so that DC and images miss the band."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from teflow import blocks
from teflow._support.settings import Settings
from teflow.blocks.modem.relaying import at_antennas
from teflow.errors import InputError
from teflow.radio.profile import Role
from teflow.radio.settings import RadioSettings
from teflow.runtime import Block, Composite, Flowgraph, In, Out
from teflow.runtime.block import given_parameters

MAX_OVERSAMPLING = 256
_OFFSET = 0.75  # of the frame's rate: DC is then in the resampler's stopband, and the image beyond it
_FILTER_MARGIN = 1.2


class ConversionSettings(Settings):
    """The key of [radios.NODE] that only a network has."""

    oversampling: Annotated[int, Field(ge=1, le=MAX_OVERSAMPLING)] | None = None
    """The radio's sample rate as a multiple of the network's. By default the profile's best_rates decide."""


@dataclass(frozen=True)
class Conversion:
    """Between the frame's stream and the radio's."""

    oversampling: int = 1
    lo_offset: float = 0.0
    """In hertz."""

    def to_radio(self) -> dict[str, Block]:
        parts: dict[str, Block] = {}
        if self.oversampling > 1:
            parts["interpolator"] = blocks.RationalResampler(interpolation=self.oversampling)
        if self.lo_offset:
            parts["up_shift"] = blocks.FrequencyShift(-self.lo_offset)
        return parts

    def to_frame(self) -> dict[str, Block]:
        parts: dict[str, Block] = {}
        if self.lo_offset:
            parts["down_shift"] = blocks.FrequencyShift(self.lo_offset)
        if self.oversampling > 1:
            parts["decimator"] = blocks.RationalResampler(decimation=self.oversampling)
        return parts


def on_each_antenna(block: Block, antennas: int) -> Block:
    """What does to the samples of every antenna what `block` does to those of one."""
    return block if antennas == 1 else _SideBySide(block, antennas)


class _SideBySide(Composite):
    input = In(lambda self: at_antennas(np.complex64, self.antennas))
    output = Out(lambda self: at_antennas(np.complex64, self.antennas))
    model: Block
    antennas: int

    def build(self, graph: Flowgraph) -> None:
        stack = blocks.Stack(self.antennas)
        for index in range(self.antennas):
            copy = type(self.model)(**given_parameters(self.model))
            graph.connect(self.input, blocks.Pick(index), copy, stack)
        graph.connect(stack, self.output)


def plan_conversion(
    settings: RadioSettings, oversampling: int | None, role: Role
) -> tuple[RadioSettings, Conversion]:
    """From settings at the frame's rate, those of the radio itself and the way between the two."""
    rate, offset = settings.sample_rate, settings.lo_offset
    if offset and (oversampling or 1) == 1 and settings.profile.max_shift:
        return _shifted_in_radio(settings, offset), Conversion()
    settings = settings.model_copy(update={"shifts_back": False}) if settings.shifts_back else settings
    if role == "relay":
        if offset or (oversampling or 1) > 1:
            raise InputError(
                "a relay takes no oversampling, and an lo_offset only on a radio that shifts it back itself,"
                " such as a USRP, since it times its bursts in the radio's own samples"
            )
        return settings, Conversion()
    factor = oversampling or _usual_factor(settings)
    if offset is None:
        offset = min(_OFFSET, factor / 4) * rate if factor > 1 else 0.0
        if not any(
            low <= (settings.frequency or low) + offset <= high for low, high in settings.profile.frequencies
        ):
            offset = -offset
    if (needed := math.ceil(1 + 2 * abs(offset) / rate)) > factor:
        raise InputError(
            f"an lo_offset of {offset / 1e3:g} kHz moves the signal out of the radio's {factor * rate / 1e6:g} MS/s;"
            f" lower it, or set oversampling = {needed}"
        )
    if factor == 1:
        return settings, Conversion()
    width = min(_FILTER_MARGIN * (rate + 2 * abs(offset)), factor * rate)
    changes = {
        "sample_rate": factor * rate,
        "lo_offset": offset,
        "least_bandwidth": settings.least_bandwidth or width,
    }
    return settings.model_copy(update=changes), Conversion(factor, offset)


def _shifted_in_radio(settings: RadioSettings, offset: float) -> RadioSettings:
    """The rate stays, but the analogue filters must reach from the oscillator to the signal."""
    profile, needed = settings.profile, settings.sample_rate + 2 * abs(offset)
    if abs(offset) > settings.max_shift:
        raise InputError(
            f"the {profile.title} takes an lo_offset of {settings.max_shift / 1e3:g} kHz at most, not {offset / 1e3:g}"
        )
    if (settings.bandwidth or needed) < needed:
        raise InputError(
            f"an lo_offset of {offset / 1e3:g} kHz moves the signal out of the analogue filter;"
            f" leave bandwidth out, or raise it to {needed / 1e6:g} MHz"
        )
    width = settings.least_bandwidth or _FILTER_MARGIN * needed
    return settings.model_copy(update={"shifts_back": True, "least_bandwidth": width})


def _usual_factor(settings: RadioSettings) -> int:
    """The least that gives the oscillator room, within the rates that the radio does best."""
    if (best := settings.profile.best_rates) is None:
        return 1
    factor = max(2, math.ceil(best[0] / settings.sample_rate))
    return factor if factor * settings.sample_rate <= best[1] and factor <= MAX_OVERSAMPLING else 1
