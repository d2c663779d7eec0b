import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from radios import (
    RADIOS,
    RELAYS,
    TRANSMITTERS,
    Record,
    Script,
    level,
    medium,
    played,
    receive,
    relay,
    run,
    transmit,
)

from teflow import Block, Flowgraph, In
from teflow.blocks import NullSource, RadioSink, RadioSource
from teflow.errors import InputError, RunError
from teflow.radio import BurstTransmitter, Device, Receiver, StreamTransmitter
from teflow.runtime.scheduler import Scheduler

pytestmark = pytest.mark.needs("soapy")

TONE = (0.5 * np.exp(0.01j * np.arange(40_000) ** 1.2)).astype(np.complex64)


@pytest.mark.parametrize("profile", [*RADIOS, "virtual"])
def test_every_radio_receives_through_partial_reads(profile):
    record, counters = receive(profile, TONE, {"partial": True}, span=30_000, read_size=5000)
    np.testing.assert_allclose(record.samples, TONE[: len(record.samples)], atol=0.01)
    assert max(len(samples) for _, samples in record.chunks) == 5000
    assert counters["gaps"] == 0


@pytest.mark.parametrize("profile", TRANSMITTERS)
def test_an_untimed_stream_keeps_its_samples_and_spacing(profile):
    bursts = [(500, TONE[:5000]), (9001, TONE[5000:6000])]
    air, counters = transmit(profile, bursts, {"partial": profile != "pluto"}, piece=777, sample_rate=8e6)
    (first, length), second = air.loud()
    assert (length, second) == (5000, (first + 8501, 1000))
    np.testing.assert_allclose(air.samples[air.samples != 0], TONE[:6000], atol=0.01)
    assert counters["underflows"] == 0


@settings(max_examples=20, deadline=None)
@given(
    profile=st.sampled_from(RELAYS),
    losses=st.dictionaries(
        st.integers(1, 8), st.tuples(st.integers(0, 999), st.integers(2, 1500), st.booleans())
    ),
    count=st.integers(50, 5000),
)
def test_ticks_stay_true_after_any_losses(profile, losses, count):
    overflows = [
        {"at": 5000 * slot + at, "samples": size, "inside": inside}
        for slot, (at, size, inside) in losses.items()
    ]
    radio = played(profile, {"overflows": overflows, "partial": True})
    with Device.open(radio) as device, Receiver(device) as receiver:
        seen = np.zeros(60_000, int)
        while receiver.tick < 50_000:
            for tick, samples in receiver.read(count):
                seen[tick : tick + len(samples)] += 1
    assert not any(seen[each["at"] : each["at"] + each["samples"]].any() for each in overflows)
    assert (seen.max(), receiver.gaps) == (1, len(overflows))
    assert receiver.lost == np.count_nonzero(seen[:45_000] == 0)


def test_ticks_keep_rising_when_the_clock_is_reset():
    with Device.open(played("usrp", {"epoch_ns": 10**10})) as device, Receiver(device) as receiver:
        [(before, _)] = receiver.read(1000)
        device.handle.setHardwareTime(0)
        runs = [run for _ in range(20) for run in receiver.read(1000)]
        after, samples = runs[-1]
        assert before + 1000 < runs[0][0] == after + len(samples) - 20_000
        assert (receiver.tick, receiver.gaps) == (device.now(), 1)


@pytest.mark.parametrize("profile", ["usrp", "rtlsdr"])
def test_a_receiver_reports_its_level_and_clipping(profile):
    _, counters = receive(profile, TONE, span=30_000, read_size=5000)
    assert (counters["level_dbfs"], counters["peak_dbfs"]) == pytest.approx((-6.02, -6.02), abs=0.1)
    assert counters["clipped"] == 0
    _, counters = receive(profile, np.concatenate([[3, -3j, 3 + 3j], TONE]), span=30_000, read_size=5000)
    assert (counters["clipped"], counters["peak_dbfs"]) == (3, pytest.approx(0, abs=0.1))


def test_what_a_closed_transmitter_still_held_is_counted():
    with Device.open(played("hackrf", sample_rate=8e6)) as device, StreamTransmitter(device) as transmitter:
        transmitter.send(level(1000))
        transmitter.pause(5000)
        transmitter.pump()
    assert transmitter.lost == 1000


