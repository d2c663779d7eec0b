"""Other fades, several antennas, phase errors and outage: each engine against an outside model and exact integrals."""

import math

import numpy as np
import pytest
import reference_values
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import ROOT

from teflow import InputError, SpaceTime, TeflowWarning, load, sweep
from teflow.codes.tiles import TILE
from teflow.experiment.engines import losses_of, rules_of
from teflow.protocols.fades import Fade
from teflow.protocols.paths import count_events, draw_paths, make_paths, new_fade_tiles
from teflow.protocols.tilts import make_tilts

RESEARCH = reference_values.read("research")
MIXED = {
    "channel.links.h1": {"fading": "nakagami", "nakagami_m": 0.6, "loss_db": -4},
    "channel.links.h2": {"fading": "rician", "rician_k_db": 8},
    "channel.links.g1": {"fading": "rician", "loss_db": 5},
    "channel.links.g3": {"fading": "nakagami", "nakagami_m": 4, "loss_db": -9},
}


def paper(keys=(), **network):
    own = {"fec": "none", "feedback_delay": 0, "constellation": "qpsk"} | network
    return load("paper", {f"network.{key}": value for key, value in own.items()} | dict(keys))


def measure(scenario, engine, symbols, plot="ser"):
    return sweep(
        scenario, {}, engine=engine, min_errors=10**9, max_symbols=symbols, workers=1, plot=plot
    ).points[0]


def spread(point, rate):
    return (point[f"{rate}_high"] - point[f"{rate}_low"]) / 3.92


def assert_agree(first, second, *rates):
    for rate in rates:
        margin = 3.5 * math.hypot(spread(first, rate), spread(second, rate))
        assert abs(first[rate] - second[rate]) < margin < 0.4 * first[rate]


@pytest.mark.parametrize("engine", ["kernel", "importance", pytest.param("blocks", marks=pytest.mark.slow)])
@pytest.mark.parametrize("row", RESEARCH, ids=lambda row: row["arguments"])
def test_the_engines_match_the_outside_model(row, engine):
    keys, rate = reference_values.research_keys(row["arguments"]), row["arguments"].split()[0]
    if engine == "importance" and keys["network.relay_phase_error_deg"]:
        with pytest.raises(InputError, match="relay_phase_error_deg = 0"):
            measure(paper(keys), engine, 1000)
        return
    point = measure(paper(keys), engine, 200_000 if engine == "importance" else 10**6, rate)
    margin = 3.5 * math.hypot(spread(point, rate), float(row["std_error"]))
    assert abs(point[rate] - float(row["rate"])) < margin < 0.35 * point[rate]


def test_the_stored_values_come_from_the_outside_model():
    row = next(row for row in RESEARCH if row["arguments"] == "outage 18")
    assert reference_values.research(row) == row


@pytest.mark.slow
@pytest.mark.parametrize(
    "network",
    [
        {"relays": 3, "constellation": "psk8", "antennas": 2, "relay_phase_error_deg": 7},
        {"code": "te-cod", "relays": 5, "alpha": 2.0, "antennas": 3, "relay_gain": "literal"},
        {"code": "pciod", "relays": 6, "antennas": 2},
        {"code": "te-cuwd", "relays": 4},
        {"code": "te-cuwd", "relays": 6, "antennas": 4},
        {"code": str(ROOT / "flowgraphs/designs/quasi_orthogonal.toml"), "antennas": 2},
        {"protocol": "direct", "antennas": 2, "power_db": 6},
        {"protocol": "repetition", "antennas": 3, "combine_direct": True, "power_db": 4},
        {"protocol": "best-relay", "antennas": 2, "power_db": 8},
    ],
    ids=lambda keys: " ".join(map(str, keys.values()))[-40:],
)
@pytest.mark.filterwarnings("ignore::teflow.TeflowWarning")
def test_mixed_links_match_the_blocks(network):
    links = {} if network.get("protocol") == "direct" else MIXED
    direct = {"channel.links.direct.fading": "rician"} if {"direct", True} & set(network.values()) else {}
    scenario = paper(links | direct, **{"power_db": 12} | network)
    slow = measure(scenario, "blocks", 400_000, "outage")
    for engine in ["kernel"] + ["importance"] * ("relay_phase_error_deg" not in network):
        assert_agree(measure(scenario, engine, 400_000, "outage"), slow, "ser", "ber", "outage")


