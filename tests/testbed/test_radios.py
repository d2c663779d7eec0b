"""Whole networks on virtual radios, through the real SoapySDR."""

import csv
import tempfile

import numpy as np
import pytest
from support import assert_refused, random_file, simulate, teflow, teflow_json

from teflow import InputError, RunError, load
from teflow.radio.calibration import Calibrations, find_echo, probe_burst
from teflow.scenario.scenario import bench_of

soapy = pytest.mark.needs("soapy")
MIXED = {"source": "hackrf", "relay2": "limesdr", "relay3": "bladerf", "destination": "rtlsdr"}
CLEAN = {"channel.fading": "none", "channel.max_delay": 0}


def run(overrides, *traffic, **more):
    return load("virtual_radios", overrides).run(*traffic, **more)


def profiles(chosen):
    return {f"radios.{node}.profile": profile for node, profile in chosen.items()}


@soapy
def test_a_file_crosses_six_virtual_radios(tmp_path):
    sent = random_file(tmp_path / "sent", 20_000)
    done = teflow("run", "flowgraphs/virtual_radios.toml", "--input", sent, "--output", tmp_path / "got")
    assert (done.returncode, done.stderr) == (0, "")
    assert "queued" in done.stdout
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()


@soapy
def test_a_file_crosses_a_mixed_set(tmp_path):
    sent = random_file(tmp_path / "sent", 20_000)
    result = run(profiles(MIXED), sent, tmp_path / "got")
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()
    assert result.bursts_received == result.bursts_sent
    assert min(relay["bursts"] for relay in result.relays) > 0.9 * result.bursts_sent


@soapy
@pytest.mark.parametrize("chosen", [{}, MIXED], ids=["usrp", "mixed"])
def test_ser_agrees_with_the_direct_simulation(chosen):
    # The seed gives both the same fades, which stay in step as long as no relay misses a burst.
    channel = {"fading": "rician", "noise_dbfs": -32}
    direct = simulate("te_ciod_4", 200, channel=channel, power_db=20)
    keys = {f"channel.{key}": value for key, value in channel.items()} | {"network.power_db": 20}
    assert run(keys | profiles(chosen), bursts=200).ser == pytest.approx(direct.ser, rel=0.12)


@soapy
@pytest.mark.parametrize("bench", ["bench_2_relays", "bench_4_relays", "bench_mixed"])
def test_each_example_bench_can_be_rehearsed(bench):
    assert teflow_json("run", bench, "--virtual", "--bursts", 10)["packets_received"] >= 9


@soapy
def test_latencies_misalign_until_calibrated(tmp_path):
    keys = CLEAN | {f"radios.relay{k}.virtual.latency": latency for k, latency in [(2, 40), (3, 78)]}
    keys |= {"calibration": str(tmp_path / "new/calibration.json"), "network.relays": 3}
    before = run(keys, bursts=10)
    assert before.ser > 0.2

    settings = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    found = teflow_json("radio", "calibrate", "virtual_radios", *settings)["latencies"]
    assert found == pytest.approx({"relay1": 0, "relay2": 40, "relay3": 78}, abs=0.05)

    after = run(keys, bursts=10, burst_log=tmp_path / "log.csv")
    with (tmp_path / "log.csv").open() as file:
        assert [float(row["timing_offset"]) for row in csv.DictReader(file)] == pytest.approx(
            [0] * 30, abs=0.1
        )
    assert after.symbol_errors == 0


