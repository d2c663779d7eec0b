"""Outage in sweeps. The engines are held against an outside model in protocols/test_other_fades.py."""

import math

import numpy as np
import pytest
from support import noise

from teflow import Frame, blocks, load, run_block, sweep
from teflow.experiment.batches import Tally
from teflow.experiment.statistics import Sums

POWER = "network.power_db"
SHORT = {"network.constellation": "qpsk", "network.burst_codewords": 4, "network.fec": "none"}


def outage_of(flowgraph, keys, bursts):
    scenario = load(flowgraph, SHORT | keys)
    budget = bursts * math.prod(scenario.network.label_shape)
    return sweep(scenario, {}, plot="outage", engine="blocks", min_errors=10**9, max_symbols=budget).points[0]


@pytest.mark.parametrize("engine", ["kernel", "importance"])
def test_outages_end_a_point_and_are_counted_only_if_asked_for(engine):
    """The direct link's outage is 1 - exp(-3/P1) with QPSK. Under Nakagami fading, outages are rarer than errors."""
    scenario = load("paper", SHORT | {"network.protocol": "direct"})
    (point,) = sweep(scenario, {POWER: [50]}, engine=engine, plot="outage", min_errors=1000, workers=1).points
    assert point["outage"] == pytest.approx(-math.expm1(-3 / 50_000), rel=0.1)
    assert point["outage_low"] < point["outage"] < point["outage_high"] < 1.1 * point["outage"]
    steady = load("paper", SHORT | {"channel.fading": "nakagami", POWER: 20})
    asked, plain = (sweep(steady, {}, plot=plot, workers=1).points[0] for plot in ("outage", "ser"))
    assert asked["outage"] * asked["symbols"] / 4 >= 100
    assert asked["symbols"] > plain["symbols"]
    assert plain["outage"] is plain["outage_high"] is None


def test_the_counter_takes_the_mean_of_a_burst_or_each_codeword():
    frame = Frame(code="repetition", relays=1, constellation="qam16", burst_codewords=4)
    rng, header = np.random.default_rng(0), frame.layout.header_codewords
    channel = 9 * noise(rng, 50, 1, frame.layout.codewords) * abs(noise(rng, 50, 1, 1))
    variance = np.full(channel.shape, 2, np.float32)
    bits = np.log2(1 + abs(channel[:, 0, header:]) ** 2 / 2)
    for by_codeword, expected in (False, bits.mean(1) < 4), (True, (bits < 4).mean(1)):
        run_block(counter := blocks.OutageCounter(frame, by_codeword), channel, variance)
        report = {"bursts": 50, "outages": expected.sum(), "outages_squared": np.square(expected).sum()}
        assert counter.report() == pytest.approx(report)


def test_a_burst_that_does_not_arrive_is_an_outage():
    keys = {"network.silent_relays": [1, 2, 3, 4], "network.silent_after": 6, POWER: 60}
    assert outage_of("te_ciod_4", keys, 20)["outage"] == pytest.approx(14 / 20)


@pytest.mark.slow
def test_over_ofdm_outage_is_near_the_ideal_links_and_echoes_make_it_rarer():
    keys = {POWER: 18, "network.power_window": 4096, "network.headroom_db": 9}
    ideal = sweep(load("paper", SHORT | {POWER: 18}), {}, plot="outage", min_errors=5000).points[0]["outage"]
    flat, echoes = (outage_of("te_ciod_4", keys | {"channel.taps_db": taps}, 1500) for taps in ([0], [0] * 6))
    assert 0.75 * ideal < flat["outage"] < 1.3 * ideal
    assert echoes["outage_high"] < flat["outage_low"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"channel.doppler_hz": 5},
        {"network.antennas": 2},
        {"network.protocol": "best-relay", "network.feedback_delay": 4},
        {"network.protocol": "decode-forward", "network.combine_direct": True},
        {"network.protocol": "direct"},
    ],
    ids=lambda keys: str(next(iter(keys.items()))),
)
def test_outage_falls_with_power_on_any_link(keys):
    low, high = (outage_of("te_ciod_4", keys | {POWER: each}, 30)["outage"] for each in (0, 45))
    assert low > 0.8
    assert high < 0.1


def test_a_sweep_resumes_only_what_counted_outages_too(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))

    def run(plot, **more):
        return sweep(load("paper"), {}, plot=plot, min_errors=10**9, max_symbols=10**6, workers=1, **more)

    def halt(share):
        raise KeyboardInterrupt

    whole = run("outage").points
    for plot in "ser", "outage":
        with pytest.raises(KeyboardInterrupt):
            run(plot, watch=halt)
        curves = run("outage")
        assert curves.points == whole
        assert bool(curves.as_dict()["symbols_resumed"]) == (plot == "outage")


@pytest.mark.parametrize("later", [[], [3]])
def test_a_checkpoint_from_before_outage_opens(later):
    tally = Tally.from_list([1, 8, 2, *[[2, 0.5, 0.25]] * 4, *later])
    assert (tally.ser, tally.radio_faults, tally.outage) == (Sums(2, 0.5, 0.25), sum(later), Sums())
