"""`teflow run` on the bundled usrp profile, through Debian's real UHD; see docs/drivers.md."""

import json
import re
import select
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from drivers import usrp_bed

pytestmark = pytest.mark.needs("uhd")

NETWORK = '[network]\nrelays = 2\nconstellation = "qam16"\nfec = "none"\nfrequency = 915e6\n'
FAULTS = ("lost", "underflows", "overflows", "late", "skipped", "bad_timestamps")
KNOCK, DATAGRAMS = b"anyone there?", [np.random.default_rng(n).bytes(100 * n) for n in range(1, 13)]
PATIENCE_SECONDS = 300


def command(bed, *options, **shared):
    (bed.folder / "bench.toml").write_text(NETWORK + bed.radios_table(tx_gain=20, rx_gain=20, **shared))
    return ["run", "bench.toml", "--transmit", "--json", *map(str, options)]


def run(bed, *options, **shared):
    done = bed.teflow(*command(bed, *options, **shared))
    assert done.returncode == 0, done.stderr
    assert not re.search(r"\[INFO\]|\b[OLU]+\b", done.stderr), done.stderr
    return json.loads(done.stdout)


def faults(result):
    radios = {
        name: each for name, each in result["blocks"].items() if name.endswith(("_transmitter", "_receiver"))
    }
    assert len(radios) == 6
    return {f"{name}.{key}": each[key] for name, each in radios.items() for key in FAULTS if each.get(key)}


def test_every_uncoded_packet_arrives_and_the_filters_narrow_after_the_last_calibration(tmp_path):
    bed = usrp_bed(tmp_path, each={"up_converter_delay": 33})
    result = run(bed, "--bursts", 60)
    assert (result["packets_received"], result["symbol_errors"], faults(result)) == (60, 0, {})
    assert [result["blocks"][f"relay{k}_transmitter"]["acknowledged"] for k in (1, 2)] == [60, 60]
    for node in "source", "relay1":
        settings = bed.settings(node)
        assert settings["tx_bandwidth"] == pytest.approx(1e6, rel=0.3)
        # The last calibration has tones at 2 and 4 MHz.
        assert min(settings[f"{way}_bandwidth_when_calibrated"] for way in ("rx", "tx")) > 8e6
        assert not settings["rx_started_when_calibrated"]
    assert bed.settings("relay1")["rx_bandwidth"] == pytest.approx(1e6, rel=0.3)


def test_a_host_that_pauses_for_250_ms_loses_no_sample(tmp_path):
    bed = usrp_bed(tmp_path, each={"pause": (400_000, 0.25)})
    result = run(bed, "--bursts", 100, "--set", "network.turnaround=0.3")
    assert (result["packets_received"], faults(result)) == (100, {})


def test_the_same_pause_overruns_uhds_own_queues(tmp_path):
    bed = usrp_bed(tmp_path, each={"pause": (400_000, 0.25)})
    frames = "radios.all.args={num_recv_frames=16, num_send_frames=16}"
    found = faults(run(bed, "--bursts", 60, "--set", frames))
    assert found["source_transmitter.underflows"] == found["destination_receiver.overflows"] == 1
    assert found["destination_receiver.lost"] == pytest.approx(187_000, abs=5000)


def test_a_missing_pulse_per_second_fails_the_run_by_name(tmp_path):
    bed = usrp_bed(tmp_path, relay2={"has_pulses": False})
    done = bed.teflow(*command(bed, "--bursts", 5, time_source="external"))
    assert done.returncode == 1
    assert "relay2_receiver" in done.stderr and "Traceback" not in done.stderr
    assert f"serial {bed.serial('relay2')} gets no pulse per second from its external" in done.stderr


def test_a_file_crosses_intact_on_shared_clocks_with_every_oscillator_aside(tmp_path):
    data, bed = np.random.default_rng(3).bytes(20_000), usrp_bed(tmp_path)
    (tmp_path / "in").write_bytes(data)
    shared = {"clock_source": "external", "time_source": "external", "lo_offset": "2 MHz"}
    result = run(bed, "--input", tmp_path / "in", "--output", tmp_path / "out", **shared)
    assert ((tmp_path / "out").read_bytes(), faults(result)) == (data, {})
    relay = bed.settings("relay1")
    for way in "rx", "tx":
        tuning = [relay[f"{way}_{key}"] for key in ("frequency", "oscillator", "rate")]
        assert tuning == pytest.approx([915e6, 917e6, 1e6], abs=5)
        assert 5e6 < relay[f"{way}_bandwidth"] < 7e6


@pytest.mark.parametrize(
    ("first", "second"),
    [({"relay1": 44}, {"relay2": 46}), ({}, {"relay1": 44, "relay2": 46})],
    ids=["a relay each", "first dead"],
)
def test_both_antennas_of_a_b210_count(tmp_path, first, second):
    bed = usrp_bed(tmp_path, destination={"hears": first, "second_hears": second})
    result = run(bed, "--bursts", 20, "--set", "network.antennas=2")
    assert (result["packets_received"], result["symbol_errors"], faults(result)) == (20, 0, {})
    assert all(relay["snr_db"] > 20 for relay in result["relays"])


def send_datagrams(words):
    """In the bed's namespace, where every port is free. Gives the numbers of those that arrived intact."""
    run = [sys.executable, "-m", "teflow", *words, "--input", "udp://5000", "--output", "udp://6000"]
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 6000))
        with subprocess.Popen(run, stdout=subprocess.PIPE) as process:
            try:
                while process.poll() is None and not select.select([peer], [], [], 1)[0]:
                    peer.sendto(KNOCK, ("127.0.0.1", 5000))
                for datagram in DATAGRAMS:
                    peer.sendto(datagram, ("127.0.0.1", 5000))
                peer.settimeout(PATIENCE_SECONDS)
                heard = []
                while DATAGRAMS[-1] not in heard:
                    heard.append(peer.recv(1 << 16))
            finally:
                process.send_signal(signal.SIGINT)
            return [DATAGRAMS.index(each) for each in heard if each != KNOCK], json.load(process.stdout)


def test_live_datagrams_cross(tmp_path):
    bed = usrp_bed(tmp_path)
    arrived, result = bed.call(send_datagrams, command(bed))
    assert arrived == list(range(len(DATAGRAMS)))
    assert all(key.endswith("_transmitter.lost") for key in faults(result))  # what Ctrl-C found queued
