"""Samples that version 1 of the frame once produced must decode for ever."""

import numpy as np
import pytest
from air import arrivals, receive
from support import ROOT

from teflow.phy.frame import Frame


@pytest.fixture(scope="module")
def samples():
    return np.fromfile(ROOT / "tests/data/frame_v1.cs8", np.int8).astype(np.float32).view(np.complex64)


def test_phase_1_is_found(samples):
    assert arrivals(samples, 1, Frame(burst_codewords=4))[0].tolist() == [100]


def test_phase_2_decodes(samples):
    assert receive(samples)[0].tobytes().rstrip(b"\0") == b"teflow frame, version 1"
