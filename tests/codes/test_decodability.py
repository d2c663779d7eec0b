from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import noise

from teflow.codes import ALPHA, ZERO, Design, analyse, decode, make_constellation, make_design
from teflow.errors import InputError


def random_design(rng):
    """Half are a good design with an entry or two changed, since few random tables come near to decodable."""
    while True:
        if rng.random() < 0.5:
            good = make_design(str(rng.choice(["te-cod", "te-ciod"])), int(rng.integers(2, 5)))
            variable, sign, conjugate = good.variable.copy(), good.sign.copy(), good.conjugate.copy()
            for _ in range(rng.integers(3)):
                cell = tuple(rng.integers(variable.shape))
                variable[cell], sign[cell] = rng.integers(ZERO, good.symbols), rng.choice([-1, 1])
        else:
            shape = rng.integers(1, 5), rng.integers(1, 4)
            variable, sign = rng.integers(ZERO, 2, shape), rng.choice([-1, 1], shape)
            conjugate = rng.random(shape) < 0.5
        held = variable >= 0
        try:
            return Design("random", variable, np.where(held, sign, 1), conjugate & held, rng.random() < 0.5)
        except InputError:
            continue


def exact_metric(design, codewords, y, g, channel):
    """The Gaussian metric in real coordinates, with each relay's noise put through its own matrices."""
    covariance = np.eye(2 * design.phase2_uses)
    for a, b, gain in zip(*design.relay_matrices(), g, strict=True):
        forwarded = gain * np.hstack([a + b, 1j * (a - b)])
        forwarded = np.vstack([forwarded.real, forwarded.imag])
        covariance += forwarded @ forwarded.T
    left = y - codewords @ channel
    left = np.hstack([left.real, left.imag])
    return np.sum(left * np.linalg.solve(covariance, left.T).T, axis=1)


@pytest.mark.slow
@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([("qpsk", 0), ("qpsk", 30), ("bpsk", 0), ("bpsk", 45)]))
def test_verdicts_match_the_metric_and_the_ranks(seed, points):
    rng = np.random.default_rng(seed)
    design, constellation = random_design(rng), make_constellation(*points)
    n, size = design.symbols, len(constellation.points)
    codewords = design.codeword(list(product(constellation.points.astype(complex), repeat=n)))
    result, coupling = analyse(design, constellation), 0
    for _ in range(3):
        g, y = noise(rng, design.relays), noise(rng, design.phase2_uses)
        channel = g * rng.uniform(0.5, 2, design.relays)
        metric = exact_metric(design, codewords, y, g, channel).reshape([size] * n)
        mixed = [abs(np.diff(np.diff(metric, axis=i), axis=j)).max() for i, j in combinations(range(n), 2)]
        coupling = max([coupling, *mixed])
    assert result.single_symbol_decodable == (coupling < 1e-5)

    if len(codewords) <= 64:
        first, second = np.triu_indices(len(codewords), 1)
        assert result.diversity == np.linalg.matrix_rank(codewords[first] - codewords[second], tol=1e-5).min()

    variances = np.empty(design.noise_groups)
    variances[design.noise_group] = design.covariance(g).diagonal()
    planes = [plane[None, :, None] for plane in (y, channel, variances)]
    if result.why_not_runnable:
        with pytest.raises(InputError, match=r"cannot be decoded exactly: relay . repeats"):
            decode(design, constellation, *planes)
    else:
        assert metric[tuple(decode(design, constellation, *planes).labels[0, :, 0])] < metric.min() + 1e-4


def test_a_search_that_is_cut_short_claims_no_diversity():
    good = make_design("te-cod-nonsquare", 5)
    variable = np.where(good.variable == ALPHA, ZERO, good.variable)
    result = analyse(Design("cod", variable, good.sign, good.conjugate), make_constellation("qpsk"))
    assert (result.single_symbol_decodable, result.full_diversity, result.diversity) == (False, None, None)
    assert "write α" in result.why_not_ssd
