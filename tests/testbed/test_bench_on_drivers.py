"""Tuning, gains, checks and scans through Debian's real modules; see docs/drivers.md."""

import json

import numpy as np
import pytest
from drivers import Bed, Board, relay_bed

pytestmark = pytest.mark.needs("drivers")


def flowgraph(bed, **shared):
    network = '[network]\nrelays = 2\nconstellation = "qpsk"\nfrequency = 915e6\n'
    (path := bed.folder / "bench.toml").write_text(network + bed.radios_table(**shared))
    return path


def answer(bed, *words):
    done = bed.teflow(*words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_cheap_bench_is_tuned_aside_corrected_and_finds_its_gains(tmp_path):
    bed = relay_bed(tmp_path, destination=Board("rtlsdr", {"relay1": 34, "relay2": 36}, ppm=120, dc=0.1))
    file = flowgraph(bed, tx_gain=20, rx_gain="auto")
    found = answer(bed, "run", file, "--transmit", "--bursts", 100, "--set", "radios.destination.ppm=120")
    assert found["packets_received"] >= 80
    source, relay = bed.settings("source"), bed.settings("relay1")
    assert (source["tx_frequency"], source["tx_bandwidth"]) == (915.75e6, 3.5e6)
    assert relay["rx_bandwidth"] == relay["tx_bandwidth"] == 1e6
    assert relay["rx_gain"] == found["blocks"]["relay1_receiver"]["rx_gain"]


def test_a_scan_retunes_one_open_radio(tmp_path):
    bed = relay_bed(tmp_path, destination=Board("rtlsdr", dc=0.1))
    found = answer(bed, "radio", "scan", flowgraph(bed, rx_gain=40), "--to", "914.5MHz", "--seconds", 0.05)
    assert np.ptp(found["mean_dbfs"]) < 2  # no DC spike, and no seam between steps
    assert bed.settings("destination")["rx_frequency"] == 914.125e6


def too_slow(radio):
    import warnings

    from teflow.radio import Device, RadioSettings

    with warnings.catch_warnings(record=True) as caught:
        Device.open(RadioSettings(**radio)).close()
    return [str(each.message) for each in caught]


def test_a_hackrf_below_its_makers_rate_runs_with_a_warning(tmp_path):
    bed = Bed(tmp_path, radio=Board("hackrf"))
    [warning] = bed.call(too_slow, bed.radio("radio", sample_rate=1e6))
    assert "asks for 2 at least" in warning
