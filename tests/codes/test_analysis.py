from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from teflow.codes import (
    ALPHA,
    CONSTELLATIONS,
    ZERO,
    analyse,
    make_constellation,
    make_design,
)


@pytest.mark.parametrize("name", ["te-ciod", "te-cod"])
def test_built_in_designs_have_both_properties(name):
    cases = [*product(range(1, 65), ["qpsk"]), *product([64], CONSTELLATIONS)]
    for relays, points in cases:
        design = make_design(name, relays)
        result = analyse(design, make_constellation(points, design.default_rotation_deg))
        assert (result.single_symbol_decodable, result.full_diversity, result.reason) == (True, True, None)


@pytest.mark.parametrize("name", ["te-ciod", "te-cod"])
@pytest.mark.parametrize("relays", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("points", "rotation"), [("qpsk", 0), ("qpsk", 30), ("qpsk", 45), ("bpsk", 0), ("bpsk", 90)]
)
def test_diversity_is_the_least_rank_over_all_pairs(name, relays, points, rotation):
    design, constellation = make_design(name, relays), make_constellation(points, rotation)
    codewords = design.codeword(list(product(constellation.points, repeat=design.symbols)))
    first, second = np.triu_indices(len(codewords), 1)
    rank = np.linalg.matrix_rank(codewords[first] - codewords[second], tol=1e-4).min()
    result = analyse(design, constellation)
    assert (result.diversity, result.full_diversity) == (rank, rank == relays)
    assert (result.reason is None) == result.full_diversity


def test_broken_designs_are_found_out():
    good = make_design("te-cod", 4)
    untrained = replace(good, variable=np.where(good.variable == ALPHA, ZERO, good.variable))
    unsigned = replace(good, sign=abs(good.sign))
    for design, reason in ((untrained, "orthogonal"), (unsigned, "orthogonal")):
        result = analyse(design, make_constellation("qpsk"))
        assert not result.single_symbol_decodable
        assert reason in result.reason
