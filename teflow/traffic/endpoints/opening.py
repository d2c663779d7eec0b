"""The endpoint for a place: tun://NAME, udp://[HOST:]PORT, a file, a pipe, "-" or None."""

import os
from pathlib import Path
from typing import Literal

from teflow._support.files import as_path, check_writable
from teflow._support.pipes import STANDARD, check_open, is_pipe, is_stdout
from teflow._support.tun import Tun, is_tun, parse_tun
from teflow._support.udp import UdpClient, UdpInlet, is_udp, parse_udp
from teflow.errors import InputError, trying_to
from teflow.traffic.endpoints.datagrams import DatagramEndpoint
from teflow.traffic.endpoints.endpoint import Endpoint, Kind
from teflow.traffic.endpoints.pattern import PatternEndpoint
from teflow.traffic.endpoints.transfer import ByteDestination, ByteSource

Carries = Literal["test", "bytes", "datagrams"]


def check_endpoint(place: str | None, at_source: bool) -> None:
    """Raise InputError for what can be seen to be wrong without opening anything."""
    if place is None:
        return
    if is_tun(place):
        parse_tun(place)
    elif is_udp(place):
        parse_udp(place)
    elif at_source:
        check_open(place, 0)
        if place != STANDARD:
            _check_readable(as_path(place))
    else:
        check_open(place, 1)
        if not is_stdout(place):
            check_writable(place)


def open_endpoint(
    place: str | None, at_source: bool, is_stream: bool, *, carries: Carries = "test"
) -> Endpoint:
    """`is_stream` treats even a plain file as a pipe. `carries` says what to expect where there is no place."""
    check_endpoint(place, at_source)
    if place is None:
        return _without_place(at_source, is_stream, carries)
    if is_tun(place):
        return DatagramEndpoint(f"carries IP packets for {place}", Tun(place), Kind.IP)
    if is_udp(place):
        port = UdpInlet(place) if at_source else UdpClient(place)
        return DatagramEndpoint(f"carries UDP datagrams for {place}", port, Kind.DATAGRAM)
    if at_source:
        return ByteSource(place, is_stream or is_pipe(place))
    return ByteDestination(place, is_stream or is_pipe(place) or is_stdout(place))


def _without_place(at_source: bool, is_stream: bool, carries: Carries) -> Endpoint:
    if carries == "test":
        return PatternEndpoint(at_source)
    if carries == "datagrams":
        return DatagramEndpoint("expects datagrams", None, Kind.DATAGRAM, Kind.IP)
    if at_source:
        raise InputError("the source has no file or stream to send; give it --input")
    return ByteDestination(None, is_stream)


def _check_readable(path: Path) -> None:
    with trying_to(f"read {path}"):
        path.stat()
    if path.is_dir():
        raise InputError(f"cannot read {path}: it is a folder")
    if not os.access(path, os.R_OK):
        raise InputError(f"cannot read {path}: Permission denied")
