"""Faults of SoapySDR and its drivers, each on a virtual radio that has it."""

import numpy as np
import pytest
from radios import RELAYS, Answer, Record, level, medium, played, receive, relay, run, transmit

from teflow.blocks import RadioSink, RadioSource
from teflow.errors import InputError, RunError
from teflow.radio import Device

pytestmark = pytest.mark.needs("soapy")

PULSES = [20_000, 50_003, 80_777]
ON_TIME = [(tick + 12_000, 1500) for tick in PULSES]
rng = np.random.default_rng(4)
NOISE = (rng.uniform(-0.7, 0.7, 400_000) + 1j * rng.uniform(-0.7, 0.7, 400_000)).astype(np.complex64)


def fates(counters):
    return tuple(counters[key] for key in ("queued", "acknowledged", "late", "skipped"))


@pytest.mark.parametrize("profile", RELAYS)
@pytest.mark.parametrize("seed", range(3))
def test_receive_then_retransmit_delay_differs_on_every_run(profile, seed):
    startup, read_size = np.random.default_rng(seed).integers(100, 4000, 2).tolist()
    virtual = {"startup": startup, "partial": True, "seed": seed, "epoch_ns": 10**9 * seed + 123_456}
    air, counters = relay(profile, PULSES, virtual, read_size=read_size)
    assert air.loud() == ON_TIME
    assert fates(counters) == (3, 3 if profile == "usrp" else 0, 0, 0)


@pytest.mark.parametrize("profile", ["hackrf", "pluto"])
def test_a_driver_that_ignores_has_time_is_refused_as_a_relay(profile):
    with pytest.raises(InputError, match="cannot transmit at a given time"):
        RadioSink(played(profile), timed=True)


@pytest.mark.parametrize("profile", RELAYS)
def test_forwarded_samples_are_all_late(profile):
    air, counters = relay(profile, PULSES, delay=100)
    assert air.loud() == []
    assert fates(counters) == (0, 0, 0, 3)
    assert counters["lost"] == 3 * 1500
    assert counters["least_lead_ms"] < 0


@pytest.mark.parametrize("profile", ["usrp", "limesdr"])
def test_forwarded_samples_are_all_late_though_the_lead_check_passes(profile):
    air, counters = relay(profile, PULSES, {"lead": 30_000})
    assert air.loud() == []
    assert fates(counters) == (3, 0, 3, 0)


@pytest.mark.parametrize("profile", RELAYS)
def test_a_late_burst_costs_only_itself(profile):
    air, counters = relay(profile, PULSES, {"stalls": [{"at": 60_000, "samples": 15_000}]})
    assert [air.loud()[0], air.loud()[-1]] == [ON_TIME[0], ON_TIME[2]]
    assert fates(counters) == (3, 2 if profile == "usrp" else 0, 1, 0)


@pytest.mark.parametrize("profile", RELAYS)
def test_a_host_that_fell_behind_skips_the_burst_that_it_would_send_late(profile):
    air, counters = relay(profile, PULSES, {"stalls": [{"at": 50_000, "samples": 15_000, "during": "read"}]})
    assert air.loud() == [ON_TIME[0], ON_TIME[2]]
    assert (counters["late"], counters["skipped"]) == (0, 1)


def test_low_precision_time_makes_a_future_burst_late():
    virtual = {"epoch_ns": 1_700_000_000_123_456_789, "coerced_rate": 6.301538e6, "partial": True}
    settings = {"sample_rate": 6.25e6, "delay": 20_000, "reply": 9000, "lead": 0.001}
    air, counters = relay("usrp", PULSES, virtual, rate_tolerance=0.01, **settings)
    assert air.loud() == [(tick + 20_000, 9000) for tick in PULSES]
    assert fates(counters) == (3, 3, 0, 0)
    with pytest.raises(InputError, match="ask for sample_rate = 6301538"):
        relay("usrp", PULSES, virtual, **settings)


def test_an_acknowledgement_after_a_time_error_does_not_redeem_the_burst(tmp_path):
    profile = tmp_path / "old.toml"
    profile.write_text('version = 1\nextends = "usrp"\ntx_stream_args.underflow_policy = "next_packet"')
    air, counters = relay(str(profile), PULSES, {"time_errors": [60_000]}, reply=5000)
    assert air.loud()[1] == (62_003 + 2040, 5000 - 2040)
    assert fates(counters) == (3, 2, 1, 0)


