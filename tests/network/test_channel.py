"""The keys of [channel], measured on what the antennas send and hear."""

import warnings

import numpy as np
import pytest
from support import ROOT, decibels, noise, power, simulate

from teflow import InputError, Scenario, TeflowWarning, blocks, launch, load
from teflow.channel.presets import PRESETS
from teflow.recording import open_recording

CLEAN = {"fading": "none", "max_delay": 0, "ppm": 0}


def scenario(channel, flowgraph="te_ciod_4"):
    return load(flowgraph, {f"channel.{key}": value for key, value in channel.items()})


def tapped(channel, *names, bursts=10):
    graph = scenario(channel).changed({"network.headroom_db": 60}).build(bursts=bursts)
    sinks = [blocks.VectorSink() for _ in names]
    for name, sink in zip(names, sinks, strict=True):
        graph.connect(name, sink)
    graph.run()
    return [sink.items for sink in sinks]


def hertz(tone):
    return (
        np.polyfit(np.arange(len(tone)), np.unwrap(np.angle(tone.astype(complex))), 1)[0] * 1e6 / (2 * np.pi)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("node", "link"), [("relay2", "h2_carrier"), ("destination", "destination_antenna")])
def test_an_interferer_is_set_against_the_wanted_bursts_and_shifted(node, link):
    channel = {"node_ppm": {node: 20}, "links.h2.loss_db": 3, "links.g1.loss_db": 6, "ppm": 0}
    spur = {"interferers.spur": {"hz": "100 kHz", "level_db": -30}}
    wanted, both = tapped(channel | spur, link, f"{node}_hears_spur", bursts=600)
    tone, wanted = (both - wanted)[:50_000], wanted[abs(wanted) > 1e-5]
    assert decibels(power(tone) / power(wanted)) == pytest.approx(-30, abs=0.5)
    assert hertz(tone) == pytest.approx((915.1e6 - 915e6 * 1.00002) / 1.00002, abs=0.1)


def test_only_the_named_nodes_hear_an_interferer():
    graph = scenario({"interferers.a.heard_by": "relay3", "interferers.b.heard_by": ["destination"]}).build()
    assert [name for name in graph.blocks if "hears" in name] == ["relay3_hears_a", "destination_hears_b"]


def test_a_transmitter_has_the_stated_image_and_leak():
    faults = {"nodes.source": {"image_db": -25, "leak_db": -20}}
    clean, sent = tapped(CLEAN | faults, "source", "source_leak")
    signal, image, leak = np.linalg.lstsq(np.c_[clean, clean.conj(), np.ones(len(clean))], sent, rcond=None)[
        0
    ]
    assert decibels(abs(image / signal) ** 2) == pytest.approx(-25, abs=0.01)
    assert decibels(abs(leak) ** 2 / power(clean)) == pytest.approx(-20, abs=0.1)


def test_an_amplifier_saturates_above_the_mean_power():
    clean, sent = tapped(CLEAN | {"saturation_db": 3, "smoothness": 10}, "source", "source_amplifier")
    assert decibels(abs(sent).max() ** 2 / power(clean)) == pytest.approx(3, abs=0.1)


def test_filters_and_interpolation_delay_nothing():
    (plain,) = tapped(CLEAN, "h1_carrier")
    slow = {"links.h1.tap_delays": [0], "passband": 2}
    for channel, late in (slow, 0), (slow | {"links.h1.tap_delays": [3]}, 3):
        (heard,) = tapped(CLEAN | channel, "relay1_receive_filter")
        early = 15 + 2 * 16  # the stream opens this much sooner
        assert decibels(power(heard[early + late :][:20_000] - plain[:20_000]) / power(plain)) < -18


def test_a_node_drifts_alike_in_both_directions_but_is_mistuned_in_each():
    made = scenario({"nodes.relay1": {"drift_ppm": 1, "tuning_hz": 100}}).build().blocks
    assert 0 < abs(made["relay1_send_drift"].hz) <= 915
    assert made["relay1_send_drift"].hz == -made["relay1_receive_drift"].hz
    assert len({abs(made[f"relay1_{side}_tuning"].hz) for side in ("send", "receive")}) == 2
    assert "relay2_send_drift" not in made