def power_masses(law):
    """Powers on a logarithmic grid, and the probability of each."""
    powers = np.exp(np.arange(-45, 4, 0.05))
    return powers, 0.05 * powers * law.pdf(powers)


@pytest.mark.parametrize("protocol", ["space-time", "repetition"])
@pytest.mark.parametrize(("engine", "power_db"), [("kernel", 14), ("importance", 30), ("importance", 60)])
@pytest.mark.parametrize(
    ("channel", "antennas", "first", "second"),
    [
        (
            {"fading": "nakagami", "nakagami_m": 1.5},
            1,
            stats.gamma(1.5, 0, 1 / 1.5),
            stats.gamma(1.5, 0, 1 / 1.5),
        ),
        ({"fading": "rician", "rician_k_db": 0}, 2, stats.ncx2(2, 2, 0, 0.25), stats.ncx2(4, 4, 0, 0.25)),
        (
            {"links.h1.fading": "nakagami", "links.h1.nakagami_m": 3},
            2,
            stats.gamma(3, 0, 1 / 3),
            stats.gamma(2),
        ),
    ],
    ids=["nakagami", "rician", "mixed"],
)
def test_one_relay_matches_the_exact_integrals(channel, antennas, first, second, engine, power_db, protocol):
    keys = {
        "relays": 1,
        "constellation": "bpsk",
        "antennas": antennas,
        "power_db": power_db,
        "protocol": protocol,
    }
    point = measure(
        paper({f"channel.{key}": each for key, each in channel.items()}, **keys), engine, 300_000, "outage"
    )
    each, (h, h_mass), (g, g_mass) = 10 ** (power_db / 10) / 2, power_masses(first), power_masses(second)
    for_unit_h = each * each * g / (each * g + each + 1)
    exact = {
        "ser": h_mass @ special.erfc(np.sqrt(np.outer(h, for_unit_h))) @ g_mass / 2,
        "outage": first.cdf(1 / for_unit_h) @ g_mass,
    }
    for rate, expected in exact.items():
        assert abs(point[rate] - expected) < 4 * spread(point, rate) < 0.2 * expected
    assert point["ser_exact"] is None


def test_a_phase_error_leaves_one_relay_the_floor_of_its_tails():
    point = measure(paper(relays=1, power_db=90, relay_phase_error_deg=20), "kernel", 10**6)
    assert abs(point["ser"] - 2 * stats.norm.sf(45 / 20)) < 3.5 * spread(point, "ser")


@pytest.mark.parametrize("fade", [Fade(), Fade(0.5), Fade(7), Fade(steady=0.8)])
def test_tilted_fades_regain_their_law_from_bounded_weights(fade):
    paths = make_paths([fade] * 2, [fade] * 2, [(1e-3, 2e-3)] * 2)
    tilts = make_tilts(paths.laws, paths.snr, 2, np.array([[0.1, 0.3], [0.02, 1e-9]]), np.ones(2))
    tiles, count, levels = new_fade_tiles(2, 2), 200 * TILE, np.array([np.inf, 1.5, 0.7])

    def simulate(start, powers):
        for tile, each in enumerate(powers):
            draw_paths(paths, tilts, np.uint64(1), start + np.uint64(tile * TILE), tiles, each)
        return np.vstack([powers[:, 0, hop].ravel() < levels[:, None] for hop in (0, 1)])

    total, squares, _ = count_events(paths, tilts, 0, count, simulate).T
    m, steady = fade
    laws = [stats.ncx2(2 * m * n, 2 * n * steady / (1 - steady), 0, (1 - steady) / (2 * m)) for n in (1, 2)]
    assert np.all(abs(total - count * np.ravel([law.cdf(levels) for law in laws])) < 4 * np.sqrt(squares))
    assert count < squares[0] <= 8 * total[0]


