"""The faults of one node's radio, as chains of blocks. A radio without a fault has no block for it."""

import math
from dataclasses import dataclass

from teflow import blocks
from teflow.channel.frontend import imbalance_for
from teflow.channel.random import stream_key, uniforms
from teflow.network.channel_settings import ChannelSettings, NodeSettings
from teflow.network.settings import NetworkSettings
from teflow.runtime import Block


@dataclass(frozen=True)
class Oscillator:
    """A node's clock: at true time τ, in nominal samples, it shows epoch + (τ + phase)·(1 + ppm/10⁶)."""

    ppm: float
    epoch: int
    phase: float


@dataclass(frozen=True)
class FrontEnd:
    node: str
    network: NetworkSettings
    channel: ChannelSettings
    clock: Oscillator
    seed: int

    @property
    def faults(self) -> NodeSettings:
        return self.channel.node(self.node)

    @property
    def delay(self) -> int:
        """Of either chain, in samples."""
        return blocks.RollOff.DELAY if self.faults.passband else 0

    def transmitter(self) -> dict[str, Block]:
        faults, level_db = self.faults, -self.network.backoff_db
        parts: dict[str, Block] = {}
        if faults.image_db is not None:
            errors = imbalance_for(faults.image_db, math.pi * self._draw("image"))
            parts["image"] = blocks.IqImbalance(*errors)
        if faults.leak_db is not None:
            parts["leak"] = blocks.CarrierLeak(level_db + faults.leak_db, 180 * self._draw("leak"))
        if faults.rise_samples:
            parts["start"] = blocks.SlowStart(faults.rise_samples)
        if faults.passband:
            parts["send_filter"] = blocks.RollOff(faults.passband)
        parts |= self._mixer("send", 1)
        if faults.saturation_db is not None:
            parts["amplifier"] = blocks.Amplifier(level_db + faults.saturation_db, faults.smoothness)
        return parts

    def receiver(self, antenna: int = 0) -> dict[str, Block]:
        """Antennas share the oscillator. Each has its own noise, and its own angles of image and DC."""
        faults, noise_dbfs = self.faults, self.channel.noise_dbfs
        parts = self._mixer("receive", -1, antenna)
        parts["noise"] = blocks.Awgn(noise_dbfs, self.seed)
        if faults.passband:
            parts["receive_filter"] = blocks.RollOff(faults.passband)
        if faults.flicker_hz:
            parts["flicker"] = blocks.FlickerNoise(faults.flicker_hz, noise_dbfs, self.seed)
        if faults.iq_gain_db or faults.iq_phase_deg:
            gain_db, phase_deg = (
                (-1) ** antenna * faults.iq_gain_db,
                (-1) ** (antenna // 2) * faults.iq_phase_deg,
            )
            parts["imbalance"] = blocks.IqImbalance(gain_db, phase_deg)
        if faults.dc_db is not None:
            angle = 180 * self._draw(f"dc {antenna}") if antenna else 360 * self.clock.phase
            parts["dc"] = blocks.DcOffset(noise_dbfs + faults.dc_db, angle)
        if faults.adc_bits:
            parts["adc"] = blocks.Quantizer(faults.adc_bits)
        return parts

    def _mixer(self, side: str, sign: int, antenna: int = 0) -> dict[str, Block]:
        """The two sides have a synthesiser each, but share the crystal, and so its drift."""
        faults = self.faults
        parts: dict[str, Block] = {}
        if faults.tuning_hz:
            parts[f"{side}_tuning"] = blocks.FrequencyShift(faults.tuning_hz * self._draw(f"{side} tuning"))
        if faults.drift_ppm:
            hz = sign * self.network.frequency * faults.drift_ppm / 1e6 * self._draw("drift")
            parts[f"{side}_drift"] = blocks.Drift(hz, faults.drift_seconds, self.clock.epoch)
        if faults.linewidth_hz or faults.phase_noise:
            first = f"{self.node}_{side}_phase" if antenna else None  # the first antenna's block
            parts[f"{side}_phase"] = blocks.PhaseNoise(
                faults.linewidth_hz, self.seed, faults.phase_noise, first
            )
        return parts

    def _draw(self, what: str) -> float:
        """Within ±1."""
        return 2 * float(uniforms(stream_key(self.seed, f"{self.node} {what}"), 0, 1)[0]) - 1
