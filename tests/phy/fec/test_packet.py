import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from teflow.errors import InputError
from teflow.phy.fec.packet import PacketCodec
from teflow.phy.sequences import pseudo_random

FIRST_FECS = ["none", "1/2", "3/4"]
FECS = [*FIRST_FECS, "ldpc-1/2", "ldpc-2/3", "ldpc-3/4", "ldpc-5/6"]
SHAPE = (4, 3, 576)


def clean_llrs(labels, bits):
    return (1 - 2.0 * (labels[:, :, None] >> np.arange(bits)[::-1, None] & 1)).astype(np.float32)


def payloads_for(codec, count):
    return np.random.default_rng(0).integers(0, 256, (count, codec.payload_bytes), np.uint8)


@settings(deadline=None, derandomize=True)
@given(st.integers(1, 5), st.integers(1, 8), st.integers(92, 200), st.sampled_from(FECS), st.integers(0, 3))
def test_round_trip(symbols, bits, width, fec, count):
    codec = PacketCodec((symbols, bits, width), fec)
    payloads = payloads_for(codec, count)
    labels = codec.encode(payloads)
    assert labels.shape == (count, symbols, width)
    decoded, ok = codec.decode(labels, clean_llrs(labels, bits) if codec.soft else None)
    assert ok.all()
    assert np.array_equal(decoded, payloads)


@pytest.mark.parametrize("fec", FIRST_FECS)
def test_labels_follow_the_documented_format(fec):
    codec = PacketCodec((2, 3, 43), fec)
    payload = payloads_for(codec, 1)
    message = payload.tobytes() + zlib.crc32(payload).to_bytes(4, "little")
    bits = np.unpackbits(np.frombuffer(message, np.uint8))
    if fec != "none":
        taps = [1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]
        bits = np.stack([np.convolve(bits, tap) % 2 for tap in taps], axis=1).ravel()
    if fec == "3/4":
        bits = bits[~np.isin(np.arange(len(bits)) % 6, [3, 4])]
    bits = np.resize(bits, 258)[np.argsort(pseudo_random("packet interleaver", 258))]
    bits = (bits ^ pseudo_random("packet whitening", 258) & 1).reshape(2, 3, 43)
    assert (codec.encode(payload)[0] == 4 * bits[:, 0] + 2 * bits[:, 1] + bits[:, 2]).all()


@pytest.mark.parametrize("fec", FECS)
def test_zero_payloads_use_every_label_evenly(fec):
    codec = PacketCodec(SHAPE, fec)
    counts = np.bincount(codec.encode(np.zeros((1, codec.payload_bytes), np.uint8)).ravel(), minlength=8)
    assert ((counts - 288) ** 2 / 288).sum() < 24.3  # chi-squared, 7 degrees of freedom, p = 0.001


@pytest.mark.parametrize("fec", FECS)
@pytest.mark.parametrize("value", [0, 1, np.nan, np.inf])
def test_silence_fails_the_crc(fec, value):
    _, ok = PacketCodec(SHAPE, fec).decode(np.zeros((1, 4, 576), np.uint8), np.full((1, *SHAPE), value))
    assert not ok.any()


def test_one_wrong_label_fails_only_its_own_uncoded_burst():
    codec = PacketCodec(SHAPE, "none")
    labels = codec.encode(payloads_for(codec, 3))
    labels[1, 2, 100] ^= 1
    assert codec.decode(labels, None)[1].tolist() == [True, False, True]


@pytest.mark.parametrize("fec", ["1/2", "ldpc-1/2"])
def test_interleaving_bridges_a_long_erasure(fec):
    codec = PacketCodec(SHAPE, fec)
    labels = codec.encode(payloads_for(codec, 4))
    llrs = clean_llrs(labels, 3)
    llrs[..., 100:200] = 0
    assert codec.decode(labels, llrs)[1].all()


def test_bad_input():
    with pytest.raises(InputError, match=r"72 bits .* holds 3 bytes .* needs 5"):
        PacketCodec((4, 3, 6), "1/2")
    with pytest.raises(InputError, match="unknown fec"):
        PacketCodec(SHAPE, "2/3")
    with pytest.raises(ValueError, match="must have shape"):
        PacketCodec(SHAPE, "none").decode(np.zeros((1, 4, 5), np.uint8), None)
