"""TE-CUWD, and which designs forward improper noise."""

import numpy as np
import pytest
from support import noise, simulate

from teflow.codes import ZERO, analyse, make_constellation, make_design, relay_process

CONSTELLATIONS = ["bpsk", "qpsk", "psk8", "psk16", "qam8", "qam16", "qam32", "qam64", "qam128", "qam256"]


@pytest.mark.parametrize("relays", [1, 2, 3, 4, 5, 8, 11, 16])
def test_it_has_no_zeros_and_is_single_symbol_decodable_and_fully_diverse(relays):
    design = make_design("te-cuwd", relays)
    assert ZERO not in design.variable
    assert (design.rate == make_design("te-ciod", relays).rate) == (relays <= 8)
    for name in CONSTELLATIONS:
        analysis = analyse(design, make_constellation(name, design.default_rotation_deg))
        assert (analysis.single_symbol_decodable, analysis.diversity) == (True, relays)


def test_it_needs_its_rotation():
    assert analyse(make_design("te-cuwd", 4), make_constellation("qpsk", 0)).diversity == 2


@pytest.mark.parametrize("relays", [2, 4, 8, 64])
def test_its_differences_have_the_singular_values_of_te_ciods(relays):
    """TE-CIOD's relays send half the time, and so at twice the power."""
    cuwd, ciod = make_design("te-cuwd", relays), make_design("te-ciod", relays)
    steps = np.eye(cuwd.symbols) * noise(np.random.default_rng(0), cuwd.symbols)

    def values(design, steps):
        turned = steps * np.exp(1j * np.radians(design.default_rotation_deg))
        return np.linalg.svd(design.codeword(turned) * (design.variable >= 0), compute_uv=False)

    np.testing.assert_allclose(values(cuwd, steps), 2**0.5 * values(ciod, steps.conj()), atol=1e-9)


@pytest.mark.parametrize("relays", [3, 8])
def test_it_crosses_the_air(relays):
    result = simulate("te_ciod_4", 4, code="te-cuwd", relays=relays, power_db=60)
    assert (result.symbol_errors, result.packets_received) == (0, 4)


@pytest.mark.parametrize(
    ("code", "most"), [("te-cod", 4), ("te-ciod", 8), ("te-cuwd", 4), ("te-cod-nonsquare", 4)]
)
def test_the_forwarded_noise_is_proper_only_up_to_so_many_relays(code, most):
    """E[n·nᵀ] of a relay's column, from sending each real noise sample through it."""
    for relays in range(1, most + 3):
        design = make_design(code, relays)
        impulses = np.hstack([np.eye(design.phase1_uses), 1j * np.eye(design.phase1_uses)])[None]
        sent = [
            relay_process(design, k, impulses, np.ones((1, impulses.shape[2])), np.ones(1))[0]
            for k in range(relays)
        ]
        assert any(abs(each @ each.T).max() > 1e-6 for each in sent) == (relays > most)
