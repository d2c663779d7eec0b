"""Links between processes and hosts over ZeroMQ. docs/links.md gives the format and the protocol."""

from teflow.transport.link import LinkLostError, Receiver, Sender
from teflow.transport.values import WireError

__all__ = ["LinkLostError", "Receiver", "Sender", "WireError"]
