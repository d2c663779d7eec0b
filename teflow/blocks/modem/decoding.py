"""The destination's processing, on resource grids: one item is one burst."""

from collections import Counter
from typing import Any

import numpy as np
from pydantic import Field

from teflow.blocks.modem.packets import (
    CODING,
    LLRS,
    RELAY_FIGURES,
    SYMBOL_AXES,
    decision_type,
    joined,
    llr_type,
    runs,
)
from teflow.blocks.modem.relaying import (
    CODEWORD,
    fade_type,
    grid_type,
    interference_on,
    scaling_type,
)
from teflow.blocks.modem.sounding import ARRIVAL, is_wanted, sound, sound_ideally
from teflow.codes import Decisions
from teflow.codes.tiles import shaped
from teflow.errors import InputError
from teflow.phy.antennas.chain import as_bursts, by_antenna, make_chain, pooled
from teflow.phy.antennas.stacking import whitened
from teflow.phy.destination import Observation, PayloadReader, header_llrs, payload_of
from teflow.phy.estimation.estimator import Estimate
from teflow.phy.frame import Frame
from teflow.phy.frame.header import CODINGS, FOREIGN, GOOD
from teflow.phy.interference import Interference
from teflow.runtime import Block, In, MessageOut, Out, Samples

LEAST_SNR = 1e-6


def _planes(frame: Frame, base: type, count: int) -> np.dtype[Any]:
    return np.dtype((base, (count, frame.layout.codewords)))


def received_type(block: Any) -> np.dtype[Any]:
    return _planes(block.frame, np.complex64, whitened(block.frame).design.phase2_uses)


def channel_type(block: Any) -> np.dtype[Any]:
    return _planes(block.frame, np.complex64, whitened(block.frame).design.relays)


def noise_type(block: Any) -> np.dtype[Any]:
    return _planes(block.frame, np.float32, whitened(block.frame).design.noise_groups)


def figures_type(block: Any) -> np.dtype[Any]:
    return np.dtype((np.float32, (len(RELAY_FIGURES), block.frame.relays)))


class AntennaSnr:
    """Each antenna's mean SNR, of all senders together. It shows one that is not plugged in."""

    def __init__(self, antennas: int) -> None:
        self._sums, self._bursts = np.zeros(antennas), 0

    def add(self, estimate: Estimate) -> None:
        if len(self._sums) > 1:
            for snr in (estimate.strength.sum(1) / estimate.noise).reshape(-1, len(self._sums)):
                if np.isfinite(snr).all():
                    self._sums, self._bursts = self._sums + snr, self._bursts + 1

    def report(self) -> dict[str, Any]:
        if not self._bursts:
            return {}
        return {"antenna_snr_db": (10 * np.log10(self._sums / self._bursts + LEAST_SNR)).tolist()}


class Observer(Block):
    """Gives a decoder the model y = X·F + noise of each burst, and each relay's figures.

    With several antennas the model is whitened, and has the slots, relays and groups of one antenna after another.
    `sounding` posts what it measured, for a trace.
    """

    input = In(lambda self: grid_type(self.frame, 2, self.frame.antennas))
    received = Out(received_type, axes=("burst", "slot", CODEWORD + ", the header's first"))
    channel = Out(channel_type, axes=("burst", "relay", CODEWORD + ", the header's first"))
    noise = Out(noise_type, axes=("burst", "group of slots", CODEWORD + ", the header's first"))
    figures = Out(figures_type, axes=("burst", ", ".join(RELAY_FIGURES), "relay"))
    sounding = MessageOut()
    frame: Frame = Field(description="The network's frame.")
    forwards_tags = False

    def start(self) -> None:
        self._chain = make_chain(self.frame)
        self._antenna_snr = AntennaSnr(self.frame.antennas)

    def _sound(self, estimates: list[Estimate]) -> None:
        if is_wanted(self.sounding):
            self.sounding.post(sound(self.frame, self.input, estimates))

    def _figures(self, estimate: Estimate) -> Samples:
        self._antenna_snr.add(estimate)
        estimate = pooled(estimate, self.frame.antennas)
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

    role = "estimator"

    def report(self) -> dict[str, Any]:
        return self._chain.estimate.report() | self._antenna_snr.report()

    def work(self, grids: Samples) -> tuple[Samples, ...]:
        grids, estimate, interference = self._estimate(grids)
        return (*self._chain.observe(grids, estimate, interference), self._figures(estimate))

    def _estimate(self, grids: Samples) -> tuple[Samples, Estimate, Interference | None]:
        interference = interference_on(self.input, len(grids))
        grids, estimate = self._chain.estimate(as_bursts(grids), interference)
        self._sound(by_antenna(estimate, self.frame.antennas))
        return grids, estimate, interference


class IdealEstimator(Observer):
    """Take the channels and the noise from the simulation itself, as the paper assumes."""

    scalings = In(lambda self: scaling_type(self.frame), many=True)
    fades = In(lambda self: fade_type(self.frame, self.frame.antennas), many=True)
    inputs_are = "summed"

    def work(self, grids: Samples, *truth: Samples) -> tuple[Samples, ...]:
        relays = self.frame.relays
        scalings, fades = np.stack(truth[:relays], 1), np.stack(truth[relays:], -3)
        observation = self._chain.observe_ideally(as_bursts(grids), scalings, fades)
        fades = fades.reshape(len(fades), -1, *fades.shape[-3:])
        if is_wanted(self.sounding):
            self.sounding.post(sound_ideally(self.input, fades))
        figures = np.zeros(len(grids), self.figures.dtype)
        channel = observation.channel[:, None]
        if self.frame.antennas > 1:  # as it was before whitening
            g = fades.take(self.frame.layout.data_columns, -1).reshape(*fades.shape[:3], -1)
            channel = g * scalings[:, None, :, 0]
        strength = np.square(channel.view(np.float32)).mean(3).mean(1) * 2 / self._chain.code_gains**2
        figures[:, 0] = 10 * np.log10(strength + LEAST_SNR)
        figures[:, 3] = (strength + LEAST_SNR) ** -0.5
        return (*observation, figures)