def test_the_nearest_table_prevails_and_a_key_prevails_over_the_preset_beside_it():
    nodes = {"relay1": {"radio": "USRP", "image_db": -41}, "relay2": {"ppm": 1}}
    links = {"h1": {"taps_db": [0, -3]}, "h2": {"profile": "TDL-C"}, "h3": {"delay_spread": "1 us"}}
    keys = {"radio": "hackrf", "leak_db": -33, "profile": "tdl-a", "delay_spread": 1e-7}
    channel = scenario(keys | {"nodes": nodes, "links": links}).changed({"seed": 1}).channel
    radios = [channel.node(name) for name in ("source", "relay1", "relay2")]
    assert [(each.ppm, each.leak_db, each.image_db, each.dc_db) for each in radios] == [
        (20, -33, -30, 15),
        (2, -50, -41, None),
        (1, -33, -30, 15),
    ]
    paths = [(each.profile, each.delay_spread) for each in map(channel.link, ("h1", "h2", "h3", "h4"))]
    assert paths == [(None, None), ("tdl-c", 1e-7), ("tdl-a", 1e-6), ("tdl-a", 1e-7)]


@pytest.mark.slow
@pytest.mark.parametrize("radio", PRESETS)
def test_packets_cross_every_preset(radio):
    place = "nodes.destination.radio" if radio == "rtlsdr" else "radio"
    channel = {place: radio, "noise_dbfs": -45, "profile": "epa", "fading": "rayleigh"}
    assert simulate("te_ciod_4", 30, channel=channel).packets_received >= 26


@pytest.mark.needs("soapy")
def test_virtual_radios_hear_the_same_faults_and_neighbours(tmp_path):
    spur = {"interferers.spur": {"hz": 1.25e5, "level_db": -25, "heard_by": "destination"}}
    keys = {"nodes.source.leak_db": -15, "passband": 0.9, "profile": "epa", "ppm": 0, "drift_ppm": 0.01}
    result = scenario(spur | keys, "virtual_radios").run(bursts=30, record=tmp_path / "air")
    assert result.packets_received >= 27
    assert result.blocks["source_leak"]["items_in"] > 0
    (found,) = (tmp_path / "air").glob("destination*meta")
    samples = open_recording(found).read(0, 30_000)  # before the relays begin
    line = np.mean(samples * np.exp(-2j * np.pi * np.arange(len(samples)) / 8))
    assert decibels(abs(line) ** 2) == pytest.approx(-50 + 27 + decibels(52 / 64) - 25, abs=0.5)


