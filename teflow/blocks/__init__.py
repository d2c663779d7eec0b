"""The block library. In a flowgraph file, `SsdDecoder` is `type = "ssd_decoder"`."""

from teflow.blocks.basic import Head, NullSink, NullSource, VectorSink, VectorSource
from teflow.blocks.channels import Awgn, GridFading, Superpose
from teflow.blocks.decoding import ChannelEstimator, IdealEstimator, SsdDecoder
from teflow.blocks.files import FileSink, FileSource
from teflow.blocks.measuring import ErrorCounter
from teflow.blocks.packets import FileAssembler, FilePacketizer, PacketDecoder, PacketEncoder, PatternPackets
from teflow.blocks.relaying import Forwarder, Precoder
from teflow.blocks.zeromq import ZmqMessageSink, ZmqMessageSource, ZmqSink, ZmqSource

__all__ = [
    "Awgn",
    "ChannelEstimator",
    "ErrorCounter",
    "FileAssembler",
    "FilePacketizer",
    "FileSink",
    "FileSource",
    "Forwarder",
    "GridFading",
    "Head",
    "IdealEstimator",
    "NullSink",
    "NullSource",
    "PacketDecoder",
    "PacketEncoder",
    "PatternPackets",
    "Precoder",
    "SsdDecoder",
    "Superpose",
    "VectorSink",
    "VectorSource",
    "ZmqMessageSink",
    "ZmqMessageSource",
    "ZmqSink",
    "ZmqSource",
]
