"""What people do at a bench: tune aside, correct, check and scan."""

import numpy as np
import pytest
from support import assert_refused, teflow, teflow_json

from teflow import InputError, load, run_block
from teflow.cli.band_chart import band_text
from teflow.scenario.scenario import bench_of
from teflow.testbed import self_test as checkup

soapy = pytest.mark.needs("soapy")
CLEAN = {"network.relays": 1, "channel.fading": "none"}


@pytest.mark.parametrize(
    ("profile", "rate", "radio_rate", "offset"),
    [
        ("hackrf", 1e6, 8e6, 750e3),
        ("hackrf", 10e6, 10e6, 0),
        ("rtlsdr", 1e6, 2e6, 500e3),
        ("rtlsdr", 0.5e6, 1.5e6, 375e3),
        ("rtlsdr", 2e6, 2e6, 0),
        ("usrp", 1e6, 1e6, 0),
    ],
)
def test_cheap_radios_run_faster_and_aside_by_default(profile, rate, radio_rate, offset):
    keys = {"radios.destination.profile": profile, "network.sample_rate": rate}
    settings = bench_of(load("bench_2_relays", keys)).radios["destination"].settings
    assert (settings.sample_rate, settings.oscillator) == (radio_rate, 915e6 + offset)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radios.all.oversampling": 2}, "relay1: a relay takes no oversampling"),
        ({"radios.source.lo_offset": "750 kHz", "radios.source.profile": "pluto"}, "set oversampling = 3"),
        ({"radios.source.oversampling": 100}, "cannot do 100 MS/s"),
        ({"network.antennas": 3}, "destination: .* cannot receive on 3 antennas: the Ettus USRP has 2"),
        ({"network.antennas": 2, "radios.all.lo_offset": "6 MHz"}, "destination: .* 5000 kHz at most"),
        ({"radios.destination.antennas": 2}, "set network.antennas"),
        ({"radios.source.oversampling": 1.5}, "oversampling"),
        ({"radios.source.oversamplin": 2}, "did you mean 'oversampling'"),
    ],
)
def test_an_impossible_conversion_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load("bench_2_relays", keys).build()


@soapy
def test_tuning_aside_takes_the_images_of_both_ends_out_of_the_band():
    keys = CLEAN | {"radios.source.profile": "hackrf", "radios.destination.profile": "hackrf"}
    keys |= {"channel.nodes.source.image_db": -15, "channel.nodes.destination.iq_phase_deg": 20}
    keys |= {"network.power_db": 50, "channel.noise_dbfs": -65}
    plain = {"radios.source.oversampling": 1, "radios.destination.oversampling": 1}
    centred, aside = (load("virtual_radios", each).run(bursts=10) for each in (keys | plain, keys))
    assert aside.packets_received == 10
    assert aside.relays[0]["evm"] < 0.6 * centred.relays[0]["evm"]


@soapy
def test_ppm_ports_and_found_gains_can_be_rehearsed():
    keys = CLEAN | {
        "channel.node_ppm": {"source": 0, "relay1": 0, "destination": 35},
        "channel.noise_dbfs": -25,
    }
    keys |= {"radios.all.rx_antenna": "TX/RX", "radios.all.channel": 1, "radios.all.rx_gain": "auto"}
    result = load("virtual_radios", keys | {"radios.destination.ppm": 35}).run(bursts=60)
    assert result.packets_received >= 55
    assert abs(result.relays[0]["frequency_offset_hz"]) < 200
    receiver = result.blocks["destination_receiver"]
    assert receiver["auto_gain"] and receiver["rx_gain"] < sum(receiver["gain_range"]) / 2 - 6


@soapy
@pytest.mark.parametrize(
    ("antennas", "keys"),
    [(2, {"profile": "usrp"}), (2, {"profile": "bladerf", "oversampling": 2}), (4, {"profile": "virtual"})],
)
def test_every_antenna_of_a_virtual_radio_adds_its_share(antennas, keys):
    """The relay is close to the source, so the noise that counts is each antenna's own."""
    keys = CLEAN | {f"radios.destination.{key}": value for key, value in keys.items()}
    keys |= {"network.power_db": 24, "channel.links.h1.loss_db": -20, "channel.links.g1.loss_db": 10}
    one, several = (
        load("virtual_radios", keys | {"network.antennas": m}).run(bursts=8) for m in (1, antennas)
    )
    assert several.bursts_received == 8
    assert len(several.blocks["destination_receiver"]["levels_dbfs"]) == antennas
    assert several.symbol_errors < one.symbol_errors / 3


@soapy
def test_a_check_gives_the_level_of_each_antenna():
    words = ["--virtual", "--set", "network.antennas=2", "--node", "destination", "--seconds", 0.05]
    assert "of 2 channels (silent, silent)" in teflow("radio", "check", "bench_2_relays", *words).stdout


def test_a_drivers_buffers_do_not_count_as_speed():
    ends = np.arange(1, 92) * 32768
    arrivals = [(-(-end // 131072) * 0.131072 + 1e-5 * (end % 131073 > 0), end) for end in ends.tolist()]
    assert checkup.sustained_rate(arrivals, 1e6) == pytest.approx(1e6, rel=1e-3)
    assert checkup.sustained_rate([(end / 8e5, end) for end in ends.tolist()], 1e6) == pytest.approx(8e5)


def test_one_missed_echo_does_not_spoil_the_lead():
    echoes = [40.0] * 48 + [None] * 60
    assert checkup.safe_lead(echoes) == 0.005
    echoes[0] = echoes[13] = None
    assert checkup.safe_lead(echoes) == 0.005
    echoes[40:42] = 90.0, 95.0  # sent late, as a bladeRF would
    assert checkup.safe_lead(echoes) == 0.01
    assert checkup.safe_lead([None] * 108) is None


@soapy
def test_echoes_are_sought_only_after_the_last_burst(monkeypatch):
    searches = []
    monkeypatch.setattr(checkup, "find_echo", lambda heard, burst: searches.append(probe.output.tick))
    probe = checkup.EchoProbe([1000] * 3)
    run_block(probe, np.zeros(40_000, np.complex64), chunk=500)
    assert searches == [probe.output.tick] * 3


@soapy
def test_a_scan_finds_the_neighbours_and_avoids_them(tmp_path):
    span = ["--from", "914.25 MHz", "--to", "916.75MHz", "--seconds", 0.1, "--plot", tmp_path / "band.png"]
    found = teflow_json("radio", "scan", "crowded_band", "--virtual", *span)
    offsets, mean = np.array(found["frequencies"]) - 915e6, np.array(found["mean_dbfs"])
    assert offsets[np.where(offsets < -170e3, mean, -200).argmax()] == pytest.approx(-237e3, abs=32e3)
    assert np.median(mean[offsets > 600e3]) == pytest.approx(-45 - 10 * np.log10(32), abs=1.5)
    assert found["quietest_frequency"] > 915.7e6 and found["quietest_dbfs"] < found["frequency_dbfs"] - 10
    assert f"network.frequency={found['quietest_frequency'] / 1e6:.10g}e6" in band_text(found)
    assert (tmp_path / "band.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [(["--from", "902"], "902MHz"), (["--to", "900MHz"], "must rise"), (["--plot", "band.doc"], ".png")],
)
def test_a_bad_scan_is_refused_before_a_radio_is_opened(words, message):
    assert_refused(teflow("radio", "scan", "bench_2_relays", *words), message)
