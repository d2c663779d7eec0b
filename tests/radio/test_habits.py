"""Habits of UHD, LimeSuite and a timestamping Pluto, on the virtual radio, and what teflow does about them."""

import threading
import time

import numpy as np
import pytest
from radios import RELAYS, Record, level, medium, played, receive, relay, run, transmit

from teflow import TeflowWarning
from teflow.blocks import RadioSink, RadioSource
from teflow.blocks.io.virtual import FromVirtualRadio, ToVirtualRadio
from teflow.errors import InputError, RunError
from teflow.radio import BurstTransmitter, Device, Receiver, StreamTransmitter, load_profile
from teflow.radio.device import RX

pytestmark = pytest.mark.needs("soapy")


def test_a_usrp_cuts_off_a_burst_that_ends_on_too_few_zeros():
    few = load_profile("usrp").model_copy(update={"trailing_zeros": 8})
    assert relay(few, [20_000])[0].loud() == [(32_000, 1500 + 8 - 33)]
    assert relay("usrp", [20_000])[0].loud() == [(32_000, 1500)]


@pytest.mark.parametrize("profile", RELAYS)
def test_bursts_and_streams_outlast_a_filter_that_stops_with_them(profile):
    virtual, length = {"cut_tail": 100, "mtu": 2000}, 4000 - 8
    assert relay(profile, [20_000], virtual)[0].loud() == [(32_000, 1500)]
    assert transmit(profile, [(0, level(length))], virtual)[0].loud()[0][1] == length


@pytest.mark.parametrize(
    ("profile", "args", "lost"),
    [
        ("usrp", {}, 0),
        ("usrp", {"num_recv_frames": 16}, 250_000 - 30 * 2040),
        ("bladerf", {}, 0),
        ("pluto-timestamp", {}, 250_000 - 16 * 4096),
    ],
)
def test_a_pause_of_250_ms_costs_what_the_drivers_queue_cannot_hold(profile, args, lost):
    virtual = {"stalls": [{"at": 10_000, "samples": 250_000, "during": "read"}]}
    _, counters = receive(profile, level(400_000), virtual, span=300_000, read_size=1000, args=args)
    assert counters["lost"] == lost


@pytest.mark.parametrize("frames", [16, 192])
def test_a_usrp_queues_as_many_packets_as_it_has_frames(frames):
    radio = played("usrp", {"clock": "wall"}, args={"num_send_frames": frames})
    with Device.open(radio) as device, Receiver(device), BurstTransmitter(device) as transmitter:
        an_hour_on = device.now() + 3600 * 10**6
        for burst in range(250):
            transmitter.send(an_hour_on + 1000 * burst, level(100))
        assert transmitter.queued == frames + 14  # those on the board


@pytest.mark.parametrize(
    ("virtual", "message"),
    [
        ({"has_pulses": False}, "gets no pulse per second from its external time_source"),
        ({"reference_lost_at": 0}, "does not lock to its external clock"),
        ({"locks": False}, "cannot lock its RX oscillator at 915 MHz"),
    ],
)
def test_a_missing_pulse_or_lock_is_named(monkeypatch, virtual, message):
    monkeypatch.setattr("teflow.radio.references._LOCK_SECONDS", 0)
    radio = played(
        "usrp", virtual, serial="7", frequency=915e6, clock_source="external", time_source="external"
    )
    with pytest.raises(RunError, match=f"serial 7 {message}"):
        run(RadioSource(radio), Record(1))


@pytest.mark.parametrize("epoch_ns", [0, 5_600_000_000, 5_900_000_000])
def test_the_pulse_sets_the_time_before_any_stream(epoch_ns):
    before, radio = time.time(), played("usrp", {"epoch_ns": epoch_ns}, time_source="external")
    with Device.open(radio) as device, Receiver(device) as receiver:
        [(tick, _)] = receiver.read(100)
    assert before < tick / 1e6 <= time.time() + 2.25


def test_a_reference_that_goes_during_a_run_draws_one_warning(monkeypatch):
    monkeypatch.setattr("teflow.radio.references._WATCH_SECONDS", 0)
    with pytest.warns(TeflowWarning, match="has lost its external clock") as caught:
        receive("usrp", level(20_000), {"reference_lost_at": 5000}, span=20_000, clock_source="external")
    assert len(caught) == 1


