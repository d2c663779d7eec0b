"""Finds a protocol from its name."""

import functools
import importlib
from typing import Any

from teflow._support.plugins import load_named
from teflow._support.settings import fold
from teflow.errors import InputError, suggest
from teflow.protocols.protocol import Protocol

PROTOCOLS = {
    "space-time": "SpaceTime",
    "direct": "Direct",
    "repetition": "Repetition",
    "best-relay": "BestRelay",
    "decode-forward": "DecodeForward",
}
"""Each is in the module of its name."""


def usual_name(name: str) -> str:
    if ":" in name:
        return name
    if known := [each for each in PROTOCOLS if fold(each) == fold(name)]:
        return known[0]
    raise InputError(
        f'unknown protocol {name!r:.60}; {suggest(name, PROTOCOLS)}, or your own as "module:Class"'
    )


@functools.cache
def find_protocol(name: str) -> type[Protocol]:
    if ":" in name:
        return load_named(name, _checked)
    return _checked(
        getattr(importlib.import_module(f"teflow.protocols.{name.replace('-', '_')}"), PROTOCOLS[name])
    )


def _checked(value: Any) -> type[Protocol]:
    if not (isinstance(value, type) and issubclass(value, Protocol)):
        raise InputError("it is not a subclass of teflow.Protocol")
    return value