@soapy
@pytest.mark.parametrize("profile", ["usrp", "limesdr", "bladerf"])
def test_an_overflow_or_a_late_burst_costs_only_the_burst_that_it_touches(tmp_path, profile):
    network = {"network.relays": 1, "network.turnaround": 0.02}
    schedule = load("virtual_radios", network).network.schedule()
    faults = {
        "radios.relay1.virtual.overflows": [{"at": 3 * schedule.period + 1500, "samples": 1020}],
        "radios.relay1.virtual.stalls": [
            {"at": 6 * schedule.period + schedule.delay - 100, "samples": schedule.gap + 500}
        ],
        "radios.destination.virtual.overflows": [
            {"at": 11 * schedule.period + schedule.delay + 1500, "samples": 1020}
        ],
    }
    keys = CLEAN | faults | network | {"radios.all.profile": profile, "channel.noise_dbfs": -50}
    run(keys, bursts=14, burst_log=tmp_path / "log.csv")
    with (tmp_path / "log.csv").open() as file:
        missed = set(range(14)) - {int(row["burst"]) for row in csv.DictReader(file)}
    # The stall lasts through two bursts. A bladeRF sends the first all the same, and it may be of use.
    assert {2, 10} <= missed <= {2, 5, 6, 10}


@soapy
@pytest.mark.parametrize("node", ["source", "relay2", "destination"])
def test_a_radio_that_vanishes_is_named(node):
    with pytest.raises(RunError, match=f"usrp with serial {node}"):
        run({f"radios.{node}.virtual.vanish_at": 50_000}, bursts=500)


@soapy
def test_check_reports_rate_timestamps_and_lead():
    arguments = ["radio", "check", "virtual_radios", "--node", "relay1", "--seconds", 0.5]
    # A rate that any machine sustains.
    found = teflow_json(*arguments, "--set", "network.sample_rate=2.5e5")["radios"]["relay1"]
    assert (found["gaps"], found["lost_samples"], found["safe_lead"]) == (0, 0, 0.002)


@soapy
def test_doctor_sees_the_virtual_driver():
    assert "teflow_virtual" in teflow_json("radio", "doctor", "--virtual")["drivers"]


@pytest.mark.slow
def test_nothing_transmits_without_consent_frequency_and_gain():
    assert_refused(teflow("run", "bench_4_relays"), "--transmit")
    assert_refused(teflow("radio", "calibrate", "bench_4_relays"), "--transmit")
    with pytest.raises(InputError, match=r"network\.frequency"):
        load("virtual_radios", {"radios.all.virtual": False}).build()
    with pytest.raises(InputError, match="tx_gain"):
        load("virtual_radios", {"radios.all.virtual": False, "network.frequency": 915e6}).run()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"radios.relay2.profile": "hackrf"}, "radios.relay2: .*cannot be a relay"),
        ({"radios.source.profile": "rtlsdr"}, "radios.source: .*cannot be a source"),
        ({"network.turnaround": 0}, "late: of a gap of 0.24 ms.* lead of 2"),
        ({"radios.relay5.serial": "x"}, "no 'relay5'"),
        ({"radios.all.rx_gian": 3}, "did you mean 'rx_gain'"),
        ({"radios.all.sample_rate": 2e6}, "network.sample_rate"),
        ({"radios.relay1.serial": "SERIAL0"}, "source and relay1 name the same radio"),
        ({"radios.relay1": {"args": {"serial": "serial0"}}}, "source and relay1 name the same radio"),
        ({"radios.relay1.lo_offset": "20 MHz"}, "lo_offset of 10000 kHz at most"),
        ({"radios.all.lo_offset": "2 MHz", "radios.all.bandwidth": "2 MHz"}, "raise it to 5 MHz"),
        ({"radios.relay1.lo_offset": "1 MHz", "radios.relay1.profile": "limesdr"}, "shifts it back itself"),
    ],
)
def test_bad_benches_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        load("bench_2_relays", overrides).build()


def bench(folder, **tables):
    lines = ["[network]", "relays = 1", "frequency = 915e6", "[radios]"]
    lines += [f"{node} = {{ {keys} }}" for node, keys in tables.items()]
    (folder / "bench.toml").write_text("\n".join(lines))
    return bench_of(load(folder / "bench.toml", {"calibration": str(folder / "calibration.json")}))


