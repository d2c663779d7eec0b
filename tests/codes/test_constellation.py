import numpy as np
import pytest
from numpy.testing import assert_allclose

from teflow.codes import CONSTELLATIONS, make_constellation


@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_unit_energy_and_neighbours_differ_in_one_bit(name):
    points = make_constellation(name, 20).points
    assert np.mean(abs(points) ** 2) == pytest.approx(1, abs=1e-6)
    distance = abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(distance < distance.min() * 1.01)
    assert set(first) == set(range(len(points)))
    assert np.all(np.bitwise_count(first ^ second) == 1)
    assert_allclose(points, make_constellation(name).points * np.exp(1j * np.pi / 9), atol=1e-6)


def test_qam8_is_the_papers_rectangle():
    points = make_constellation("qam8").points * np.sqrt(6)
    assert set(points.round(4)) == {i + q for i in (-3, -1, 1, 3) for q in (1j, -1j)}


@pytest.mark.parametrize(("spelling", "name"), [("16-QAM", "qam16"), ("8PSK", "psk8"), ("4qam", "qpsk")])
def test_spellings(spelling, name):
    assert make_constellation(spelling).name == name