class PayloadReaders(dict[str, PayloadReader]):
    """A reader for each coding that has been met, and how often each of the others was `refused`, by reason."""

    def __init__(self, frame: Frame, soft: bool, refines: bool) -> None:
        self[frame.coding] = PayloadReader(frame, soft, refines)
        self._frame, self._refines = frame, refines
        self._reasons: dict[str, str] = {}
        self.refused = Counter[str]()

    def takes(self, coding: str) -> bool:
        if coding not in self and coding not in self._reasons:
            try:
                frame = self._frame.coded(coding)
                self[coding] = PayloadReader(frame, frame.packets.soft, self._refines)
            except InputError as error:
                self._reasons[coding] = (
                    str(error) if coding in CODINGS else f"{coding} is unknown; upgrade teflow"
                )
        if coding in self._reasons:
            self.refused[self._reasons[coding]] += 1
        return coding in self


class SsdDecoder(Block):
    """Decide at maximum likelihood: each symbol on its own, or each group of symbols that the code mixes.

    A burst whose header does not hold is dropped, and its tick posted on `dropped`.
    `llrs`, and the equalised `symbols`, are computed only if connected.
    With an LDPC code, the `llrs` of a marginal burst include what the code says of its bits.
    A burst whose header names another coding than the frame's has a "coding" tag, and its LLRs in an "llrs" tag.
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
    dropped = MessageOut()
    frame: Frame = Field(description="The network's frame.")
    refine: bool = Field(
        default=True,
        description="Where the decisions fit badly, estimate channel and noise from them and decide again.",
    )
    ratio = None
    role = "decoder"
    hook = "decide"

    def start(self) -> None:
        self._seen = whitened(self.frame)
        self._readers = PayloadReaders(self._seen, self.llrs.connected, self.refine)
        self._bad_headers = self._foreign = 0

    def work(self, received: Samples, channel: Samples, noise: Samples, figures: Samples) -> Any:
        observation = Observation(received, channel, noise)
        numbers, status, codings = self.frame.headers.read(header_llrs(self._seen, observation))
        ticks = self.received.tick + np.arange(len(received))
        for tick, key, value in self.figures.tags:
            if key == ARRIVAL:
                ticks[tick - self.figures.tick] = value[0]
        good = [
            i for i, each in enumerate(status.tolist()) if each == GOOD and self._readers.takes(codings[i])
        ]
        if len(good) < len(status):
            self._bad_headers += int((status != GOOD).sum())
            self._foreign += int((status == FOREIGN).sum())
            self.dropped.post(np.delete(ticks, good))
            if not good:
                return None
            observation = Observation(received[good], channel[good], noise[good])
            numbers, figures, ticks, codings = (
                numbers[good],
                figures[good],
                ticks[good],
                [codings[i] for i in good],
            )
        equalised = (
            np.full((len(good), *self.frame.label_shape), np.nan, np.complex64)
            if self.symbols.connected
            else None
        )
        decisions, llrs = np.empty(len(good), self.decisions.dtype), []
        for coding, run in runs(codings):
            self._equalised = None if equalised is None else equalised[run]
            payload = self._read(coding, Observation(*(plane[run] for plane in observation)), run)
            decisions["labels"][run], decisions["payload_evm"][run] = payload.labels, payload.evm
            llrs += [] if payload.llrs is None else [payload.llrs]
        if equalised is not None:
            self.symbols.send(equalised)
        decisions["number"], decisions["tick"] = numbers, ticks
        for row, name in enumerate(RELAY_FIGURES):
            decisions[name] = figures[:, row]
        return decisions, joined(llrs) if self.llrs.connected else None

    def _read(self, coding: str, observation: Observation, run: slice) -> Decisions:
        bursts = len(observation.received)
        if coding == self.frame.coding:
            if getattr(self.decide, "__func__", None) is SsdDecoder.decide:  # it needs no copy, and no check
                return self._readers[coding](observation, self._equalised)
            return self._complete(self.decide(*payload_of(self.frame, observation)), bursts)
        payload = self._readers[coding](observation, self._equalised)
        for burst in range(bursts):
            self.decisions.tag(tick := self.decisions.tick + run.start + burst, CODING, coding)
            if payload.llrs is not None:
                self.decisions.tag(tick, LLRS, payload.llrs[burst])
        return payload._replace(llrs=np.zeros(bursts, self.llrs.dtype))

    def decide(self, received: Samples, channel: Samples, noise: Samples) -> Decisions | Samples:
        """Override this to decide the payload in your own way. A function that replaces the block takes its place.

        Return the labels (bursts, symbols, codewords), or `Decisions` with LLRs. The model is y = X·F + noise.
        With several antennas it is whitened, and the middle axes hold those of one antenna after another.

        Args:
            received: y, as (bursts, slots, codewords).
            channel: F, as (bursts, relays, codewords).
            noise: Its variance, as (bursts, groups of slots, codewords).
        """
        return self._readers[self.frame.coding](Observation(received, channel, noise), self._equalised)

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
            "refused_codings": dict(self._readers.refused),
            "other_codings": list(self._readers)[1:],
            "refined": sum(each.refined for each in self._readers.values()),
        }
