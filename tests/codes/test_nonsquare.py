import math
from fractions import Fraction

import numpy as np
import pytest
from support import noise, simulate

from teflow.codes import ALPHA, analyse, decode, make_constellation, make_design
from teflow.errors import InputError

DELAYS = {1: 1, 2: 2, 3: 4, 4: 4, 5: 15, 6: 30, 7: 56, 8: 56}


@pytest.mark.parametrize("relays", DELAYS)
def test_is_orthogonal_at_maximal_rate_and_least_delay(relays):
    design, m = make_design("te-cod-nonsquare", relays), (relays + 1) // 2
    assert design.phase2_uses == DELAYS[relays]
    assert Fraction(design.symbols, design.phase2_uses) == Fraction(m + 1, 2 * m)
    assert design.phase1_uses == design.symbols + math.ceil((design.phase2_uses - design.symbols) / 2)
    assert design.active.all()
    x = noise(np.random.default_rng(relays), design.symbols)
    cod = design.codeword(x) * (design.variable != ALPHA)
    np.testing.assert_allclose(cod.conj().T @ cod, np.sum(abs(x) ** 2) * np.eye(relays), atol=1e-4)
    assert analyse(design, make_constellation("qam16")).reason is None


@pytest.mark.parametrize("relays", range(3, 9))
def test_no_other_codeword_is_likelier(relays):
    """Against every codeword up to 5 relays (with BPSK), and every change of one or two symbols beyond."""
    design, rng = make_design("te-cod-nonsquare", relays), np.random.default_rng(relays)
    constellation = make_constellation("bpsk" if relays == 5 else "qpsk", 20)
    points, n = constellation.points, design.symbols
    errors = 0
    for _ in range(5):
        sent, g = rng.integers(len(points), size=n), noise(rng, relays)
        channel, covariance = 0.3 * g * abs(noise(rng, relays)), design.covariance(g)
        y = design.codeword(points[sent]) @ channel
        y += np.linalg.cholesky(covariance) @ noise(rng, design.phase2_uses)
        planes = y[None, :, None], channel[None, :, None], covariance[None, :1, :1]
        decided = decode(design, constellation, *planes).labels[0, :, 0]
        if relays <= 5:
            rivals = np.indices([len(points)] * n).reshape(n, -1).T
        else:
            unit = np.eye(n, dtype=int)
            singles = np.concatenate([step * unit for step in range(4)])
            rivals = (decided + (singles[:, None] + unit[:8]).reshape(-1, n)) % 4
            rivals = np.vstack([rivals, (decided + singles) % 4])
        left = y - design.codeword(points[np.vstack([decided, rivals])]) @ channel
        metric = np.sum(left.conj() * (left @ np.linalg.inv(covariance)), axis=1).real
        assert metric[0] <= metric.min() + 1e-4
        errors += np.sum(decided != sent)
    assert errors


@pytest.mark.parametrize("relays", range(3, 9))
@pytest.mark.parametrize(
    ("waveform", "csi"), [("symbol", "ideal"), ("symbol", "estimated"), ("ofdm", "estimated")]
)
def test_a_loud_network_makes_no_error(relays, waveform, csi):
    result = simulate(
        "te_ciod_4", 4, code="te-cod-nonsquare", relays=relays, waveform=waveform, csi=csi, power_db=60
    )
    assert (result.bursts_received, result.symbol_errors) == (4, 0)
    assert result.network.layout.code_share >= 0.6


def test_too_many_relays():
    with pytest.raises(InputError, match="1 to 8 relays"):
        make_design("te-cod-nonsquare", 9)