def test_a_recording_is_found_beside_the_flowgraph_and_can_be_recorded(tmp_path):
    noise(np.random.default_rng(0), 999).tofile(tmp_path / "band.cf32")
    (path := tmp_path / "a.toml").write_text(
        '[network]\n[channel.interferers.x]\nkind = "recording"\npath = "band.cf32"\nlevel_db = -40'
    )
    graph = load(path).changed({"seed": 2}).build(bursts=2, record=tmp_path / "air")
    assert launch(graph, placement="threads")["relay1_hears_x"]["items_out"] > 0


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (
            {"interferers.x.hz": "915.2 MHz"},
            r"channel.interferers.x: at 9.152e\+08 Hz it lies outside the band",
        ),
        ({"interferers.x.kind": "lora"}, "channel.interferers.x.kind: should be 'tone', 'chirp'"),
        ({"interferers.x.levl_db": 1}, "did you mean 'level_db'"),
        ({"interferers.x.width_hz": 1e3}, 'width_hz means nothing for kind = "tone"'),
        ({"interferers.x.duty": 30}, "duty: should be less than or equal to 1"),
        ({"interferers.x.heard_by": ["source"]}, "heard_by: there is no 'source'"),
        ({"interferers.x.kind": "recording"}, "needs a path"),
        ({"interferers.x": {"kind": "recording", "path": "absent.cf32"}}, "interferers.x: .*absent.cf32"),
        ({"interferers.x": {"kind": "fsk", "symbol_rate": 2e6}}, "exceeds the sample rate"),
        ({"interferers.x": {"kind": "noise", "width_hz": 2e6}}, "must lie wholly within the band"),
        ({"nodes.relay9.ppm": 1}, "channel.nodes: there is no 'relay9'"),
        ({"nodes.source.adc_bits": 8}, "the source does not receive"),
        ({"nodes.destination.leak_db": -8}, "the destination does not transmit"),
        ({"nodes.relay1.tuning_hz": 1e5}, "but receivers search"),
        ({"radio": "RTL-SDR"}, "source must transmit, which rtlsdr cannot"),
        ({"phase_noise": [[1e3, 90]]}, "phase_noise.0.1: should be less than or equal to 0"),
        ({"profile": "tdl-a"}, "channel: the profile tdl-a needs a delay_spread"),
        ({"profile": "tdl-a", "delay_spread": 300}, "delay_spread is in seconds"),
        ({"delay_spread": 1e-7}, "delay_spread needs a profile"),
        ({"profile": "epa", "taps_db": [0, 0]}, "not both"),
        ({"links.g1.tap_delays": [0, 1]}, "channel.links.g1: taps_db and tap_delays differ in length"),
    ],
)
def test_bad_keys_are_refused_by_name(channel, message):
    with pytest.raises(InputError, match=message):
        scenario(channel).build()


@pytest.mark.parametrize(
    "key", [{"radio": "usrp"}, {"interferers.x.hz": 0}, {"nodes.source.ppm": 1}, {"links.h1.profile": "epa"}]
)
def test_the_symbol_waveform_refuses_what_acts_on_samples(key):
    with pytest.raises(InputError, match=r'channel\..* acts on samples, and waveform = "symbol" has none'):
        scenario(key, "paper").build()


def test_the_symbol_waveform_lets_one_link_fade_otherwise():
    made = scenario({"links.h1.fading": "none"}, "paper").build().blocks
    assert (made["h1"].fading, made["h2"].fading) == ("none", "rayleigh")


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"radio": "hackrf"}, "8 bits has a noise of -50 dBFS"),
        ({"profile": "epa", "delay_spread": 1e-7}, "epa has fixed delays"),
        ({"links.g2": {"profile": "tdl-a", "delay_spread": "2 us"}}, "more than the prefix"),
    ],
)
def test_surprises_are_announced(channel, message):
    with pytest.warns(TeflowWarning, match=message):
        scenario(channel).build()


def test_the_crowded_band_and_the_manuals_example_build_without_a_warning(tmp_path):
    listing = (ROOT / "docs/channel.md").read_text("utf-8").split("```")[1].removeprefix("toml")
    (path := tmp_path / "example.toml").write_text("[network]" + listing, "utf-8")
    with warnings.catch_warnings(action="error"):
        assert load(path).build().blocks["g1"].profile == "etu"
        assert sum("hears" in name for name in load("crowded_band").build().blocks) == 20


@pytest.mark.parametrize("waveform", ["symbol", "ofdm"])
def test_alpha_is_paid_for(waveform):
    def powers(alpha):
        keys = {"relays": 8, "alpha": alpha, "waveform": waveform, "burst_codewords": 8, "backoff_db": 20}
        scenario = Scenario(network=keys, channel={"fading": "none"})
        graph, sinks = scenario.build(bursts=4), [blocks.VectorSink(), blocks.VectorSink()]
        for end, sink in zip(("h1", "g1"), sinks, strict=True):
            graph.connect(end, sink)
        graph.run()
        return np.array([power(sink.items) for sink in sinks])

    # Unpaid, they are 2.8 and over 4. Pilots go down with the data, so a burst stays a little below.
    np.testing.assert_allclose(powers(4) / powers(1), 0.9, atol=0.15)
