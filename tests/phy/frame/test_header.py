import itertools
from typing import get_args

import numpy as np
import pytest

from teflow.codes.constellation import CONSTELLATIONS
from teflow.errors import InputError
from teflow.phy.fec.crc import crc24
from teflow.phy.fec.interleaver import Fec
from teflow.phy.frame.header import CODINGS, CORRUPT, FOREIGN, GOOD, HeaderCodec

SHAPE = (4, 2, 48)
NUMBERS = np.array([0, 1, 77, 2**31, 2**32 - 1])


def clean_llrs(labels):
    return 1 - 2 * np.stack([labels >> 1, labels & 1], axis=2).astype(np.float32)


def test_crc_has_the_published_check_value():
    assert crc24(np.frombuffer(b"123456789", np.uint8)[None]).tobytes().hex() == "21cf02"


@pytest.mark.parametrize("shape", [SHAPE, (1, 2, 193), (7, 2, 100)])
def test_round_trip_and_wrap(shape):
    codec = HeaderCodec(shape, 0xABC)
    numbers, status = codec.decode(clean_llrs(codec.encode(NUMBERS + 2**32)))
    assert (numbers == NUMBERS).all()
    assert (status == GOOD).all()


def test_survives_noise_as_strong_as_the_signal():
    codec = HeaderCodec(SHAPE, 1)
    llrs = clean_llrs(codec.encode(np.arange(500)))
    numbers, status = codec.decode(llrs + np.random.default_rng(0).normal(size=llrs.shape))
    assert (status == GOOD).mean() > 0.99
    assert (numbers == np.arange(500))[status == GOOD].all()


def test_other_settings_are_foreign():
    llrs = clean_llrs(HeaderCodec(SHAPE, 1).encode(NUMBERS))
    assert (HeaderCodec(SHAPE, 2).decode(llrs)[1] == FOREIGN).all()


def test_no_header_of_another_id_or_version_holds():
    codecs = [HeaderCodec(SHAPE, 1, network_id=each, coding="qpsk 1/2") for each in (None, 0, 1, 256, 65535)]
    for sender, hearer in itertools.product(codecs, repeat=2):
        status = hearer.decode(clean_llrs(sender.encode(NUMBERS)))[1]
        assert (status == (GOOD if sender is hearer else CORRUPT)).all()


def test_a_header_can_name_every_built_in_coding():
    assert set(CODINGS) == {f"{points} {fec}" for points in (*CONSTELLATIONS, "own") for fec in get_args(Fec)}
    codec = HeaderCodec(SHAPE, 1, network_id=5, coding="qpsk 1/2")
    labels = np.concatenate([codec.saying(each).encode(NUMBERS[:1]) for each in CODINGS])
    assert codec.read(clean_llrs(labels))[2] == list(CODINGS)


def test_noise_and_silence_are_corrupt():
    llrs = np.random.default_rng(0).normal(size=(5000, *SHAPE))
    llrs[0], llrs[1], llrs[2] = 0, np.nan, 1
    assert (HeaderCodec(SHAPE, 0).decode(llrs)[1] == CORRUPT).all()


def test_too_small_a_shape():
    with pytest.raises(InputError, match="384 bits or more, not 376"):
        HeaderCodec((4, 2, 47), 0)
