"""Addresses, and the one place where ZeroMQ contexts and sockets are made."""

import contextlib
import errno
import ipaddress
import os
import re
import socket
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple, Self

import zmq

from teflow.errors import InputError
from teflow.transport.keys import Key, admit_only_our_keys
from teflow.transport.wire import MAX_FRAME_BYTES

HEARTBEAT_SECONDS = 1.0
SILENCE_SECONDS = 10.0
"""A peer that answers no heartbeat for so long is gone. ZeroMQ's own thread answers, not Python."""

# pyzmq's flags are enums, whose arithmetic costs more than sending a small frame.
DONTWAIT = int(zmq.DONTWAIT)
MORE = int(zmq.DONTWAIT | zmq.SNDMORE)
_POLLIN = int(zmq.POLLIN)

_TCP = re.compile(r"(?:tcp://(\*|[\w.-]*|\[[0-9a-fA-F:.]+\]):)?([0-9]{1,5})", re.ASCII)
_REBIND_SECONDS = 0.1


def has_input(socket: "zmq.Socket[bytes]") -> bool:
    """Far cheaper than the exception of a `recv` that finds nothing."""
    return bool(int(socket.get(zmq.EVENTS)) & _POLLIN)


def resolve(address: str | int) -> str:
    """An address in full. A port with no host means loopback."""
    text = str(address)
    if (match := _TCP.fullmatch(text)) and 0 < int(match[2]) < 65536:
        host = "127.0.0.1" if match[1] in (None, "", "localhost") else match[1]
        return f"tcp://{host}:{int(match[2])}"
    scheme, _, name = text.partition("://")
    if scheme not in ("ipc", "inproc") or name in ("", "*") or not name.isprintable():
        raise InputError(
            f"{text!r:.80} is no address; use a port, tcp://HOST:PORT, ipc://PATH or inproc://NAME"
        )
    if scheme == "ipc" and len(os.fsencode(name)) > zmq.IPC_PATH_MAX_LEN > 0:
        raise InputError(f"the path of {text!r:.80} is above the limit of {zmq.IPC_PATH_MAX_LEN} bytes")
    return text


