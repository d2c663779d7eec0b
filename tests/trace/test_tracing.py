"""What a trace says of a run, against what the simulated medium was told to do."""

import json
import os
import random
import signal
from contextlib import ExitStack

import h5py
import numpy as np
import pytest
from lab import Lab, free_ports, wait_until
from support import COMMAND, assert_refused, decibels, random_file, started, teflow

from teflow import InputError, Result, Scenario, TeflowWarning, decode, load
from teflow.trace.analysis import study
from teflow.trace.reader import Trace

NOISE = 10**-5.5


def traced(path, bursts, channel, **network):
    scenario = Scenario(
        network={"relays": 2, "constellation": "qpsk", "power_db": 40} | network, channel=channel
    )
    result = Result(scenario.network, 0, scenario.build(bursts=bursts, trace=path).run(), 0.0)
    return result, contents(path)


def contents(path):
    with h5py.File(path) as file:
        return {name: each[:] for name, each in file.items()} | dict(file.attrs)


def test_it_holds_each_hops_response_noise_and_offsets(tmp_path):
    links = {"h1": {"taps_db": [0, -6]}, "h2": {"loss_db": 6}, "g2": {"taps_db": [0, -20, -3]}}
    channel = {"fading": "none", "node_ppm": {"relay1": 10, "destination": -5}, "links": links}
    _, trace = traced(tmp_path / "room.h5", 20, channel)

    def sizes(taps_db, power):
        taps = 10 ** (np.array(taps_db) / 20)
        turns = np.exp(-2j * np.pi * trace["carriers"][:, None] / 1e6 * np.arange(len(taps)))
        return np.abs(turns @ taps) * np.sqrt(power * NOISE / np.sum(taps**2))

    first, second = np.abs(trace["first_hop"]).mean(0), np.abs(trace["second_hop"]).mean(0)[:, 0]
    assert first == pytest.approx(np.array([sizes([0, -6], 5000), sizes([0], 5000 / 10**0.6)]), rel=0.04)
    assert second == pytest.approx(np.array([sizes([0], 2500), sizes([0, -20, -3], 2500)]), rel=0.06)
    assert trace["relay_noise"].mean(0) == pytest.approx(NOISE, rel=0.1)
    assert trace["noise"].mean() == pytest.approx(NOISE, rel=0.1)
    assert trace["relay_carrier_offset"].mean(0) == pytest.approx([-9150, 0], abs=2)
    assert trace["carrier_offset"].mean(0) == pytest.approx(4575, abs=2)
    assert trace["burst"].tolist() == list(range(20))
    assert trace["time"] == pytest.approx(np.arange(20) * trace["burst_period"], abs=5e-6)
    assert json.loads(trace["flowgraph"])["channel"]["node_ppm"] == channel["node_ppm"]


@pytest.mark.parametrize(
    "network",
    [
        {},
        {"waveform": "symbol"},
        {"waveform": "symbol", "csi": "ideal"},
        {"protocol": "decode-forward"},
        {"protocol": "best-relay"},
        {"protocol": "direct"},
        {"combine_direct": True},
    ],
    ids=str,
)
def test_every_burst_has_a_row_and_the_rows_add_up_to_the_summary(tmp_path, network):
    result, trace = traced(tmp_path / "room.h5", 60, {}, power_db=9, **network)
    assert trace["burst"].tolist() == list(range(60))
    assert trace["symbol_errors"].sum() == result.symbol_errors
    assert trace["bit_errors"].sum() == pytest.approx(result.ber * 2 * result.symbols)
    assert np.count_nonzero(trace["crc"] >= 0) == result.bursts_received
    assert 0 < np.count_nonzero(trace["crc"] == 1) == result.packets_received < 60
    assert np.all(np.diff(trace["time"]) > 0)
    for hop in ["direct"] if network.get("protocol") == "direct" else ["first_hop", "second_hop"]:
        assert np.isfinite(trace[hop]).mean() > 0.5
    assert np.isfinite(trace["direct"]).any() == ("direct" in str(network))


def test_a_relay_that_misses_bursts_still_has_the_rest_in_their_rows(tmp_path):
    """The medium's draws depend only on the seed, so a loud run shows which fade belongs where."""
    loud, faint = (traced(tmp_path / "room.h5", 80, {"ppm": 20}, power_db=each)[1] for each in (40, 12))
    found = np.isfinite(faint["first_hop"][..., 0])
    assert 0.7 < found.mean() < 0.97
    sizes = [np.abs(each["first_hop"]).mean(2)[found] for each in (loud, faint)]
    assert np.corrcoef(sizes)[0, 1] > 0.98


