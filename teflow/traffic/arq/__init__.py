"""Selective retransmission between two ends that take turns. docs/arq.md has the method and the format."""

from teflow.traffic.arq.connection import Arq
from teflow.traffic.arq.packet import LARGEST_MESSAGE, LEAST_PACKET_BYTES

__all__ = ["LARGEST_MESSAGE", "LEAST_PACKET_BYTES", "Arq"]
