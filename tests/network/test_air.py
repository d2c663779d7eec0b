"""Whole networks with free-running oscillators. tools/air_loss.py measures the losses closely."""

import csv

import numpy as np
import pytest
from support import random_file, simulate

from teflow import InputError, TeflowWarning, load
from teflow.network.medium import Medium

ECHOES = {"taps_db": [0] * 6, "max_delay": 1.5}
EXTREMES = {"source": 20, "relay1": -20, "relay2": 20, "relay3": 0, "relay4": -20, "destination": -20}


def mean_ser(bursts, channel=None, **network):
    return np.mean([simulate("te_ciod_4", bursts // 4, seed, channel, **network).ser for seed in range(4)])


def ideal_ser(**network):
    return simulate("paper", 400, **network).ser


@pytest.mark.slow
def test_four_relays_are_within_one_and_a_half_decibels():
    assert 0.7 * 7.9e-3 < mean_ser(2000, power_db=25) < 1.6e-2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "network"),
    [
        (ECHOES, {"power_db": 25}),
        (None, {"power_db": 18, "relays": 8, "constellation": "qpsk"}),
        (ECHOES, {"power_db": 18, "relays": 8, "constellation": "qpsk"}),
        (None, {"power_db": 25, "code": "te-cod", "constellation": "qam16"}),
    ],
    ids=["echoes", "eight", "eight-echoes", "te-cod"],
)
def test_harder_cases_are_within_two_and_a_half_decibels(channel, network):
    assert mean_ser(400, channel, **network) < ideal_ser(**network | {"power_db": network["power_db"] - 2.5})


@pytest.mark.slow
def test_the_curve_steepens_with_more_relays():
    def fall(relays):
        keys = {"relays": relays, "constellation": "qpsk", "burst_codewords": 4}
        return mean_ser(600, power_db=15, **keys) / mean_ser(3000, power_db=23, **keys)

    assert 1.5 * 1.5 * fall(1) < 1.5 * fall(2) < fall(4)


@pytest.mark.parametrize("silent_after", [0, 40])
@pytest.mark.parametrize("relay", [1, 2, 3, 4])
def test_a_file_arrives_without_one_relay(tmp_path, relay, silent_after):
    files = random_file(tmp_path / "sent", 30_000), tmp_path / "got"
    result = simulate("te_ciod_4", files=files, silent_relays=[relay], silent_after=silent_after)
    assert files[1].read_bytes() == files[0].read_bytes()
    assert 0.9 * silent_after <= result.relays[relay - 1]["bursts"] <= silent_after  # a deep fade hides a few


@pytest.mark.slow
def test_relays_arrive_together_over_a_thousand_bursts(tmp_path):
    keys = {"channel.fading": "none", "channel.max_delay": 0, "channel.node_ppm": EXTREMES}
    keys |= {"network.pattern": "zeros", "network.guard": 32, "network.turnaround": 0.1}
    load("te_ciod_4", keys).build(bursts=1000, burst_log=tmp_path / "log.csv").run()
    with (tmp_path / "log.csv").open() as file:
        rows = list(csv.DictReader(file))
    timing = np.array([row["timing_offset"] for row in rows], float).reshape(1000, 4)
    assert np.ptp(timing, axis=1).max() < 0.1
    assert [int(row["burst"]) for row in rows[::4]] == list(range(1000))
    assert [float(row["frequency_offset_hz"]) for row in rows] == pytest.approx([36_600] * 4000, abs=25)


def test_the_figures_match_the_channel():
    links = {"g1": {"loss_db": 6, "delay": 2.5}, "h3": {"delay": 1.5}}
    channel = {"fading": "none", "max_delay": 0, "links": links}
    result, scenario = simulate("te_ciod_4", 30, 3, channel), load("te_ciod_4")
    ppm = [
        Medium(None, scenario.network, scenario.channel, 3).oscillator(n).ppm
        for n in ("source", "destination")
    ]
    figures = {key: [relay[key] for relay in result.relays] for key in result.relays[0]}
    assert figures["snr_db"] == pytest.approx(10 * np.log10(1000 / 8) - np.array([6, 0, 0, 0]), abs=0.25)
    assert figures["timing_offset"] == pytest.approx(np.array([2.5, 0, 1.5, 0]) - 1, abs=0.03)
    assert figures["frequency_offset_hz"] == pytest.approx([915 * (ppm[0] - ppm[1])] * 4, abs=2)
    # A pilot has four times the relay's mean power.
    assert figures["evm"] == pytest.approx(0.5 * 10 ** (-np.array(figures["snr_db"]) / 20), rel=0.05)


def test_counts_do_not_depend_on_the_level():
    errors = [
        simulate("te_ciod_4", 60, 0, {"noise_dbfs": level}, power_db=20).symbol_errors
        for level in (-90, -55, -10)
    ]
    assert errors == pytest.approx([errors[0]] * 3, abs=2)
    assert errors[0] > 5000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "network"),
    [
        ({"direct_path_db": 10}, {}),
        ({"dc_db": 30, "iq_gain_db": 0.3, "iq_phase_deg": 2, "adc_bits": 8, "noise_dbfs": -42}, {}),
        ({"linewidth_hz": 5, "doppler_hz": 10, "fading": "rician"}, {}),
        ({}, {"fft_size": 256, "prefix": 20, "fec": "3/4", "burst_codewords": 4}),
        ({}, {"fft_size": 32, "prefix": 7, "fec": "none", "power_db": 45}),
        ({}, {"relays": 3, "sample_rate": 10e6, "frequency": 5.8e9, "turnaround": 0}),
        ({}, {"relays": 1, "burst_codewords": 1, "constellation": "qam16", "power_db": 45}),
        ({}, {"relays": 32, "constellation": "qam16"}),
        ({}, {"relays": 16, "code": "te-cod", "constellation": "qam256", "power_db": 50, "power_window": 1}),
    ],
)
def test_other_frames_and_faults(channel, network):
    assert simulate("te_ciod_4", 20, 0, channel, **network).packets_received >= 19


def test_settings_that_do_not_fit_the_waveform_are_explained():
    with pytest.raises(InputError, match=r'network\.csi = "estimated"'):
        load("te_ciod_4", {"network.csi": "ideal"}).build()
    with pytest.raises(InputError, match="no 'g5'"):
        load("te_ciod_4", {"channel.links.g5.loss_db": 3}).build()
    with pytest.warns(TeflowWarning, match=r"ignores channel\.ppm"):
        load("te_ciod_4", {"network.waveform": "symbol"}).build()
    with pytest.warns(TeflowWarning, match="more than the prefix"):
        load("te_ciod_4", {"channel.max_delay": 10}).build()
