"""network.adapt through the whole duplex network, and sweeps of its goodput."""

import json

import numpy as np
import pytest
from bench_adaptation import best_fixed, fixed, recovery, run
from scipy import stats
from support import teflow

from teflow import Curves, InputError, load, sweep
from teflow.experiment.batches import Tally
from teflow.experiment.statistics import Sums

POWER = "network.power_db"


@pytest.mark.slow
@pytest.mark.parametrize("power_db", [15, 30])
def test_adaptation_comes_near_the_best_fixed_coding(power_db):
    scenario = load("ip_link").changed({POWER: power_db})
    forward = run(scenario, 150).directions["forward"]
    assert forward["goodput"] >= 0.85 * best_fixed(scenario, forward["coding"], 150)[1] > 50e3


@pytest.mark.slow
@pytest.mark.parametrize("power_db", [40, 28])
def test_data_flows_within_a_second_of_a_drop_of_15_db(power_db):
    seconds, goodput = recovery(load("ip_link").changed({POWER: power_db}))
    assert 0.1 < seconds < 1 and goodput > 30e3


@pytest.mark.slow
def test_a_fixed_coding_does_not_recover_from_that_drop():
    assert recovery(fixed(load("ip_link").changed({POWER: 30}), "qam64 ldpc-5/6"))[0] > 1


def test_the_interval_of_whole_runs_is_students():
    shares = np.array([0.41, 0.45, 0.38, 0.44])
    sums = Sums(4, shares.sum(), np.square(shares).sum())
    expected = stats.t.interval(0.95, 3, shares.mean(), stats.sem(shares))
    assert sums.mean_interval(0.001) == pytest.approx((shares.mean(), *expected))
    assert Sums(1, 0.4, 0.16).mean_interval(0.001) == (0.4, 0, 1)
    assert Sums(4, 0, 0).mean_interval(0.003) == (0, 0, 0.003)
    assert Tally.from_list(json.loads(json.dumps(Tally(delivered=sums).as_list()))).delivered == sums


@pytest.mark.slow
def test_a_sweep_counts_what_was_delivered(tmp_path):
    keys = {"network.protocol": "direct", "network.constellation": "qpsk", "channel.fading": "none"}
    settings = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    outputs = [word for end in ("json", "csv", "mat", "png") for word in ("--output", tmp_path / f"g.{end}")]
    budget = "--plot", "goodput", "--max-symbols", 1.5e6, "--workers", 1
    done = teflow("sweep", "ip_link", "--over", "network.adapt=false,true", *settings, *budget, *outputs)
    assert done.returncode == 0 and "goodput" in done.stdout, done.stderr
    curves = Curves.load(tmp_path / "g.json")
    plain, adaptive = curves.points
    room = fixed(load("ip_link").changed(keys), "qpsk 1/2").network.packet_rate
    # No packet is lost, so only the ARQ's headers and the ends' first meeting keep it from the packet rate.
    assert plain["coded_per"] == 0 and 0.85 * room < plain["goodput"] < 0.97 * room
    assert adaptive["goodput_high"] > adaptive["goodput"] > adaptive["goodput_low"] > 3 * room
    assert "bits_per_use" in plain and "bits_per_use" not in adaptive and curves.notes == []


@pytest.mark.parametrize(
    ("over", "options", "message"),
    [
        (POWER, {"plot": "outage"}, "outage .* needs network.duplex = false"),
        (POWER, {"engine": "kernel"}, "kernel engine .* network.duplex = false"),
        (POWER, {"engine": "importance"}, "importance engine .* network.duplex = false"),
        (POWER, {"against": "eb_n0_db"}, "with adapt .* no eb_n0_db"),
        ("coded_eb_n0_db", {}, "with adapt .* sweep network.power_db"),
    ],
)
def test_what_a_sweep_of_a_duplex_link_refuses(over, options, message):
    with pytest.raises(InputError, match=message):
        sweep(load("ip_link"), {over: [20]}, **options)
