"""Samples that a version of the frame once produced must decode for ever, and its description must stay true."""

import hashlib
import zlib

import numpy as np
import pytest
from air import arrivals, receive
from support import ROOT

from teflow.network.settings import NetworkSettings
from teflow.phy.fec.crc import crc24
from teflow.phy.fec.interleaver import BitMapper
from teflow.phy.frame import Frame
from teflow.phy.frame.header import CODINGS
from teflow.phy.ofdm.spectra import scrambling

VERSION_2 = NetworkSettings(burst_codewords=4, id=0x1234)


def stored(version):
    return (
        np.fromfile(ROOT / f"tests/data/frame_v{version}.cs8", np.int8).astype(np.float32).view(np.complex64)
    )


def words(name, *shape):
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(4 * np.prod(shape)), "<u4").reshape(shape)


def test_phase_1_is_found():
    assert arrivals(stored(1), 1, Frame(burst_codewords=4))[0].tolist() == [100]
    assert arrivals(stored(2), 1, VERSION_2.frame)[0].tolist() == pytest.approx([100], abs=1)


def test_phase_2_decodes():
    assert receive(stored(1))[0].tobytes().rstrip(b"\0") == b"teflow frame, version 1"
    packets = [each.tobytes().rstrip(b"\0") for each in receive(stored(2), VERSION_2)[0]]
    assert packets == [b"teflow frame, version 2", b"in another coding"]


@pytest.mark.parametrize("phase", [1, 2])
def test_the_turns_of_version_2_are_as_described(phase):
    layout = VERSION_2.layout
    turns = words(f"phase {phase} of network 4660", *layout.shape[phase]) % 4
    high, low = words(f"ids of phase {phase}", 2, 256, 52) % 4
    turns[:3], turns[3:5] = turns[0], turns[0] + high[0x12] + low[0x34]
    np.testing.assert_allclose(scrambling(layout, phase)[:, layout.carriers + 32], 1j**turns, atol=1e-6)


def test_the_header_of_version_2_is_as_described():
    fingerprint = zlib.crc32(b"built-in 31.72 4") & 0xFFF
    message = np.frombuffer(bytes.fromhex(f"2{fingerprint:03x} 00000007 42"), np.uint8)[None]
    message = np.hstack([message, crc24(message) ^ np.uint8([1, 0x12, 0x34])])
    flips = (words("header whitening", 4, 2, 48) ^ words("header whitening of network 4660", 4, 2, 48)) & 1
    labels = BitMapper("header", (4, 2, 48), 10, "1/2", False).encode(message) ^ (
        2 * flips[:, 0] + flips[:, 1]
    )
    assert (VERSION_2.frame.headers.saying("qam16 3/4").encode(np.array([7])) == labels).all()


def test_the_codings_keep_their_bytes():
    points = "own", "bpsk", "qpsk", "qam8", "qam16", "qam32", "qam64", "qam128", "qam256", "psk8", "psk16"
    fecs = "none", "1/2", "3/4", "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6"
    assert [CODINGS[f"{each} none"] for each in points] == list(range(0, 176, 16))
    assert [CODINGS[f"own {each}"] for each in fecs] == list(range(7))