def is_local(address: str) -> bool:
    """Whether only this machine can reach a resolved address."""
    if not address.startswith("tcp://"):
        return True
    try:
        return ipaddress.ip_address(address[6:].rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:
        return False


class Guard(NamedTuple):
    """How a link knows its peer, and when it gives the peer up."""

    key: Key | None = None
    silence_seconds: float | None = None


OPEN = Guard()


class _SharedContext:
    """A process's context. It lives only while sockets do, so a finished run leaves no thread or port."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._context: zmq.Context[Any] | None = None
        self._users = 0
        self._doorman: threading.Thread | None = None

    def open(self, kind: int, checks_keys: bool) -> zmq.Socket[bytes]:
        with self._lock:
            self._context = self._context or zmq.Context()
            if checks_keys and not self._doorman:
                handler = self._context.socket(zmq.REP)
                handler.linger = 0
                handler.bind("inproc://zeromq.zap.01")
                self._doorman = threading.Thread(target=admit_only_our_keys, args=(handler,), daemon=True)
                self._doorman.start()
            opened: zmq.Socket[bytes] = self._context.socket(kind)
            self._users += 1
            return opened

    def close(self, opened: zmq.Socket[bytes], linger_seconds: float) -> None:
        with self._lock:
            opened.close(linger=int(linger_seconds * 1000))
            if opened.context is not self._context:
                return  # inherited through a fork
            self._users -= 1
            if self._users:
                return
            self._context = self._doorman = None
        opened.context.term()


_shared = _SharedContext()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.forget)


class Endpoint:
    """A bound ROUTER, or a DEALER that greets it with an empty frame each time that it connects."""

    def __init__(
        self, kind: int, address: str | int, heartbeats: bool, most_bytes: int, guard: Guard
    ) -> None:
        self.address = resolve(address)
        self._file: Path | None = None
        self.socket = _shared.open(kind, checks_keys=bool(guard.key) and kind == zmq.ROUTER)
        self.socket.linger = 0
        self.socket.maxmsgsize = most_bytes
        self.socket.ipv6 = self.address.startswith("tcp://[")
        if heartbeats:
            silence = guard.silence_seconds or SILENCE_SECONDS
            self.socket.heartbeat_ivl = int(min(HEARTBEAT_SECONDS, silence / 4) * 1000)
            self.socket.heartbeat_timeout = self.socket.connect_timeout = int(silence * 1000)
        if kind in (zmq.ROUTER, zmq.DEALER):
            # Credit bounds the queues; a full one would stop heartbeats.
            self.socket.sndhwm = self.socket.rcvhwm = 0
        if guard.key:
            self.socket.curve_publickey, self.socket.curve_secretkey = guard.key
            if kind == zmq.ROUTER:
                self.socket.curve_server, self.socket.zap_domain = True, guard.key.public
            else:
                self.socket.curve_serverkey = guard.key.public

    @classmethod
    def bind(
        cls,
        address: str | int,
        *,
        heartbeats: bool = True,
        most_bytes: int = MAX_FRAME_BYTES,
        guard: Guard = OPEN,
    ) -> Self:
        self = cls(zmq.ROUTER, address, heartbeats, most_bytes, guard)
        self.socket.router_mandatory = True
        return self._listen()

    def _listen(self) -> Self:
        is_file = self.address.startswith("ipc://") and not self.address.startswith("ipc://@")
        path = Path(self.address.removeprefix("ipc://")).absolute() if is_file else None
        deadline = time.monotonic() + _REBIND_SECONDS
        while True:
            try:
                if path:
                    _check_vacant(path)
                self.socket.bind(_numeric(self.address))
            except (zmq.ZMQError, OSError) as error:
                # ZeroMQ closes in the background, so a socket of ours may hold the address a moment more.
                if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                    raise self._refusal("listen on", error) from None
                time.sleep(0.005)
            else:
                self._file = path
                return self

    @classmethod
    def connect(cls, address: str | int, *, heartbeats: bool = True, guard: Guard = OPEN) -> Self:
        self = cls(zmq.DEALER, address, heartbeats, MAX_FRAME_BYTES, guard)
        self.socket.probe_router = True
        self.socket.immediate = True  # so the socket is writable only while it has a peer
        return self._call()

    def _call(self) -> Self:
        self.socket.reconnect_ivl, self.socket.reconnect_ivl_max = 4, 100
        try:
            self.socket.connect(self.address)
        except zmq.ZMQError as error:
            raise self._refusal("connect to", error) from None
        return self

    def close(self, linger_seconds: float = 0.0) -> None:
        """Give what is still queued so long to leave."""
        if not self.socket.closed:
            if self._file:
                with contextlib.suppress(OSError):
                    self._file.unlink()
            _shared.close(self.socket, linger_seconds)

    def _refusal(self, action: str, error: zmq.ZMQError | OSError) -> InputError:
        self.close()
        causes = {errno.EADDRINUSE: "it is in use", errno.EADDRNOTAVAIL: "this host has no such address"}
        cause = causes.get(error.errno or 0) or zmq.strerror(error.errno or 0).lower()
        return InputError(f"cannot {action} {self.address}: {cause}")


def open_socket(kind: int, address: str | int, bind: bool) -> Endpoint:
    """A socket of any kind, for peers that are not teflow."""
    endpoint = Endpoint(kind, address, False, MAX_FRAME_BYTES, OPEN)
    if bind:
        return endpoint._listen()
    endpoint.socket.immediate = kind in (zmq.PUSH, zmq.XPUB)  # writable only while there is a peer
    return endpoint._call()


def _numeric(address: str) -> str:
    """ZeroMQ looks a host's name up to connect, but not to bind."""
    match = _TCP.fullmatch(address)
    if not match or match[1] == "*" or match[1].startswith("["):
        return address
    try:
        return f"tcp://{socket.gethostbyname(match[1])}:{match[2]}"
    except (OSError, UnicodeError):
        return address  # perhaps an interface


def _check_vacant(path: Path) -> None:
    """ZeroMQ deletes whatever is at the path. Let it do so only to a socket that nobody listens on."""
    if path.is_socket():
        with socket.socket(socket.AF_UNIX) as caller:
            caller.setblocking(False)
            if (
                caller.connect_ex(os.path.relpath(path) if len(str(path)) > 100 else str(path))
                != errno.ECONNREFUSED
            ):
                raise OSError(errno.EADDRINUSE, "in use")
    elif os.path.lexists(path):
        raise OSError(errno.EEXIST, "not a socket")
