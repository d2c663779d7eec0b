"""The destination's processing, on resource grids: one item is one burst."""

from typing import Any

import numpy as np
from pydantic import Field

from teflow.blocks.modem.packets import RELAY_FIGURES, SYMBOL_AXES, decision_type, llr_type
from teflow.blocks.modem.relaying import (
    ARRIVAL,
    CODEWORD,
    fade_type,
    grid_type,
    interference_on,
    scaling_type,
)
from teflow.codes import Decisions
from teflow.codes.tiles import shaped
from teflow.errors import InputError
from teflow.phy.destination import DestinationChain, Observation, PayloadReader, payload_of, read_headers
from teflow.phy.estimation.estimator import Estimate
from teflow.phy.frame import Frame
from teflow.phy.frame.header import FOREIGN, GOOD
from teflow.runtime import Block, In, Out, Samples

LEAST_SNR = 1e-6


def _planes(frame: Frame, base: type, count: int) -> np.dtype[Any]:
    return np.dtype((base, (count, frame.layout.codewords)))


def received_type(block: Any) -> np.dtype[Any]:
    return _planes(block.frame, np.complex64, block.frame.design.phase2_uses)


def channel_type(block: Any) -> np.dtype[Any]:
    return _planes(block.frame, np.complex64, block.frame.design.relays)


def noise_type(block: Any) -> np.dtype[Any]:
    return _planes(block.frame, np.float32, block.frame.design.noise_groups)


def figures_type(block: Any) -> np.dtype[Any]:
    return np.dtype((np.float32, (len(RELAY_FIGURES), block.frame.relays)))


class Observer(Block):
    """Gives a decoder the model y = X·F + noise of each burst, and each relay's figures."""

    input = In(lambda self: grid_type(self.frame, 2))
    received = Out(received_type, axes=("burst", "slot", CODEWORD + ", the header's first"))
    channel = Out(channel_type, axes=("burst", "relay", CODEWORD + ", the header's first"))
    noise = Out(noise_type, axes=("burst", "group of slots", CODEWORD + ", the header's first"))
    figures = Out(figures_type, axes=("burst", ", ".join(RELAY_FIGURES), "relay"))
    frame: Frame = Field(description="The network's frame.")
    forwards_tags = False

    def start(self) -> None:
        self._chain = DestinationChain(self.frame)

    def _figures(self, estimate: Estimate) -> Samples:
        figures = np.empty(len(estimate.noise), self.figures.dtype)
        symbol_rate = self.frame.sample_rate / self.frame.symbol_length
        figures[:, 0] = 10 * np.log10(estimate.strength / estimate.noise[:, None] + LEAST_SNR)
        carriers = np.zeros((len(figures), 1))
        for tick, key, value in self.input.tags:
            if key == ARRIVAL:
                carriers[tick - self.input.tick, 0] = value[2] * self.frame.sample_rate
                self.figures.tag(tick, key, value)
        figures[:, 1] = estimate.rotation * (symbol_rate / (2 * np.pi)) + carriers
        figures[:, 2] = estimate.delay
        figures[:, 3] = np.sqrt(estimate.residual / (estimate.strength + LEAST_SNR * estimate.noise[:, None]))
        return figures


class ChannelEstimator(Observer):
    """Estimate each relay's channel and track its phase, and measure the noise of each block of the code."""

    def work(self, grids: Samples) -> tuple[Samples, ...]:
        interference = interference_on(self.input, len(grids))
        grids, estimate = self._chain.estimate(grids, interference)
        return (*self._chain.observe(grids, estimate, interference), self._figures(estimate))


class IdealEstimator(Observer):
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
        figures[:, 0] = 10 * np.log10(strength + LEAST_SNR)
        figures[:, 3] = (strength + LEAST_SNR) ** -0.5
        return (*observation, figures)


class SsdDecoder(Block):
    """Decide at maximum likelihood: each symbol on its own, or each group of symbols that the code mixes.

    A burst whose header does not hold is dropped. `llrs`, and the equalised `symbols`, are computed only if connected.
    With an LDPC code, the `llrs` of a marginal burst include what the code says of its bits.
    """

    received = In(received_type)
    channel = In(channel_type)
    noise = In(noise_type)
    figures = In(figures_type)
    decisions = Out(lambda self: decision_type(self.frame), axes=("burst",))
    llrs = Out(
        lambda self: llr_type(self.frame), optional=True, axes=(*SYMBOL_AXES[:2], "bit", SYMBOL_AXES[2])
    )
    symbols = Out(lambda self: (np.complex64, self.frame.label_shape), optional=True, axes=SYMBOL_AXES)
    frame: Frame = Field(description="The network's frame.")
    refine: bool = Field(
        default=True,
        description="Where the decisions fit badly, estimate channel and noise from them and decide again.",
    )
    ratio = None
    role = "decoder"
    hook = "decide"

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
        self._equalised = (
            np.full((len(good), *self.frame.label_shape), np.nan, np.complex64)
            if self.symbols.connected
            else None
        )
        if getattr(self.decide, "__func__", None) is SsdDecoder.decide:  # it needs no copy, and no check
            payload = self._read_payloads(observation, self._equalised)
        else:
            payload = self._complete(self.decide(*payload_of(self.frame, observation)), len(good))
        if self._equalised is not None:
            self.symbols.send(self._equalised)
        decisions = np.empty(len(good), self.decisions.dtype)
        decisions["number"], decisions["tick"] = numbers, ticks[good]
        decisions["labels"], decisions["payload_evm"] = payload.labels, payload.evm
        for row, name in enumerate(RELAY_FIGURES):
            decisions[name] = figures[:, row]
        return decisions, payload.llrs

    def decide(self, received: Samples, channel: Samples, noise: Samples) -> Decisions | Samples:
        """Override this to decide the payload in your own way. A function that replaces the block takes its place.

        Return the labels (bursts, symbols, codewords), or `Decisions` with LLRs. The model is y = X·F + noise.

        Args:
            received: y, as (bursts, slots, codewords).
            channel: F, as (bursts, relays, codewords).
            noise: Its variance, as (bursts, groups of slots, codewords).
        """
        return self._read_payloads(Observation(received, channel, noise), self._equalised)

    def _complete(self, decided: Decisions | Samples, bursts: int) -> Decisions:
        """Labels alone give every bit the same confidence."""
        labels, llrs, evm = (
            decided if isinstance(decided, tuple) else (decided, None, np.full(bursts, np.nan))
        )
        bits = self.frame.payload_constellation.bits
        if np.asarray(labels).dtype.kind not in "iu" or not 0 <= np.min(labels) <= np.max(labels) < 1 << bits:
            raise InputError(f"decide must return labels: whole numbers from 0 to {(1 << bits) - 1}")
        labels = shaped("what decide returns", labels, np.uint8, bursts, *self.frame.label_shape)
        if llrs is None and self.llrs.connected:
            llrs = np.where(
                labels[:, :, None] >> np.arange(bits)[::-1, None] & 1, np.float32(-3), np.float32(3)
            )
        return Decisions(labels, llrs, evm)

    def report(self) -> dict[str, Any]:
        return {
            "bursts": self.decisions.sent,
            "bad_headers": self._bad_headers,
            "foreign_headers": self._foreign,
            "refined": self._read_payloads.refined,
        }