def test_burst_code_that_works_on_a_usrp_fails_on_a_limesdr():
    with medium([(tick, level(1, 0.5)) for tick in PULSES]) as (address, air):
        radio = played("limesdr", {"clock_lag": 100_000, "epoch_ns": 5 * 10**9}, address)
        with Device.open(radio) as device:
            device.handle.setHardwareTime(0)
            answer = Answer(level(1500), 12_000, span=110_000)
            counters = run(RadioSource(radio), answer, RadioSink(radio, timed=True))
    assert air.loud() == ON_TIME
    assert fates(counters["radio_sink"]) == (3, 0, 0, 0)


def test_no_end_of_burst_event_and_the_carrier_stays_on():
    air, counters = relay("limesdr", [20_000, 400_000], {"holds_last_sample": True})
    assert air.loud() == [(32_000, 1500), (412_000, 1500)]
    assert fates(counters) == (2, 0, 0, 0)
    assert counters["underflows"] == 0


@pytest.mark.parametrize("profile", RELAYS)
@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize("at", [10_300, 11_998, 12_000])
def test_samples_vanish_with_no_overflow_result(profile, inside, at):
    virtual = {"overflows": [{"at": at, "samples": 1020, "inside": inside}]}
    record, counters = receive(profile, NOISE[:50_000], virtual, span=30_000)
    np.testing.assert_allclose(record.samples, NOISE[record.ticks], atol=1e-3)
    missing = np.setdiff1d(np.arange(record.ticks[-1]), record.ticks)
    assert set(range(at, at + 1020)) <= set(missing)
    assert counters["lost"] == len(missing) <= (2040 if profile == "limesdr" else 1020)
    assert counters["gaps"] == 1


@pytest.mark.parametrize("profile", RELAYS)
def test_an_overflow_costs_only_the_bursts_that_it_touches(profile):
    air, _ = relay(profile, PULSES, {"overflows": [{"at": 49_500, "samples": 1020, "inside": True}]})
    assert air.loud() == [ON_TIME[0], ON_TIME[2]]


@pytest.mark.parametrize("profile", ["hackrf", "rtlsdr"])
def test_a_loss_of_unknown_size_is_still_a_gap(profile):
    virtual = {"overflows": [{"at": 9000, "samples": 777}], "mtu": 4096}
    record, counters = receive(profile, NOISE[:50_000], virtual, span=30_000)
    assert np.flatnonzero(np.diff(record.ticks) > 1).tolist() == [8999]
    np.testing.assert_allclose(record.samples[9000:10_000], NOISE[9777:10_777], atol=0.01)
    assert (counters["gaps"], counters["overflows"]) == (1, 1)


@pytest.mark.parametrize("profile", ["hackrf", "pluto"])
def test_short_bursts_sit_in_the_driver(profile):
    air, _ = transmit(profile, [(1000, level(2000)), (140_000, level(2000))], sample_rate=8e6)
    (first, length), last = air.loud()
    assert (length, last) == (2000, (first + 139_000, 2000))


@pytest.mark.parametrize(
    ("profile", "lost"), [("usrp", 2040), ("limesdr", 0), ("bladerf", 0), ("hackrf", 0), ("pluto", 0)]
)
def test_across_a_pause_each_sample_leaves_once_or_is_counted(profile, lost):
    virtual = {"stalls": [{"at": 20_000, "samples": 120_000}]}
    air, counters = transmit(profile, [(0, level(300_000))], virtual, sample_rate=8e6)
    assert (np.count_nonzero(air.samples), counters["lost"]) == (300_000 - lost, lost)


def test_a_relay_has_more_bursts_waiting_than_its_driver_has_buffers():
    pulses = list(range(20_000, 380_000, 6000))
    air, counters = relay("bladerf", pulses, delay=300_000)
    assert air.loud() == [(tick + 300_000, 1500) for tick in pulses]
    assert (*fates(counters), counters["lost"]) == (60, 0, 0, 0, 0)


EPOCH = 7 * 10**9
ABSURD = 54 * 10**17


