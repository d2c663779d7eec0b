"""UDP in and out. An address is udp://HOST:PORT, or udp://PORT on loopback."""

import contextlib
import re
import socket
import sys
from pathlib import Path
from typing import Any

from teflow.errors import InputError, RunError

LARGEST_DATAGRAM = 0xFFFF
_SCHEME = re.compile(r"udp:", re.IGNORECASE)
_ADDRESS = re.compile(r"udp:/*(?:(?:\[([^]]+)\]|([^:/]*)):)?([0-9]{1,5})/?", re.IGNORECASE)
_COUNT_DROPS = 40  # Linux's SO_RXQ_OVFL
_BUFFER_BYTES = 1 << 22


def is_udp(place: str | Path | None) -> bool:
    return place is not None and bool(_SCHEME.match(str(place)))


def parse_udp(place: str) -> tuple[str, int]:
    if not (match := _ADDRESS.fullmatch(place)) or not 0 < int(match[3]) < 1 << 16:
        raise InputError(f"{place!r:.80} is not udp://PORT or udp://HOST:PORT, with a port from 1 to 65535")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


def _open(place: str) -> tuple[socket.socket, Any]:
    host, port = parse_udp(place)
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        family, kind, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        return socket.socket(family, kind), address
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot use {place}: {getattr(error, 'strerror', error)}") from None


class UdpInlet:
    """Listens at an address, and can answer whoever sent to it last."""

    def __init__(self, place: str) -> None:
        self._socket, address = _open(place)
        try:
            self._socket.bind(address)
        except OSError as error:
            self.close()
            raise InputError(f"cannot listen on {place}: {error.strerror}") from None
        self._socket.setblocking(False)
        self.watched = (self._socket.fileno(),)
        self._sender: Any = None
        self.dropped = 0
        """By the system, before the latest datagram that was read. Only Linux tells."""
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            if sys.platform == "linux":
                self._socket.setsockopt(socket.SOL_SOCKET, _COUNT_DROPS, 1)

    def receive(self) -> bytes | None:
        try:
            if sys.platform != "linux":
                datagram, self._sender = self._socket.recvfrom(LARGEST_DATAGRAM)
                return datagram
            datagram, notes, _, self._sender = self._socket.recvmsg(LARGEST_DATAGRAM, socket.CMSG_SPACE(4))
        except (BlockingIOError, ConnectionResetError):  # the second: on Windows, an answer found nobody
            return None
        for _, _, count in notes:
            self.dropped = int.from_bytes(count, sys.byteorder)
        return datagram

    def flow(self, datagram: bytes) -> Any:
        """Who sent the datagram that was just received."""
        return self._sender

    def send(self, datagram: bytes) -> bool:
        """Whether there was somebody to answer, and the system took it."""
        if self._sender is not None:
            with contextlib.suppress(OSError):
                self._socket.sendto(datagram, self._sender)
                return True
        return False

    def close(self) -> None:
        self._socket.close()


class UdpOutlet:
    def __init__(self, place: str) -> None:
        self.name = place
        self._socket, self._address = _open(place)

    def write(self, data: bytes) -> None:
        try:
            self._socket.sendto(data, self._address)
        except OSError as error:
            raise RunError(f"cannot send to {self.name}: {error.strerror}") from None

    def pump(self) -> bool:
        return True

    def close(self) -> None:
        self._socket.close()


class UdpClient:
    """Sends to an address, and hears the answers from there alone."""

    def __init__(self, place: str) -> None:
        self._socket, address = _open(place)
        try:
            self._socket.connect(address)
        except OSError as error:
            self.close()
            raise InputError(f"cannot send to {place}: {error.strerror}") from None
        self._socket.setblocking(False)

    def receive(self) -> bytes | None:
        try:
            return self._socket.recv(LARGEST_DATAGRAM)
        except OSError:  # nothing has come, or only word that nobody listened
            return None

    def flow(self, datagram: bytes) -> None:
        """All answers are one flow."""

    def send(self, datagram: bytes) -> bool:
        """Whether the system took it."""
        self._socket.getsockopt(
            socket.SOL_SOCKET, socket.SO_ERROR
        )  # or an earlier datagram's error fails this one
        try:
            self._socket.send(datagram)
        except OSError:
            return False
        return True

    def close(self) -> None:
        self._socket.close()