def test_the_plot_finds_the_echoes_the_doppler_and_the_losses(tmp_path):
    channel = {
        "ppm": 20,
        "doppler_hz": 10,
        "taps_db": [0, -6],
        "tap_delays": [0, 5],
        "links": {"g2": {"loss_db": 9}},
    }
    traced(tmp_path / "room.h5", 256, channel)
    found = study(Trace(tmp_path / "room.h5"))
    assert [decibels(each.snr.mean()) for each in found.portraits] == pytest.approx([37, 37, 34, 25], abs=1.5)
    for link in found.portraits:
        first = found.delays[link.delay_profile.argmax()]
        echo, between = np.interp([first + 5e-6, first + 2.6e-6], found.delays, link.delay_profile)
        assert decibels(echo) == pytest.approx(-6, abs=2) and decibels(between) < -15
        spread = np.average(found.shifts**2, weights=link.doppler_spectrum) ** 0.5
        assert spread == pytest.approx(10 / 2**0.5, rel=0.2)  # Jakes's
    assert np.abs(found.correlation - np.eye(4)).max() < 0.3
    done = teflow("trace", "room.h5", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "") and "256 bursts" in done.stdout
    assert (tmp_path / "room.png").read_bytes().startswith(b"\x89PNG")


def test_a_recording_gives_the_trace_that_its_run_gave(tmp_path):
    scenario = load("te_ciod_4", {"network.relays": 2, "network.power_db": 36, "network.power_window": 5})
    scenario.build(bursts=12, record=tmp_path / "samples", trace=tmp_path / "live.h5").run()
    decode(tmp_path / "samples/destination", trace=tmp_path / "decoded.h5")
    live, decoded = contents(tmp_path / "live.h5"), contents(tmp_path / "decoded.h5")
    for name in "burst", "time", "first_hop", "second_hop", "relay_gain", "noise", "crc", "source_power_db":
        assert np.array_equal(live[name], decoded[name]), name
    assert np.all(decoded["symbol_errors"] == -1)

    with pytest.raises(InputError, match="trace the destination's"):
        decode(tmp_path / "samples/relay1", trace=tmp_path / "relay.h5")
    for each in (tmp_path / "samples").glob("relay*"):
        each.unlink()
    with pytest.warns(TeflowWarning, match="cannot tell the hops apart"):
        decode(tmp_path / "samples/destination", trace=tmp_path / "alone.h5")
    both = (live["relay_gain"][..., None] * np.abs(live["first_hop"]))[:, :, None] * live["second_hop"]
    assert contents(tmp_path / "alone.h5")["both_hops"] == pytest.approx(both, rel=1e-4)
    assert [each.link.hop for each in study(Trace(tmp_path / "alone.h5")).portraits] == ["both_hops"] * 2
    with pytest.raises(InputError, match="keep the relays' recordings"):
        scenario.changed({"channel.trace": tmp_path / "alone.h5"}).build()


@pytest.mark.slow
def test_a_trace_may_replace_no_input_and_a_refused_run_leaves_an_old_one_alone(tmp_path):
    (tmp_path / "room.h5").write_text("old")
    for arguments, words in [
        (["--input", "room.h5", "--trace", "room.h5"], "room.h5"),
        (["--trace", "nowhere/room.h5"], "does not exist"),
        (["--trace", os.devnull], "plain file"),
    ]:
        assert_refused(teflow("run", "te_ciod_4", *arguments, cwd=tmp_path), words)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("room.h5", "old")]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_it_opens_after_a_kill(tmp_path, seed):
    path, wanted = tmp_path / "room.h5", random.Random(seed).randrange(1, 600)

    def rows():
        try:
            return Trace(path).rows
        except InputError:
            return 0

    command = [*COMMAND, "run", "te_ciod_4", "--bursts", "1000000", "--trace", path]
    with started(command, start_new_session=True) as run:
        wait_until(lambda: rows() >= wanted)
        os.killpg(run.pid, signal.SIGKILL)
    trace = contents(path)
    assert trace["burst"][:wanted].tolist() == list(range(wanted))
    assert np.isfinite(trace["second_hop"][:wanted]).mean() > 0.95


@pytest.mark.slow
def test_hosts_give_the_trace_that_one_process_gives(tmp_path):
    (tmp_path / "lab.toml").write_text(
        f"network = {{ relays = 2 }}\nchannel = {{ ppm = 20 }}\nlinks = {{ port = {free_ports(12)} }}\n"
    )
    random_file(tmp_path / "sent", 20_000)
    with ExitStack() as cleanup:
        lab = Lab(tmp_path, cleanup)
        lab.start("destination", "--trace", "room.h5")
        assert lab.start("relay1").wait() == 2 and "--trace" in lab.said("relay1")
        for node in "source", "relay1", "relay2":
            lab.start(node, "--trace", "no/such/folder.h5")
        assert set(lab.exits().values()) == {0}
    load(tmp_path / "lab.toml").build(tmp_path / "sent", trace=tmp_path / "here.h5").run()
    across, here = contents(tmp_path / "room.h5"), contents(tmp_path / "here.h5")
    for name in "first_hop", "second_hop", "symbol_errors":
        assert np.array_equal(across[name], here[name], equal_nan=True), name


@pytest.mark.needs("soapy")
def test_the_virtual_radios_room_replays(tmp_path):
    bench = load("virtual_radios", {"network.power_db": 38}).run(bursts=60, trace=tmp_path / "room.h5")
    keys = {
        "network.relays": len(bench.relays),
        "network.power_db": 38,
        "channel.trace": tmp_path / "room.h5",
    }
    replayed = load("te_ciod_4", keys).run(bursts=60)
    assert [each["snr_db"] for each in replayed.relays] == pytest.approx(
        [each["snr_db"] for each in bench.relays], abs=0.7
    )
    assert replayed.packets_received == bench.packets_received == 60
