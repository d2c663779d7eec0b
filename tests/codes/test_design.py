"""Designs against the figures printed in arXiv:0909.1525."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from teflow.codes import ALPHA, ZERO, Design, make_design
from teflow.errors import InputError

SIZES = [2, 4, 8, 16, 32, 64]


def table(text):
    return [line.split() for line in text.strip().splitlines()]


def random_symbols(design):
    return np.random.default_rng(1).normal(size=(design.symbols, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    ("name", "rates", "lengths"),
    [
        ("te-cod", [1 / 2, 3 / 8, 4 / 14, 5 / 27, 6 / 51], [4, 8, 14, 27, 51]),
        ("te-ciod", [1 / 2, 1 / 2, 6 / 15, 8 / 26, 10 / 48], [4, 8, 15, 26, 48]),
    ],
)
def test_rate_table(name, rates, lengths):
    designs = [make_design(name, relays) for relays in SIZES[:5]]
    assert [design.rate for design in designs] == rates
    assert [design.phase1_uses + design.phase2_uses for design in designs] == lengths


def test_te_cod_for_4_relays():
    assert make_design("te-cod", 4).entries() == table("""
        x3   α    x2    x1
        α    x3   x1*  -x2*
        x2*  x1  -x3*   α
        x1* -x2   α    -x3*
    """)


def test_te_ciod_for_8_relays():
    assert make_design("te-ciod", 8).entries() == table("""
        x3   α    x2    x1    0    0    0     0
        α    x3   x1*  -x2*   0    0    0     0
        x2*  x1  -x3*   α     0    0    0     0
        x1* -x2   α    -x3*   0    0    0     0
        0    0    0     0     x6   α    x5    x4
        0    0    0     0     α    x6   x4*  -x5*
        0    0    0     0     x5*  x4  -x6*   α
        0    0    0     0     x4* -x5   α    -x6*
    """)


def test_precoder_for_8_relays():
    # The paper prints 1 at the top left of 2P, which would halve α.
    twice_p = """
        2 0 0 0 0 0 0
        0 1 0 0 1 0 0
        0 0 1 0 0 1 0
        0 0 0 1 0 0 1
        0 1 0 0 1 0 0
        0 0 1 0 0 1 0
        0 0 0 1 0 0 1
    """
    twice_q = """
        0  0  0  0  0  0  0
        0  1  0  0 -1  0  0
        0  0  1  0  0 -1  0
        0  0  0  1  0  0 -1
        0 -1  0  0  1  0  0
        0  0 -1  0  0  1  0
        0  0  0 -1  0  0  1
    """
    for matrix, printed in zip(make_design("te-ciod", 8).precoder(), (twice_p, twice_q), strict=True):
        assert_array_equal(2 * matrix, np.array(table(printed), int))


def test_relay_matrices_for_8_relays():
    # For each row of E and F: the column of its one entry, from 1 and with the entry's sign, or 0 for none.
    e = [[4, 1, 0, 0], [1, 4, 2, -3], [3, 0, 0, 1], [2, 0, 1, 0]]
    e += [[7, 1, 0, 0], [1, 7, 5, -6], [6, 0, 0, 1], [5, 0, 1, 0]]
    f = [[0, 0, 3, 2], [0, 0, 0, 0], [0, 2, -4, 0], [0, -3, 0, -4]]
    f += [[0, 0, 6, 5], [0, 0, 0, 0], [0, 5, -7, 0], [0, -6, 0, -7]]
    for matrices, printed in zip(make_design("te-ciod", 8).relay_matrices(), (e, f), strict=True):
        columns = np.array(printed)[..., None]
        blocks = np.sign(columns) * (abs(columns) == np.arange(1, 8))
        expected = np.zeros((8, 8, 7))
        expected[:4, :4], expected[4:, 4:] = blocks[:4], blocks[4:]
        assert_array_equal(matrices, expected)


def test_gram_matrices_for_8_relays():
    a = 0.6 + 0.9j
    design = make_design("te-ciod", 8, a)
    x = random_symbols(design)
    interleaved = x.real + 1j * x.imag[[3, 4, 5, 0, 1, 2]]
    expected = np.zeros((8, 8), complex)
    for block in (slice(0, 4), slice(4, 8)):
        x1, x2, x3 = interleaved[:3] if block.start == 0 else interleaved[3:]
        upper = np.zeros((4, 4), complex)
        upper[0, 1:] = 2 * (x3.conj() * a).real, 2 * (x1.conj() * a.conjugate()).real, 2j * (x2 * a).imag
        upper[1, 2:] = 2j * (x2 * a.conjugate()).imag, 2 * (x1 * a.conjugate()).real
        upper[2, 3] = -2 * (x3 * a).real
        expected[block, block] = upper + upper.conj().T + np.eye(4) * np.sum(np.abs([a, x1, x2, x3]) ** 2)
    codeword = design.codeword(x)
    assert_allclose(codeword.conj().T @ codeword, expected, atol=1e-12)


@pytest.mark.parametrize("relays", SIZES)
def test_theorem_on_the_relay_matrices(relays):
    a, b = make_design("te-ciod", relays).relay_matrices()
    order = relays.bit_length() - 1
    assert a.shape == b.shape == (relays, relays, relays // 2 + order)
    half = np.arange(relays) // (relays // 2)
    for relay in range(relays):
        assert_array_equal(a[relay] @ a[relay].T + b[relay] @ b[relay].T, np.diag(half == half[relay]))
    a, b = make_design("te-cod", relays).relay_matrices()
    assert np.all(a @ a.mT + b @ b.mT == np.eye(relays))


@pytest.mark.parametrize("name", ["te-ciod", "te-cod"])
def test_precoder_and_relay_matrices_build_the_codeword(name):
    for relays in range(1, 65):
        design = make_design(name, relays, 0.6 + 0.9j)
        symbols = random_symbols(design)
        x = np.r_[[design.alpha] * design.training, symbols]
        (p, q), (a, b) = design.precoder(), design.relay_matrices()
        extended = design.extend(2j * (p @ x + q @ x.conj()), 2j) / 2
        assert_allclose((a @ extended + b @ extended.conj()).T, design.codeword(symbols), atol=1e-12)


def test_covariance_is_that_of_forwarded_noise():
    design, rng = make_design("te-ciod", 16, 1j), np.random.default_rng(2)
    forward = rng.normal(size=(16, 2)) @ [1, 1j]
    unit = np.array([1, 1j]) / np.sqrt(2)
    noise = rng.normal(size=(20_000, 16, 2)) @ unit
    for g, a, b in zip(forward, *design.relay_matrices(), strict=True):
        extended = design.extend(rng.normal(size=(20_000, design.phase1_uses, 2)) @ unit)
        noise += g * (extended @ a.T + extended.conj() @ b.T)
    expected = design.covariance(forward)
    assert_allclose(noise.T @ noise.conj() / len(noise), expected, atol=0.03 * expected.max())


def test_other_relay_counts():
    design = make_design("te-ciod", 5)
    assert design.active[[0, 4]].sum(axis=1).tolist() == [3, 2]
    assert design.noise_group.tolist() == [0, 0, 0, 0, 1, 1, 1, 1]
    assert make_design("te-cod", 5).noise_groups == 1
    for name in ["te-ciod", "te-cod"]:
        assert make_design(name, 1).entries() == [["x1"]]
        assert make_design(name, 1).default_rotation_deg == 0


def test_a_shared_design_cannot_be_changed():
    assert make_design("te-cod", 4) is make_design("te-cod", 4)
    with pytest.raises(ValueError, match="read-only"):
        make_design("te-cod", 4).variable[0, 0] = 1


@pytest.mark.parametrize(
    "arguments", [("cod", 4), ("te-cod", 0), ("te-cod", 65), ("te-cod", 2.5), ("te-cod", 4, 0)]
)
def test_bad_arguments(arguments):
    with pytest.raises(InputError):
        make_design(*arguments)


@pytest.mark.parametrize(
    ("variable", "sign", "message"),
    [
        ([[0, 2]], [[1, 1]], "gaps"),
        ([[0, ALPHA]], [[1, -1]], "signs"),
        ([[0, ZERO]], [[1, 1]], "every relay"),
    ],
)
def test_bad_tables(variable, sign, message):
    with pytest.raises(InputError, match=message):
        Design("mine", variable, sign, [[False, False]])
