"""The streaming network on resource grids, against an independent model of the paper's link."""

import math

import numpy as np
import pytest
from support import point_name, reference_points, simulate

from teflow import Frame


@pytest.mark.parametrize("point", [each for each in reference_points() if each[1] > 1e-3], ids=point_name)
def test_paper_model_matches_the_reference(point):
    keys, expected, reference_error = point
    frame = Frame(**{key: value for key, value in keys.items() if key != "power_db"})
    bursts = max(30, math.ceil(2000 / expected / math.prod(frame.label_shape)))
    result = simulate("paper", bursts, fec="none", **keys)
    # Up to half of a codeword's symbols tend to fail together.
    own_error = math.sqrt(result.ser * frame.design.symbols / 2 / result.symbols)
    assert abs(result.ser - expected) <= 3 * math.hypot(own_error, reference_error) + 0.03 * expected


@pytest.mark.slow
@pytest.mark.parametrize(("code", "relays"), [("te-ciod", 4), ("te-ciod", 8), ("te-cod", 4)])
def test_estimation_costs_under_half_a_decibel(code, relays):
    def ser(csi, power_db):
        keys = {"code": code, "relays": relays, "csi": csi, "power_db": power_db}
        return simulate("paper", 300, channel={"redraw": "burst"}, **keys).ser

    assert ser("ideal", 20) < ser("estimated", 20) < ser("ideal", 19.5)


@pytest.mark.parametrize("csi", ["ideal", "estimated"])
@pytest.mark.parametrize("code", ["te-ciod", "te-cod"])
@pytest.mark.parametrize("relays", [1, 2, 3, 5, 16, 33])
def test_any_number_of_relays_is_error_free_at_high_power(code, relays, csi):
    keys = {"code": code, "relays": relays, "csi": csi, "power_db": 80, "constellation": "qam64"}
    result = simulate("paper", 3, channel={"redraw": "burst"}, **keys)
    assert (result.symbol_errors, result.packets_received) == (0, 3)


def test_one_relay_matches_plain_amplify_and_forward():
    rng = np.random.default_rng(0)
    each = 10**2 / 2
    first, second = each * rng.exponential(size=(2, 10**6))
    snr = first * second / (second + each + 1)
    expected = np.mean(np.vectorize(math.erfc)(np.sqrt(snr)) / 2)
    assert simulate("paper", 100, relays=1, constellation="bpsk", power_db=20).ser == pytest.approx(
        expected, 0.05
    )


def test_missed_bursts_count_as_errors():
    result = simulate("paper", 10, silent_relays=[1, 2, 3, 4], silent_after=6, power_db=60)
    assert (result.bursts_sent, result.bursts_received, result.ser) == (10, 6, 0.4)
