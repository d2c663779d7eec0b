"""The key that a lab's hosts share. Links prove that they hold it, and encrypt with it, by ZeroMQ's CURVE."""

import os
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from teflow._support.settings import Versioned
from teflow._support.text import read_toml
from teflow.errors import InputError, warn

VERSION = 1


class Key(NamedTuple):
    public: bytes
    secret: bytes


def create_key(path: Path) -> None:
    secret = z85.decode(zmq.curve_keypair()[1]).hex()
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path} exists; hosts that hold it would be locked out by a new key") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    with os.fdopen(descriptor, "w") as file:
        file.write(f'# A teflow link key. Keep it secret.\nversion = {VERSION}\nsecret = "{secret}"\n')


def read_key(path: Path) -> Key:
    if not path.exists():
        raise InputError(
            f"there is no key at {path}; make one with `teflow keygen {path}`, and copy it to each host"
        )
    try:
        table = read_toml(path)
        Versioned(version=table["version"])
        raw = bytes.fromhex(table["secret"])
    except (KeyError, TypeError, ValueError):  # their messages might quote the secret
        raw = b""
    if len(raw) != 32:
        raise InputError(f"{path} is not a readable key of version {VERSION}, as `teflow keygen` makes them")
    if os.name == "posix" and path.stat().st_mode & 0o044:
        warn(f"other users can read the key {path}; run `chmod 600 {path}`")
    secret = z85.encode(raw)
    return Key(zmq.curve_public(secret), secret)


def admit_only_our_keys(handler: zmq.Socket[bytes]) -> None:
    """Answer ZeroMQ's requests for authentication until the context ends. A socket's domain names its key."""
    with handler:
        try:
            while True:
                version, request, domain, _, _, mechanism, *credentials = handler.recv_multipart()
                known = mechanism == b"CURVE" and [z85.encode(each) for each in credentials] == [domain]
                handler.send_multipart([version, request, b"200" if known else b"400", b"", b"", b""])
        except zmq.ContextTerminated:
            pass
