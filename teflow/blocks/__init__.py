"""The block library. In a flowgraph file, `SsdDecoder` is `type = "ssd_decoder"`."""

from teflow.blocks.arithmetic import FrequencyShift, Gain
from teflow.blocks.basic import Head, NullSink, NullSource, VectorSink, VectorSource
from teflow.blocks.channels import Awgn, FillGaps, GridFading, Multipath, Superpose
from teflow.blocks.cues import StartCue, StopCue
from teflow.blocks.decoding import ChannelEstimator, IdealEstimator, SsdDecoder
from teflow.blocks.files import FileSink, FileSource
from teflow.blocks.filters import FftFilter, FirFilter, RationalResampler
from teflow.blocks.gnuradio import GnuRadioMessageSink, GnuRadioMessageSource, GnuRadioSink, GnuRadioSource
from teflow.blocks.impairments import ClockOffset, DcOffset, IqImbalance, PhaseNoise, Quantizer
from teflow.blocks.measuring import BurstLog, ErrorCounter
from teflow.blocks.ofdm import Demodulator, RelayModulator, SourceModulator
from teflow.blocks.packets import FileAssembler, FilePacketizer, PacketDecoder, PacketEncoder, PatternPackets
from teflow.blocks.radio import RadioSink, RadioSource
from teflow.blocks.recordings import RecordingSink, RecordingSource
from teflow.blocks.relaying import Forwarder, Precoder
from teflow.blocks.virtual import FromVirtualRadio, ToVirtualRadio
from teflow.blocks.zeromq import ZmqMessageSink, ZmqMessageSource, ZmqSink, ZmqSource

__all__ = [
    "Awgn",
    "BurstLog",
    "ChannelEstimator",
    "ClockOffset",
    "DcOffset",
    "Demodulator",
    "ErrorCounter",
    "FftFilter",
    "FileAssembler",
    "FilePacketizer",
    "FileSink",
    "FileSource",
    "FillGaps",
    "FirFilter",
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
    "IqImbalance",
    "Multipath",
    "NullSink",
    "NullSource",
    "PacketDecoder",
    "PacketEncoder",
    "PatternPackets",
    "PhaseNoise",
    "Precoder",
    "Quantizer",
    "RadioSink",
    "RadioSource",
    "RationalResampler",
    "RecordingSink",
    "RecordingSource",
    "RelayModulator",
    "SourceModulator",
    "SsdDecoder",
    "StartCue",
    "StopCue",
    "Superpose",
    "ToVirtualRadio",
    "VectorSink",
    "VectorSource",
    "ZmqMessageSink",
    "ZmqMessageSource",
    "ZmqSink",
    "ZmqSource",
]
