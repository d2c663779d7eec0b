"""The destination's processing, on resource grids: one item is one burst."""

from typing import Any

import numpy as np
from pydantic import Field

from teflow.blocks.packets import RELAY_FIGURES, decision_type, llr_type
from teflow.blocks.relaying import ARRIVAL, fade_type, grid_type, interference_on, scaling_type
from teflow.phy.destination import DestinationChain, Observation, PayloadReader, read_headers
from teflow.phy.frame import Frame
from teflow.phy.header import FOREIGN, GOOD
from teflow.runtime import Block, In, Out, Samples

_LEAST_SNR = 1e-6


def _planes(frame: Frame, base: type, count: int) -> np.dtype[Any]:
    return np.dtype((base, (count, frame.layout.codewords)))


def _received_type(block: Any) -> np.dtype[Any]:
    return _planes(block.frame, np.complex64, block.frame.design.phase2_uses)


def _channel_type(block: Any) -> np.dtype[Any]:
    return _planes(block.frame, np.complex64, block.frame.relays)


def _noise_type(block: Any) -> np.dtype[Any]:
    return _planes(block.frame, np.float32, block.frame.design.noise_groups)


def _figures_type(block: Any) -> np.dtype[Any]:
    return np.dtype((np.float32, (len(RELAY_FIGURES), block.frame.relays)))


class _Observer(Block):
    input = In(lambda self: grid_type(self.frame, 2))
    received = Out(_received_type)
    channel = Out(_channel_type)
    noise = Out(_noise_type)
    figures = Out(_figures_type)
    frame: Frame
    forwards_tags = False

    def start(self) -> None:
        self._chain = DestinationChain(self.frame)


class ChannelEstimator(_Observer):
    """Estimate each relay's channel and track its phase, and measure the noise of each block of the code."""

    def work(self, grids: Samples) -> tuple[Samples, ...]:
        interference = interference_on(self.input, len(grids))
        grids = self._chain.estimate.mend(grids, interference)
        estimate = self._chain.estimate(grids)
        figures = np.empty(len(grids), self.figures.dtype)
        symbol_rate = self.frame.sample_rate / self.frame.symbol_length
        figures[:, 0] = 10 * np.log10(estimate.strength / estimate.noise[:, None] + _LEAST_SNR)
        figures[:, 1] = estimate.rotation * (symbol_rate / (2 * np.pi))
        for tick, key, value in self.input.tags:
            if key == ARRIVAL:
                figures[tick - self.input.tick, 1] += value[2] * self.frame.sample_rate
                self.figures.tag(tick, key, value)
        figures[:, 2] = estimate.delay
        figures[:, 3] = np.sqrt(
            estimate.residual / (estimate.strength + _LEAST_SNR * estimate.noise[:, None])
        )
        return (*self._chain.observe(grids, estimate, interference), figures)


class IdealEstimator(_Observer):
    """Take the channels and the noise from the simulation itself, as the paper assumes."""

    scalings = In(lambda self: scaling_type(self.frame), many=True)
    fades = In(lambda self: fade_type(self.frame), many=True)
    inputs_are = "summed"

    def work(self, grids: Samples, *truth: Samples) -> tuple[Samples, ...]:
        relays = self.frame.relays
        observation = self._chain.observe_ideally(
            grids, np.stack(truth[:relays], 1), np.stack(truth[relays:], 1)
        )
        figures = np.zeros(len(grids), self.figures.dtype)
        strength = np.square(observation.channel.view(np.float32)).mean(2) * 2 / self._chain.code_gains**2
        figures[:, 0] = 10 * np.log10(strength + _LEAST_SNR)
        figures[:, 3] = (strength + _LEAST_SNR) ** -0.5
        return (*observation, figures)


class SsdDecoder(Block):
    """Decide each symbol on its own, which for these codes is maximum likelihood.

    A burst whose header does not hold is dropped. LLRs are computed only if `llrs` is connected.
    """

    received = In(_received_type)
    channel = In(_channel_type)
    noise = In(_noise_type)
    figures = In(_figures_type)
    decisions = Out(lambda self: decision_type(self.frame))
    llrs = Out(lambda self: llr_type(self.frame), optional=True)
    frame: Frame
    refine: bool = Field(
        default=True,
        description="Where the decisions fit badly, estimate channel and noise from them and decide again.",
    )
    ratio = None

    def start(self) -> None:
        self._read_payloads = PayloadReader(self.frame, self.llrs.connected, self.refine)
        self._bad_headers = self._foreign = 0

    def work(self, received: Samples, channel: Samples, noise: Samples, figures: Samples) -> Any:
        observation = Observation(received, channel, noise)
        numbers, status = read_headers(self.frame, observation)
        ticks = self.received.tick + np.arange(len(received))
        for tick, key, value in self.figures.tags:
            if key == ARRIVAL:
                ticks[tick - self.figures.tick] = value[0]
        good = np.flatnonzero(status == GOOD)
        if len(good) < len(status):
            self._bad_headers += len(status) - len(good)
            self._foreign += int((status == FOREIGN).sum())
            if not len(good):
                return None
            observation = Observation(received[good], channel[good], noise[good])
            numbers, figures = numbers[good], figures[good]
        payload = self._read_payloads(observation)
        decisions = np.empty(len(good), self.decisions.dtype)
        decisions["number"], decisions["tick"] = numbers, ticks[good]
        decisions["labels"], decisions["payload_evm"] = payload.labels, payload.evm
        for row, name in enumerate(RELAY_FIGURES):
            decisions[name] = figures[:, row]
        return decisions, payload.llrs

    def report(self) -> dict[str, Any]:
        return {
            "bursts": self.decisions.sent,
            "bad_headers": self._bad_headers,
            "foreign_headers": self._foreign,
            "refined": self._read_payloads.refined,
        }