def test_a_usrp_shifts_its_oscillator_back_behind_a_filter_that_must_reach_the_signal():
    aside = {"frequency": 915e6, "lo_offset": 2e6, "shifts_back": True}
    with Device.open(played("usrp", **aside)) as device, Receiver(device):
        handle = device.handle
        assert (handle.getFrequency(RX, 0), handle.getFrequency(RX, 0, "RF")) == (915e6, 917e6)
        assert (handle.getSampleRate(RX, 0), handle.getBandwidth(RX, 0)) == (1e6, 5e6)
    assert receive("usrp", level(5000), span=4000, **aside)[0].samples.all()
    assert not receive("usrp", level(5000), span=4000, bandwidth=1e6, **aside)[0].samples.any()
    assert receive("virtual", level(5000), span=4000, frequency=60e6)[0].samples.all()
    with pytest.raises(InputError, match="LimeSDR can take back an lo_offset of 0 kHz at most"):
        RadioSource({"profile": "limesdr"} | aside)


def test_a_limes_report_of_lateness_is_laid_on_the_burst_that_was_late():
    with medium() as (address, air):
        radio = played("limesdr", {"lead": 8000}, address)
        with Device.open(radio) as device, Receiver(device) as receiver, BurstTransmitter(device) as sender:
            receiver.read(1000)
            sender.send(7000, level(100))
            sender.send(20_000, level(3000))
            while receiver.tick < 40_000:
                receiver.read(1000)
                sender.pump()
    assert air.loud() == [(20_000, 3000)]
    assert (sender.late, sender.lost) == (1, 100)


def test_a_timestamping_pluto_relays_by_its_receivers_tick():
    pulses = list(range(20_000, 200_000, 7000))
    air, counters = relay("pluto-timestamp", pulses, delay=150_000)  # more than its 16 buffers hold
    assert air.loud() == [(tick + 150_000, 1500) for tick in pulses]
    assert (counters["queued"], counters["late"], counters["skipped"]) == (len(pulses), 0, 0)
    with Device.open(played("pluto-timestamp")) as device, pytest.raises(RuntimeError, match="cannot read"):
        device.handle.getHardwareTime()
    with pytest.raises(InputError, match="cannot be a source"):
        RadioSink(played("pluto-timestamp"))


TIMEOUT = 0.02


class Hesitates:
    """A block of the medium that listens, but does nothing for many of a radio's timeouts."""

    def start(self):
        super().start()
        self.listens.set()
        time.sleep(15 * TIMEOUT)


@pytest.mark.parametrize("profile", ["usrp", "bladerf"])
def test_on_the_readers_clock_a_transmitter_waits_for_a_slow_medium(monkeypatch, profile):
    slow = type("FromVirtualRadio", (Hesitates, FromVirtualRadio), {"listens": threading.Event()})
    monkeypatch.setattr("radios.FromVirtualRadio", slow)
    with medium() as (address, air):
        slow.listens.wait()
        with Device.open(played(profile, None, address, timeout=TIMEOUT)) as device:  # noqa: SIM117
            with StreamTransmitter(device) as transmitter:
                transmitter.send(level(5000))
                transmitter.drain()
    assert np.count_nonzero(air.samples) == 5000


def test_on_the_readers_clock_a_receiver_waits_for_a_slow_medium(monkeypatch):
    slow = type("ToVirtualRadio", (Hesitates, ToVirtualRadio), {"listens": threading.Event()})
    monkeypatch.setattr("radios.ToVirtualRadio", slow)
    with medium([(0, level(5000))]) as (address, _):
        slow.listens.wait()
        run(RadioSource(played("usrp", None, address, timeout=TIMEOUT)), record := Record(4000))
    assert record.samples[:4000].all()


def test_a_radio_whose_medium_does_not_exist_still_fails(tmp_path):
    with pytest.raises(RunError, match="has given no samples"):
        run(RadioSource(played("usrp", None, f"ipc://{tmp_path}/nobody", timeout=TIMEOUT)), Record(1))
