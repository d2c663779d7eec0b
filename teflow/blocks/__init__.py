"""The block library. In a flowgraph file, `SsdDecoder` is `type = "ssd_decoder"`."""

from teflow.blocks.channel.channels import Awgn, FillGaps, GridFading, Multipath, Superpose, TrueScaling
from teflow.blocks.channel.front_ends import Amplifier, CarrierLeak, FlickerNoise, RollOff, SlowStart
from teflow.blocks.channel.impairments import ClockOffset, DcOffset, Drift, IqImbalance, PhaseNoise, Quantizer
from teflow.blocks.channel.interferers import Interferer
from teflow.blocks.channel.replayed import ReplayedFading, ReplayedMultipath
from teflow.blocks.dsp.arithmetic import Add, FrequencyShift, Gain, Multiply, MultiplyConst
from teflow.blocks.dsp.basic import Head, NullSink, NullSource, VectorSink, VectorSource
from teflow.blocks.dsp.conversions import (
    Conjugate,
    Fft,
    Imag,
    Magnitude,
    Pick,
    Real,
    Stack,
    StreamToVector,
    ToComplex,
    VectorToStream,
)
from teflow.blocks.dsp.costas import CostasLoop
from teflow.blocks.dsp.filters import FftFilter, FirFilter, RationalResampler
from teflow.blocks.dsp.fm import FrequencyMod, QuadratureDemod
from teflow.blocks.dsp.iir import IirFilter
from teflow.blocks.dsp.levels import Agc, LevelProbe, RateProbe
from teflow.blocks.dsp.pulses import RrcFilter
from teflow.blocks.dsp.signals import NoiseSource, SignalSource
from teflow.blocks.dsp.symbol_sync import SymbolSync
from teflow.blocks.dsp.timing import Delay, Throttle
from teflow.blocks.io.cues import StartCue, StopCue
from teflow.blocks.io.files import FileSink, FileSource
from teflow.blocks.io.gnuradio import GnuRadioMessageSink, GnuRadioMessageSource, GnuRadioSink, GnuRadioSource
from teflow.blocks.io.radio import RadioSink, RadioSource
from teflow.blocks.io.recordings import RecordingSink, RecordingSource
from teflow.blocks.io.scope import Scope
from teflow.blocks.io.trace import TraceSink
from teflow.blocks.io.virtual import FromVirtualRadio, ToVirtualRadio
from teflow.blocks.io.wav import WavSink, WavSource
from teflow.blocks.io.zeromq import ZmqMessageSink, ZmqMessageSource, ZmqSink, ZmqSource
from teflow.blocks.modem.assemblers import FileAssembler, StreamAssembler
from teflow.blocks.modem.decoding import ChannelEstimator, IdealEstimator, SsdDecoder
from teflow.blocks.modem.direct import BurstPairer, DecodingForwarder, DirectCombiner, DirectEstimator
from teflow.blocks.modem.link_end import LinkEnd
from teflow.blocks.modem.listening import EchoFilter, Listener
from teflow.blocks.modem.measuring import BurstLog, ErrorCounter, PacketCounter
from teflow.blocks.modem.ofdm import Demodulator, EndModulator, RelayModulator, SourceModulator
from teflow.blocks.modem.outage import OutageCounter
from teflow.blocks.modem.packets import FilePacketizer, PacketDecoder, PacketEncoder, PatternPackets
from teflow.blocks.modem.relaying import Forwarder, Precoder
from teflow.blocks.modem.selection import BestBranch, RelayChooser, SelectionEstimator, SelectiveForwarder
from teflow.blocks.modem.streams import StreamPacketizer

__all__ = [
    "Add",
    "Agc",
    "Amplifier",
    "Awgn",
    "BestBranch",
    "BurstLog",
    "BurstPairer",
    "CarrierLeak",
    "ChannelEstimator",
    "ClockOffset",
    "Conjugate",
    "CostasLoop",
    "DcOffset",
    "DecodingForwarder",
    "Delay",
    "Demodulator",
    "DirectCombiner",
    "DirectEstimator",
    "Drift",
    "EchoFilter",
    "EndModulator",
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
    "FrequencyMod",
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
    "IirFilter",
    "Imag",
    "Interferer",
    "IqImbalance",
    "LevelProbe",
    "LinkEnd",
    "Listener",
    "Magnitude",
    "Multipath",
    "Multiply",
    "MultiplyConst",
    "NoiseSource",
    "NullSink",
    "NullSource",
    "OutageCounter",
    "PacketCounter",
    "PacketDecoder",
    "PacketEncoder",
    "PatternPackets",
    "PhaseNoise",
    "Pick",
    "Precoder",
    "QuadratureDemod",
    "Quantizer",
    "RadioSink",
    "RadioSource",
    "RateProbe",
    "RationalResampler",
    "Real",
    "RecordingSink",
    "RecordingSource",
    "RelayChooser",
    "RelayModulator",
    "ReplayedFading",
    "ReplayedMultipath",
    "RollOff",
    "RrcFilter",
    "Scope",
    "SelectionEstimator",
    "SelectiveForwarder",
    "SignalSource",
    "SlowStart",
    "SourceModulator",
    "SsdDecoder",
    "Stack",
    "StartCue",
    "StopCue",
    "StreamAssembler",
    "StreamPacketizer",
    "StreamToVector",
    "Superpose",
    "SymbolSync",
    "Throttle",
    "ToComplex",
    "ToVirtualRadio",
    "TraceSink",
    "TrueScaling",
    "VectorSink",
    "VectorSource",
    "VectorToStream",
    "WavSink",
    "WavSource",
    "ZmqMessageSink",
    "ZmqMessageSource",
    "ZmqSink",
    "ZmqSource",
]
