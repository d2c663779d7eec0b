import numpy as np
from air import random_packets

from teflow import Frame
from teflow.phy.fec.retry import doubt


def bits_of(labels):
    return labels[:, :, None] >> np.array([2, 1, 0])[:, None] & 1


def test_each_llr_is_scaled_by_the_contradictions_around_it():
    rng = np.random.default_rng(0)
    labels, llrs = (
        rng.integers(0, 8, (2, 4, 30), np.uint8),
        rng.normal(0, 3, (2, 4, 3, 30)).astype(np.float32),
    )
    against = np.clip(llrs * (2 * bits_of(labels) - 1) / 3, 0, 1)
    codeword = against.sum((1, 2), keepdims=True)
    padded = np.pad(codeword, ((0, 0), (0, 0), (0, 0), (1, 1)))
    same = codeword + against.sum(2, keepdims=True) - 2 * against
    expected = llrs / (1 + 2 * same + 0.5 * (padded[..., :-2] + padded[..., 2:]))
    np.testing.assert_allclose(doubt(llrs, labels), against.mean((1, 2, 3)), rtol=1e-5)
    np.testing.assert_allclose(llrs, expected, rtol=1e-5)


def test_spoilt_symbols_that_look_sure_are_found_by_a_retry():
    rng, payloads = np.random.default_rng(0), random_packets(40, Frame())
    labels = Frame().packets.encode(payloads)
    heard = np.where(rng.random((40, 1, labels.shape[2])) < 0.1, rng.integers(0, 8, labels.shape), labels)
    llrs = 10 * (1 - 2 * bits_of(heard)).astype(np.float32)
    got, intact = Frame().packets.decode(labels, llrs)
    assert np.array_equal(got[intact], payloads[intact])
    assert Frame(defences_off="retry").packets.decode(labels, llrs)[1].sum() <= 10 < 36 <= intact.sum()
