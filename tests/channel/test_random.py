import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from teflow.channel.random import normals, random_words, stream_key, uniforms

KEY = stream_key(1, "test")


def test_words_are_splitmix64():
    assert random_words(np.uint64(1234567), 1, 2).tolist() == [6457827717110365317, 3203168211198807973]


def test_normals_equal_box_muller_in_double_precision():
    words = random_words(KEY, 0, 100_000)
    radius = np.sqrt(-np.log(((words >> 32) + 0.5) / 2**32))
    angle = words.astype(np.uint32).view(np.int32) * (np.pi / 2**32)
    expected = radius * (np.where(words & 1, 1, -1) * np.cos(angle) + 1j * np.sin(angle))
    np.testing.assert_allclose(normals(KEY, 0, 100_000), expected, atol=2e-5)


def test_normals_are_gaussian_white_and_circular():
    draws = normals(KEY, 0, 2_000_000).astype(complex)
    assert stats.kstest(draws.real * np.sqrt(2), "norm").pvalue > 0.01
    assert np.mean(np.abs(draws) ** 2 > 8) == pytest.approx(np.exp(-8), rel=0.12)
    other = normals(stream_key(2, "test"), 0, len(draws))
    for product in (draws**2, draws[1:] * draws[:-1].conj(), draws * other.conj()):
        assert abs(product.mean()) < 3e-3
    assert stats.kstest(uniforms(KEY, 0, 100_000), "uniform").pvalue > 0.01


@given(st.integers(-(2**62), 2**62), st.integers(0, 200))
def test_a_draw_depends_on_its_position_alone(start, offset):
    assert np.array_equal(normals(KEY, start, 300)[offset:], normals(KEY, start + offset, 300 - offset))
