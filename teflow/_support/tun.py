"""IP packets in and out of a Linux TUN interface, tun://NAME. Its addresses, routes and state are the user's."""

import errno
import os
import re
import shlex
import socket
import struct
import sys
from pathlib import Path

from teflow.errors import InputError, RunError

_SCHEME = re.compile(r"tun:/+", re.IGNORECASE)
_NAME = re.compile(r"\w[\w.-]{0,14}", re.ASCII)
_DEVICE = "/dev/net/tun"
_SET_INTERFACE = 0x400454CA  # TUNSETIFF
_BARE_IP = 0x0001 | 0x1000  # IFF_TUN | IFF_NO_PI
_REQUEST = struct.Struct("16sH22x")  # struct ifreq
_LARGEST_PACKET = 0xFFFF
_WITH_PORTS = (b"\x06", b"\x11", b"\x21", b"\x84", b"\x88")  # TCP, UDP, DCCP, SCTP and UDP-Lite


def is_tun(place: str | Path | None) -> bool:
    return place is not None and bool(_SCHEME.match(str(place)))


def parse_tun(place: str) -> str:
    """The interface's name."""
    if sys.platform != "linux":
        raise InputError(f"{place:.80} needs Linux; on this system, carry datagrams with udp://[HOST:]PORT")
    if not _NAME.fullmatch(name := _SCHEME.sub("", place, count=1)):
        raise InputError(
            f"{place!r:.80} is not tun://NAME, with a name of 1 to 15 letters, digits, '_', '-' and '.'"
            " that begins with neither of the last two"
        )
    return name


def ip_flow(packet: bytes) -> bytes:
    """The protocol, addresses and ports. Fragments, and IPv6 packets with extension headers, go without ports."""
    if packet[:1] >= b"\x60":
        protocol, addresses, ports_at, is_fragment = packet[6:7], packet[8:40], 40, False
    else:
        protocol, addresses, ports_at = packet[9:10], packet[12:20], 4 * (int.from_bytes(packet[:1]) & 0xF)
        is_fragment = bool(int.from_bytes(packet[6:8]) & 0x3FFF)
    has_ports = protocol in _WITH_PORTS and not is_fragment
    return protocol + addresses + (packet[ports_at : ports_at + 4] if has_ports else b"")


class Tun:
    """Attaches to the interface. If there is none and the process may make one, it lasts until `close`."""

    def __init__(self, place: str) -> None:
        name = parse_tun(place)
        self.name = f"tun://{name}"
        self._descriptor = _attach(name)

    def receive(self) -> bytes | None:
        try:
            return os.read(self._descriptor, _LARGEST_PACKET)
        except BlockingIOError:
            return None
        except OSError as error:
            raise self._failure("read", error) from None

    def flow(self, packet: bytes) -> bytes:
        return ip_flow(packet)

    def send(self, packet: bytes) -> bool:
        """Whether the system took it. It does not while the interface is down, nor what is no IP packet."""
        try:
            os.write(self._descriptor, packet)
        except OSError as error:
            if error.errno in (errno.EIO, errno.EINVAL, errno.EAGAIN, errno.ENOBUFS, errno.ENOMEM):
                return False
            raise self._failure("write", error) from None
        return True

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1

    def _failure(self, action: str, error: OSError) -> RunError:
        why = "the interface was deleted" if errno.errorcode[error.errno or 0] == "EBADFD" else error.strerror
        return RunError(f"cannot {action} {self.name}: {why}")


def _attach(name: str) -> int:
    import fcntl

    try:
        descriptor = os.open(_DEVICE, os.O_RDWR | os.O_NONBLOCK)
    except OSError as error:
        cure = (
            f"most systems let every user open it: sudo chmod 666 {_DEVICE}"
            if error.errno == errno.EACCES
            else f"run `sudo modprobe tun`, or start a container with --device {_DEVICE}"
        )
        raise InputError(f"cannot open {_DEVICE} for tun://{name}: {error.strerror}; {cure}") from None
    try:
        fcntl.ioctl(descriptor, _SET_INTERFACE, _REQUEST.pack(name.encode(), _BARE_IP))
    except OSError as error:
        os.close(descriptor)
        raise InputError(f"cannot use tun://{name}: {_refusal(name, error)}") from None
    return descriptor


def _refusal(name: str, error: OSError) -> str:
    if error.errno == errno.EBUSY:
        return "it is in use, by another program or by this link's other end"
    if error.errno == errno.EINVAL:
        return f"{name} is not a TUN interface with one queue; choose another name"
    if error.errno != errno.EPERM:
        return str(error.strerror)
    command = f"sudo ip tuntap add {name} mode tun user {shlex.quote(_user())}"
    try:
        socket.if_nametoindex(name)
    except OSError:
        return f"there is no such interface; make it once with: {command}"
    return f"it belongs to another user; choose another name, or delete it and run: {command}"


def _user() -> str:
    import pwd

    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return str(os.geteuid())
