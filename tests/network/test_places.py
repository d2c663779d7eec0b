"""Losses and delays that follow from the nodes' places."""

import math

import pytest
from support import simulate

from teflow import InputError, TeflowWarning, load, sweep

# Relay 1 is 300 m and 700 m from the ends; relay 2 is 500·√2 m from both.
PLACES = {"source": [0, 0], "relay1": ["0.3 km", 0], "relay2": [500, 0, 500], "destination": [1000, 0]}
METRES = {"h1": 300, "g1": 700, "h2": 500 * math.sqrt(2), "g2": 500 * math.sqrt(2), "direct": 1000}
LOSSES = {link: 30 * math.log10(metres / 1000) for link, metres in METRES.items()}


def placed(flowgraph, **keys):
    channel = {f"channel.{key}": value for key, value in ({"places": PLACES} | keys).items()}
    return load(flowgraph, {"network.relays": 2} | channel)


def test_losses_and_delays_follow_the_distances():
    channel = placed("te_ciod_4").channel
    assert {link: channel.loss_db(link) for link in METRES} == pytest.approx(LOSSES)
    assert channel.delay("h1", 10e6) == pytest.approx(10.007, abs=1e-3)
    links = {"h1": {"loss_db": 2, "delay": 1}}
    channel = placed(
        "te_ciod_4", reference_distance="100 m", path_loss_exponent=2, direct_path_db=-5, links=links
    ).channel
    assert (channel.loss_db("direct"), channel.loss_db("h1")) == pytest.approx((25, 20 * math.log10(3) + 2))
    assert channel.delay("h1", 10e6) == 1


@pytest.mark.parametrize("flowgraph", ["paper", "te_ciod_4"])
def test_each_relay_spends_its_power_and_arrives_as_its_place_says(flowgraph):
    channel = {"places": PLACES, "fading": "none", "redraw": "burst", "ppm": 0}
    relays = simulate(flowgraph, 20, channel=channel, relays=2, power_db=20, csi="estimated").relays
    # A relay's SNR is that of its second hop, at P2 = 25.
    expected = [10 * math.log10(25) - LOSSES[link] for link in ("g1", "g2")]
    assert [relay["snr_db"] for relay in relays] == pytest.approx(expected, abs=0.25)


def test_a_longer_way_arrives_later():
    channel = {"places": PLACES, "fading": "none", "ppm": 0}
    near, far = simulate("te_ciod_4", 10, channel=channel, relays=2).relays
    assert far["timing_offset"] - near["timing_offset"] == pytest.approx(
        (1000 * math.sqrt(2) - 1000) / 299.79, abs=0.15
    )


@pytest.mark.parametrize("protocol", ["space-time", "repetition"])
def test_the_fast_engine_sees_the_same_links_as_the_blocks(protocol):
    scenario = placed("paper").changed({"network.protocol": protocol, "network.power_db": 18})
    fast, slow = (
        sweep(scenario, {}, engine=engine, min_errors=10**9, max_symbols=300_000, workers=1).points[0]
        for engine in ("auto", "blocks")
    )
    assert fast["engine"] == "kernel"
    assert fast["ser"] == pytest.approx(slow["ser"], abs=slow["ser_high"] - slow["ser_low"])


@pytest.mark.needs("soapy")
def test_virtual_radios_have_places():
    keys = {"network.relays": 2, "channel.places": PLACES, "channel.fading": "none", "network.power_db": 20}
    result = load("virtual_radios", keys).run(bursts=10, placement="threads")
    near, far = result.relays
    assert far["timing_offset"] - near["timing_offset"] == pytest.approx(
        (1000 * math.sqrt(2) - 1000) / 299.79, abs=0.3
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"places": {"source": [0, 0]}}, "relay1 has no place"),
        ({"places": PLACES | {"sorce": [1, 1]}}, "did you mean 'source'"),
        ({"places": PLACES | {"relay1": [0, 0]}}, "source and relay1 are in the same place"),
        ({"places": PLACES | {"relay1": [1]}}, "places.relay1"),
        ({"places": PLACES | {"relay1": ["3 ms", 0]}}, "not a distance"),
        ({"places": PLACES | {"relay1": [4e5, 0]}}, "more than 1000 samples"),
        ({"reference_distance": 0.01}, "reference_distance"),
    ],
)
def test_bad_places_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        placed("te_ciod_4", **keys).build()


def test_surprises_get_a_warning():
    with pytest.warns(TeflowWarning, match="more than the prefix"):
        placed("te_ciod_4", places=PLACES | {"relay2": [500, 4000]}).build()
    with pytest.warns(TeflowWarning, match="without channel.places"):
        placed("te_ciod_4", places={}, path_loss_exponent=2).build()