def test_overrange_samples_are_clipped_and_counted_and_any_array_is_safe():
    wild = np.array([1.0, 0, -3j, 0, np.nan + 0.5j, 0, 0.5, 0])[::2]
    with medium() as (address, air), Device.open(played("bladerf", None, address)) as device:  # noqa: SIM117
        with StreamTransmitter(device) as transmitter:
            transmitter.send(wild)
            transmitter.drain()
    np.testing.assert_allclose(air.samples, [1, -1j, 0.5j, 0.5], atol=2e-3)
    assert transmitter.clipped == 3


def test_bursts_too_close_for_the_driver_are_skipped():
    air, counters = relay("bladerf", [20_000, 23_000, 30_000])
    assert air.loud() == [(32_000, 1500), (42_000, 1500)]
    assert (counters["skipped"], counters["crowded"]) == (1, 1)


def test_many_bursts_in_each_read_do_not_fall_behind():
    pulses = list(range(20_000, 120_000, 500))
    air, _ = relay("usrp", pulses, reply=200, read_size=4000)
    assert air.loud() == [(tick + 12_000, 200) for tick in pulses]


def test_lead_and_turnaround_are_reported():
    _, counters = relay("usrp", [20_000, 50_400])
    assert counters["least_lead_ms"] == pytest.approx(11.0)
    assert 0 < counters["turnaround_median_ms"] <= counters["turnaround_p99_ms"]


def test_timed_bursts_need_a_receiver():
    with pytest.raises(InputError, match="to receive too"):
        run(Script([(9000, level(10))]), RadioSink(played("usrp"), timed=True))


def test_the_last_timed_burst_leaves_before_the_stream_closes():
    with Device.open(played("usrp", {"clock": "wall"})) as device, Receiver(device):  # noqa: SIM117
        with BurstTransmitter(device) as transmitter:
            transmitter.send(start := device.now() + 500_000, level(100))
            transmitter.drain()
            assert device.now() >= start + 100
            assert transmitter.acknowledged == 1


def test_a_blocked_write_lets_the_run_be_cancelled(tmp_path):
    graph = Flowgraph()
    graph.connect(NullSource(), RadioSink(played("usrp", None, f"ipc://{tmp_path}/nobody")))
    scheduler = Scheduler(graph.plan())
    threading.Timer(0.3, scheduler.cancel).start()
    assert scheduler.run()["radio_sink"]["written"] == 0


@pytest.mark.parametrize("when", ["start", "work"])
def test_the_transmit_stream_is_closed_when_another_block_fails(when):
    class Faulty(Block):
        input = In()

    setattr(Faulty, when, lambda *_: 1 / 0)
    radio, graph = played("usrp"), Flowgraph()
    graph.connect(source := NullSource(), RadioSink(radio))
    graph.connect(source, Faulty())
    with Device.open(radio) as device:
        with pytest.raises(RunError, match="ZeroDivisionError"):
            graph.run()
        StreamTransmitter(device).close()  # the driver refuses a second stream


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"tx_gain": 500}, "tx_gain of 0 to 89.75 dB"),
        ({"tx_antenna": "J9"}, "no tx_antenna 'J9'; it has TX"),
        ({"clock_source": "gpsdo"}, "no clock_source 'gpsdo'; it has internal, external"),
    ],
)
def test_a_failure_halfway_through_start_leaves_the_radio_closed(wrong, message):
    with pytest.raises(InputError, match=message):
        run(NullSource(), RadioSink(played("usrp", **wrong)))
    Device.open(played("usrp")).close()  # refused if it were open with the other settings


def test_settings_reach_the_driver():
    radio = played(
        "usrp", frequency=915e6, rx_gain=20, bandwidth=2e6, clock_source="external", time_source="external"
    )
    with Device.open(radio) as device, Receiver(device):
        handle = device.handle
        assert (handle.getFrequency(1, 0), handle.getGain(1, 0), handle.getBandwidth(1, 0)) == (
            915e6,
            20,
            2e6,
        )
        assert handle.getClockSource() == handle.getTimeSource() == "external"
        with pytest.raises(InputError, match="already open with other settings"):
            run(RadioSource(played("usrp")), Record(1))