@pytest.mark.parametrize("virtual", ["false", pytest.param("true", marks=soapy)])
@pytest.mark.parametrize(
    ("profile", "key"), [("usrp", "addr"), ("usrp", "name"), ("limesdr", "index"), ("bladerf", "instance")]
)
def test_two_nodes_may_not_name_one_radio_by_any_argument(tmp_path, profile, key, virtual):
    shared, name = f'profile = "{profile}", virtual = {virtual}', f'args.{key} = "1"'
    with pytest.raises(InputError, match="source and relay1 name the same radio, 1"):
        bench(tmp_path, all=shared, source=name, relay1=name)
    bench(tmp_path, all=shared, source=f'{name}, serial = "A"', relay1=f'{name}, serial = "B"')


def test_a_nodes_args_join_the_shared_ones(tmp_path):
    shared = 'profile = "usrp", args = { type = "b200", master_clock_rate = "32e6" }'
    radios = bench(tmp_path, all=shared, relay1='args = { type = "x300", name = "left" }').radios
    assert radios["relay1"].settings.args == {"type": "x300", "master_clock_rate": "32e6", "name": "left"}


def test_a_calibration_follows_its_radio_and_one_saved_under_the_node_is_found(tmp_path):
    found = bench(tmp_path, all='profile = "usrp"', relay1='args.name = "left"')
    found.calibrations.save("usrp relay1 at 1e+06 S/s", 40)
    assert (found.latency("relay1"), found.uncalibrated) == (40, [])
    found.calibrations.save(found.radios["relay1"].identity, 50)
    assert found.latency("relay1") == 50
    assert bench(tmp_path, all='profile = "usrp"', source='args.name = "left"').latency("source") == 50
    by_serial = bench(
        tmp_path, all='profile = "usrp"', relay1='serial = "31AB", args.name = "left", channel = 1'
    )
    assert by_serial.radios["relay1"].identity == "usrp 31AB channel 1 at 1e+06 S/s"


@soapy
def test_virtual_radios_run_where_tmpdir_is_too_long_for_a_socket(tmp_path, monkeypatch):
    (folder := tmp_path / ("long" * 25)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    assert run(CLEAN | {"network.relays": 1}, bursts=3).packets_received == 3


@soapy
def test_timestamping_plutos_and_a_usrp_tuned_aside_on_shared_clocks_can_be_rehearsed():
    keys = profiles({"relay1": "pluto-timestamp", "destination": "pluto-timestamp"})
    keys |= {"radios.relay2.lo_offset": "2 MHz", "network.relays": 2}
    keys |= {"radios.relay2.clock_source": "external", "radios.relay2.time_source": "external"}
    result = run(CLEAN | keys, bursts=10)
    assert (result.packets_received, [relay["bursts"] for relay in result.relays]) == (10, [10, 10])


def test_an_echo_is_timed_to_a_fraction_of_a_sample():
    burst, rng = probe_burst(), np.random.default_rng(0)
    heard = np.fft.ifft(np.fft.fft(burst, 6000) * np.exp(-2j * np.pi * np.fft.fftfreq(6000) * 123.4))
    hiss = 0.02 * rng.normal(size=6000)
    assert find_echo(1j * heard + hiss + 0.3, burst) == pytest.approx(123.4, abs=0.04)
    assert find_echo(hiss, burst) is None


def test_calibrations_of_version_1_open_and_others_are_left_alone(tmp_path):
    path = tmp_path / "calibration.json"
    path.write_text(
        '{"version": 1, "radios": {"a": {"latency": 40.5, "measured": "2026-12-20T00:00:00+00:00"}}}'
    )
    Calibrations(path).save("b", 7)
    assert [Calibrations(path).latency(key) for key in "abc"] == [40.5, 7, None]
    path.write_text('{"version": 2}')
    with pytest.raises(InputError, match="version 1"):
        Calibrations(path).save("b", 7)
    assert path.read_text() == '{"version": 2}'
