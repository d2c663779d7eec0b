"""The fused kernel, against an independent model, the streaming blocks and exact integrals."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc
from support import noise, point_name, reference_points, simulate

from teflow.channel.random import stream_key
from teflow.codes import make_constellation, make_design
from teflow.codes.tiles import TILE
from teflow.network.settings import NetworkSettings
from teflow.protocols.importance import MAX_WEIGHT, choose_tile, make_proposal, tilt_tile, weight_of
from teflow.protocols.paper_model import count_errors

KEY = stream_key(0, "tests")


def measure(count, importance=False, **keys):
    """Symbol, bit and codeword error rates, and their standard errors."""
    network = NetworkSettings(**keys)
    sums = count_errors(network, stream_key(0, f"{keys} {importance}"), 0, count, importance)
    mean, square = sums.T[:2] / count
    symbols = network.design.symbols
    sizes = np.array([symbols, symbols * network.payload_constellation.bits, 1])
    return mean / sizes, np.sqrt((square - mean**2) / count) / sizes


def ser(count, importance=True, **keys):
    return measure(count, importance, **keys)[0][0]


def name(keys):
    return "-".join(map(str, keys.values()))


@pytest.mark.parametrize("importance", [False, True])
@pytest.mark.parametrize("point", list(reference_points()), ids=point_name)
def test_matches_the_reference(point, importance):
    keys, expected, reference_error = point
    count = 200_000 if importance else max(100_000, round(100 / expected))
    rates, errors = measure(count, importance, **keys)
    assert abs(rates[0] - expected) <= 3 * math.hypot(errors[0], reference_error) + 0.03 * expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"relays": 4, "power_db": 18},
        {"relays": 5, "power_db": 18, "constellation": "psk8", "source_share": 0.2},
        {"relays": 16, "power_db": 12, "constellation": "qpsk"},
        {"relays": 16, "power_db": 16, "alpha": 3.0, "relay_gain": "literal"},
        {"code": "te-cod", "relays": 3, "power_db": 22, "constellation": "qam16", "rotation_deg": 10},
        {"code": "te-cod", "relays": 8, "power_db": 10, "constellation": "qpsk"},
        {"code": "te-cod-nonsquare", "relays": 5, "power_db": 18},
    ],
    ids=name,
)
def test_agrees_with_the_streaming_blocks(keys):
    result = simulate("paper", 200, fec="none", **keys)
    codewords = result.symbols // result.network.design.symbols
    rates, errors = measure(codewords, **keys)
    assert np.all(abs(rates[:2] - [result.ser, result.ber]) < 4 * math.sqrt(2) * errors[:2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"power_db": 30},
        {"power_db": 35},
        {"power_db": 35, "rotation_deg": 0},
        {"power_db": 30, "constellation": "psk8"},
        {"power_db": 50, "relays": 1},
        {"power_db": 38, "relays": 2},
        {"power_db": 27, "relays": 7},
        {"power_db": 20, "relays": 16, "constellation": "qpsk"},
        {"power_db": 32, "code": "te-cod", "constellation": "qam16"},
    ],
    ids=name,
)
def test_importance_sampling_agrees_with_plain_and_needs_fewer_codewords(keys):
    weighted, weighted_errors = measure(500_000, True, **keys)
    factor = max(2, round(300 / weighted[2] / 500_000))
    plain, plain_errors = measure(factor * 500_000, **keys)
    assert np.all(abs(weighted - plain) < 3.5 * np.hypot(weighted_errors, plain_errors))
    assert np.all(weighted_errors**2 < factor * plain_errors**2 / 2)


@pytest.mark.parametrize("relays", [1, 4, 16])
@pytest.mark.parametrize("power_db", [-50, 10, 18, 22, 25])
def test_importance_sampling_does_no_harm_at_low_power(relays, power_db):
    plain, weighted = (measure(100_000, each, relays=relays, power_db=power_db)[1] for each in (False, True))
    assert np.all(weighted <= 1.25 * plain)


@pytest.mark.parametrize(
    ("power_db", "importance"), [(10, False), (30, False), (30, True), (60, True), (100, True)]
)
def test_one_relay_matches_the_exact_integral(power_db, importance):
    each = 10 ** (power_db / 10) / 2
    step = 0.1
    energy = np.exp(np.arange(-40, 4, step))
    mass = step * energy * np.exp(-energy)
    first, second = each * energy[:, None], each * energy
    expected = mass @ (erfc(np.sqrt(first * second / (second + each + 1))) / 2) @ mass
    rates, errors = measure(2_000_000, importance, relays=1, constellation="bpsk", power_db=power_db)
    assert abs(rates[0] - expected) < 3.5 * errors[0] < 0.05 * expected


@pytest.mark.parametrize("importance", [False, True])
def test_unequal_links_match_the_exact_integral(importance):
    network = NetworkSettings(relays=1, constellation="bpsk", power_db=40)
    energy = np.exp(np.arange(-40, 4, 0.1))
    mass = 0.1 * energy * np.exp(-energy)
    a, b = 5000 * 10**-1.2, 5000 * 10**0.3
    snr = a * energy[:, None] * b * energy / (b * energy + a + 1)
    expected = mass @ (erfc(np.sqrt(snr)) / 2) @ mass
    total, squares, _ = count_errors(network, KEY, 0, 2_000_000, importance, ((12,), (-3,)))[0]
    assert abs(total - 2_000_000 * expected) < 3.5 * math.sqrt(squares) < 0.1 * total


@numba.njit
def draw_fades(proposal, key, h):
    """Tilt h (tiles, K, 2, TILE) in place. Returns g and the weights."""
    g, weights = np.empty_like(h), np.empty((len(h), TILE))
    component, depth = np.empty(TILE, np.float32), np.empty((h.shape[1], TILE), np.float32)
    for tile in range(len(h)):
        first = np.uint64(tile * TILE)
        choose_tile(proposal, key, first, component)
        for k in range(h.shape[1]):
            tilt_tile(proposal, component, k, key + np.uint64(k + 1), first, h[tile, k], g[tile, k], depth[k])
        for lane in range(TILE):
            weights[tile, lane] = weight_of(proposal, depth, lane)
    return g, weights


@pytest.mark.parametrize(("relays", "amplitude"), [(1, 1e5), (4, 20), (4, 300), (16, 20)])
def test_weights_are_bounded_and_restore_rayleigh_fading(relays, amplitude):
    design, constellation = make_design("te-ciod", relays), make_constellation("qam8", 31.7175)
    proposal = make_proposal(design, constellation, amplitude, np.full(relays, relays**-0.5))
    fades = noise(np.random.default_rng(0), 1000, relays, TILE)
    h = np.stack([fades.real, fades.imag], axis=2)
    g, weights = draw_fades(proposal, KEY, h)
    assert 0 <= weights.min() < weights.max() <= MAX_WEIGHT * (1 + 1e-6)

    def assert_mean(values, expected):
        weighted = weights * values
        assert abs(weighted.mean() - expected) < 4 * weighted.std() / math.sqrt(weighted.size)

    assert_mean(1, 1)
    for energy in ((h[:, 0] ** 2).sum(axis=1), (g[:, -1] ** 2).sum(axis=1)):
        assert_mean(energy, 1)
        for level in (0.01, 0.3, 2):
            assert_mean(energy < level, -math.expm1(-level))


def test_a_point_near_1e_9_takes_few_codewords():
    rates, errors = measure(100_000, True, power_db=48)
    assert 5e-10 < rates[0] < 2e-9
    assert 1.96 * errors[0] < 0.1 * rates[0]


@pytest.mark.parametrize(
    ("keys", "diversity"),
    [({}, 4), ({"code": "te-cod"}, 4), ({"relays": 2}, 2), ({"rotation_deg": 0}, 2)],
)
def test_the_slope_nears_the_diversity(keys, diversity):
    rates = [ser(500_000, power_db=power_db, **keys) for power_db in (20, 40, 50, 70)]
    early, late = (math.log10(rates[i] / rates[i + 1]) / 2 for i in (0, 2))
    # Two Rayleigh hops give (ln P / P) to the power of the diversity, so the limit is approached slowly.
    assert early < 0.88 * diversity < late < diversity


def test_te_ciod_is_over_1_5_decibels_ahead_at_the_same_rate():
    def power_for_1e_3(**keys):
        powers = np.arange(32.0, 27, -1)
        return np.interp(-3, [math.log10(ser(1_000_000, power_db=each, **keys)) for each in powers], powers)

    lead = power_for_1e_3(code="te-cod", constellation="qam16") - power_for_1e_3(constellation="qam8")
    assert 1.5 < lead < 1.8


@pytest.mark.parametrize("code", ["te-ciod", "te-cod"])
@pytest.mark.parametrize("relays", [3, 16, 64])
def test_no_errors_at_the_highest_power(code, relays):
    assert ser(2000, False, code=code, relays=relays, constellation="qam256", power_db=100) == 0


@settings(deadline=None, max_examples=30)
@given(st.integers(0, 1 << 50), st.integers(0, 2000), st.integers(0, 2000), st.booleans())
def test_split_calls_add_up(first, before, after, importance):
    network = NetworkSettings(power_db=24)
    whole = count_errors(network, KEY, first, before + after, importance)
    parts = [
        count_errors(network, KEY, *span, importance) for span in ((first, before), (first + before, after))
    ]
    np.testing.assert_allclose(sum(parts), whole, rtol=1e-12)


def test_plain_counts_are_whole_and_follow_the_key():
    network = NetworkSettings(power_db=20)
    sums = count_errors(network, KEY, 0, 10_000)
    assert np.array_equal(sums[:, 0], sums[:, 2])
    assert sums[2, 1] == sums[2, 0] < sums[0, 0] < sums[1, 0]
    assert np.array_equal(sums, count_errors(network, KEY, 0, 10_000))
    assert not np.array_equal(sums, count_errors(network, stream_key(1, "tests"), 0, 10_000))