@pytest.mark.slow
def test_importance_sampling_finds_the_errors_of_fades_that_cancel():
    """At high power, both codes' errors fall alike. Tilts for orthogonal columns would find a quarter of TE-CIOD's."""
    ciod, cuwd = (
        measure(paper(code=code, constellation="psk8", power_db=55), "importance", symbols)["ser"]
        for code, symbols in (("te-ciod", 10**6), ("te-cuwd", 2 * 10**7))
    )
    assert 0.45 < cuwd / ciod < 1


@settings(deadline=None, max_examples=20)
@given(st.integers(0, 1 << 50), st.integers(1, 15_000), st.integers(0, 500), st.booleans(), st.booleans())
def test_split_calls_add_up(first, before, after, importance, rival):
    keys = {"protocol": "best-relay"} if rival else {"relay_phase_error_deg": 0 if importance else 9}
    scenario = paper(MIXED, antennas=2, power_db=15, **keys)
    rules, spans = rules_of(scenario), ((first, before + after), (first, before), (first + before, after))
    for count in rules.count_errors, rules.count_outages:
        whole, *parts = (count(np.uint64(1), *span, importance, losses_of(scenario)) for span in spans)
        np.testing.assert_allclose(sum(parts), whole, rtol=1e-9)


@pytest.mark.parametrize("engine", ["kernel", "importance"])
@pytest.mark.parametrize(
    "keys",
    [
        {"channel.fading": "nakagami", "channel.nakagami_m": 100},
        {"channel.fading": "rician", "channel.rician_k_db": 200},
        {"channel.relay_position": 0.999},
    ],
    ids=["nakagami", "rician", "position"],
)
def test_extreme_settings_give_no_false_errors(keys, engine):
    low, high = (
        measure(paper(keys, antennas=4, power_db=each), engine, 20_000, "outage") for each in (-50, 100)
    )
    assert (low["ser"], low["outage"]) == pytest.approx((0.75, 1), abs=0.02)
    assert max(high["ser"], high["outage"]) < 1e-20


class Modest(SpaceTime):
    """A user's fast model, which declares nothing."""

    def count_errors(self, key, first, count, importance, losses):
        return np.zeros((3, 3))

    def closed_form(self, losses):
        return {"ser": 0.0}


@pytest.mark.parametrize(
    ("keys", "plot", "word"),
    [
        ({"channel.links.g2.fading": "rician"}, "ser", "rayleigh"),
        ({"network.antennas": 2}, "ser", "antennas"),
        ({"network.relay_phase_error_deg": 5}, "ser", "phase_error"),
        ({}, "outage", "outage"),
    ],
)
def test_a_users_fast_model_is_not_used_beyond_what_it_declares(keys, plot, word):
    assert measure(paper(protocol=Modest), "auto", 1000)["engine"] == "kernel"
    with pytest.raises(InputError, match=word):
        measure(paper(keys, protocol=Modest), "kernel", 1000, plot)
    point = measure(paper(keys, protocol=Modest), "auto", 1000, plot)
    assert (point["engine"], point["ser_exact"]) == ("blocks", None if keys else 0)


def test_a_rival_with_phase_errors_runs_the_blocks_and_has_no_closed_form():
    with pytest.warns(TeflowWarning, match="does not show"):
        point = measure(paper(protocol="repetition", relay_phase_error_deg=5), "auto", 1000, "outage")
    assert (point["engine"], point["ser_exact"]) == ("blocks", None)