@pytest.mark.parametrize("profile", RELAYS)
@pytest.mark.parametrize(
    "stamps",
    [
        [ABSURD],
        [-(1 << 63)],
        [(1 << 63) - 1],
        [0],
        [EPOCH + 10**8],
        [ABSURD] * 2,
        [ABSURD, ABSURD + 10**6],
        [-5, 5],
    ],
    ids=str,
)
def test_an_absurd_timestamp_costs_one_read(profile, stamps):
    virtual = {"epoch_ns": EPOCH, "bad_stamps": [{"at": 10_000, "time_ns": each} for each in stamps]}
    record, counters = receive(profile, NOISE[:50_000], virtual, span=30_000, read_size=1000)
    np.testing.assert_allclose(record.samples, NOISE[record.ticks - EPOCH // 1000], atol=1e-3)
    assert (counters["bad_timestamps"], counters["gaps"]) == (len(stamps), 1)
    assert counters["lost"] == 30_000 - len(record.samples) <= 1000 * len(stamps)


@pytest.mark.parametrize("at", [0, 30_000])
def test_a_relay_keeps_its_timing_after_absurd_timestamps(at):
    with medium([(tick, level(1, 0.5)) for tick in PULSES]) as (address, air):
        radio = played("bladerf", {"bad_stamps": [{"at": at, "time_ns": ABSURD}] * 2}, address)
        answer = Answer(level(1500), 12_000, span=130_000)
        counters = run(RadioSource(radio, 1000), answer, RadioSink(radio, timed=True))
    assert air.loud()[-2:] == ON_TIME[1:]
    assert counters["radio_source"]["bad_timestamps"] == 2


@pytest.mark.parametrize("profile", RELAYS)
def test_a_true_gap_of_an_hour_is_believed(profile):
    hour = 3600 * 10**6
    radio, record = played(profile, {"overflows": [{"at": 10_000, "samples": hour}]}), Record(hour + 50_000)
    counters = run(RadioSource(radio, 1000), record)["radio_source"]
    assert (counters["lost"], counters["gaps"], counters["bad_timestamps"]) == (hour, 1, 0)
    assert record.ticks[9999:10_001].tolist() == [9999, hour + 10_000]


def test_the_clock_runs_at_double_speed():
    record, counters = receive("rtlsdr", NOISE, {"doubled_timestamps": True}, span=300_000, read_size=50_000)
    assert record.ticks.tolist() == list(range(300_000))
    np.testing.assert_allclose(record.samples, NOISE[:300_000], atol=0.01)
    assert counters["gaps"] == 0


@pytest.mark.parametrize("profile", ["usrp", "limesdr"])
@pytest.mark.parametrize("activation", ["needs_time", "refuses_time", "late_start"])
def test_rx_refuses_to_start_untimed_or_timed(profile, activation):
    record, _ = receive(profile, NOISE[:150_000], {"activation": activation}, span=5000)
    assert len(record.samples) >= 5000
    np.testing.assert_allclose(record.samples, NOISE[record.ticks], atol=1e-3)


def test_rx_refuses_to_start_either_way():
    with pytest.raises(RunError, match=r"at once \(.*start time.*\) or at a set time \(NOT_SUPPORTED\)"):
        run(RadioSource(played("pluto", {"activation": "needs_time"})), Record(10))


@pytest.mark.parametrize("silently", [False, True])
def test_a_radio_that_vanishes_is_named(silently):
    radio = played("usrp", {"vanish_at": 5000, "vanishes_silently": silently}, serial="31AB", timeout=0.2)
    with pytest.raises(RunError, match="radio_source: radio usrp with serial 31AB has given no samples"):
        run(RadioSource(radio), Record())


@pytest.mark.parametrize(
    ("profile", "virtual"),
    [
        ("usrp", {"vanish_at": 5000}),
        ("usrp", {"vanish_at": 5000, "vanishes_silently": True}),
        ("pluto", {"failed_pushes": [5000]}),
    ],
)
def test_a_transmitter_that_vanishes_is_named(profile, virtual):
    with pytest.raises(RunError, match=f"radio_sink: radio {profile} with serial 7 "):
        transmit(profile, [(0, level(50_000))], virtual, serial="7", timeout=0.3)
