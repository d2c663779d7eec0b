"""The block library. In a flowgraph file, `SsdDecoder` is `type = "ssd_decoder"`."""

from teflow.blocks.arithmetic import Add, FrequencyShift, Gain, Multiply, MultiplyConst
from teflow.blocks.basic import Head, NullSink, NullSource, VectorSink, VectorSource
from teflow.blocks.channels import Awgn, FillGaps, GridFading, Multipath, Superpose
from teflow.blocks.conversions import (
    Conjugate,
    Fft,
    Imag,
    Magnitude,
    Real,
    StreamToVector,
    ToComplex,
    VectorToStream,
)
from teflow.blocks.cues import StartCue, StopCue
from teflow.blocks.decoding import ChannelEstimator, IdealEstimator, SsdDecoder
from teflow.blocks.files import FileSink, FileSource
from teflow.blocks.filters import FftFilter, FirFilter, RationalResampler
from teflow.blocks.front_ends import Amplifier, CarrierLeak, FlickerNoise, RollOff, SlowStart
from teflow.blocks.gnuradio import GnuRadioMessageSink, GnuRadioMessageSource, GnuRadioSink, GnuRadioSource
from teflow.blocks.impairments import ClockOffset, DcOffset, Drift, IqImbalance, PhaseNoise, Quantizer
from teflow.blocks.interferers import Interferer
from teflow.blocks.levels import Agc, LevelProbe, RateProbe
from teflow.blocks.measuring import BurstLog, ErrorCounter, PacketCounter
from teflow.blocks.ofdm import Demodulator, RelayModulator, SourceModulator
from teflow.blocks.packets import FileAssembler, FilePacketizer, PacketDecoder, PacketEncoder, PatternPackets
from teflow.blocks.radio import RadioSink, RadioSource
from teflow.blocks.recordings import RecordingSink, RecordingSource
from teflow.blocks.relaying import Forwarder, Precoder
from teflow.blocks.signals import NoiseSource, SignalSource
from teflow.blocks.timing import Delay, Throttle
from teflow.blocks.virtual import FromVirtualRadio, ToVirtualRadio
from teflow.blocks.zeromq import ZmqMessageSink, ZmqMessageSource, ZmqSink, ZmqSource

__all__ = [
    "Add",
    "Agc",
    "Amplifier",
    "Awgn",
    "BurstLog",
    "CarrierLeak",
    "ChannelEstimator",
    "ClockOffset",
    "Conjugate",
    "DcOffset",
    "Delay",
    "Demodulator",
    "Drift",
    "ErrorCounter",
    "Fft",
    "FftFilter",
    "FileAssembler",
    "FilePacketizer",
    "FileSink",
    "FileSource",
    "FillGaps",
    "FirFilter",
    "FlickerNoise",
    "Forwarder",
    "FrequencyShift",
    "FromVirtualRadio",
    "Gain",
    "GnuRadioMessageSink",
    "GnuRadioMessageSource",
    "GnuRadioSink",
    "GnuRadioSource",
    "GridFading",
    "Head",
    "IdealEstimator",
    "Imag",
    "Interferer",
    "IqImbalance",
    "LevelProbe",
    "Magnitude",
    "Multipath",
    "Multiply",
    "MultiplyConst",
    "NoiseSource",
    "NullSink",
    "NullSource",
    "PacketCounter",
    "PacketDecoder",
    "PacketEncoder",
    "PatternPackets",
    "PhaseNoise",
    "Precoder",
    "Quantizer",
    "RadioSink",
    "RadioSource",
    "RateProbe",
    "RationalResampler",
    "Real",
    "RecordingSink",
    "RecordingSource",
    "RelayModulator",
    "RollOff",
    "SignalSource",
    "SlowStart",
    "SourceModulator",
    "SsdDecoder",
    "StartCue",
    "StopCue",
    "StreamToVector",
    "Superpose",
    "Throttle",
    "ToComplex",
    "ToVirtualRadio",
    "VectorSink",
    "VectorSource",
    "VectorToStream",
    "ZmqMessageSink",
    "ZmqMessageSource",
    "ZmqSink",
    "ZmqSource",
]
