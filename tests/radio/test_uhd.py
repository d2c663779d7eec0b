"""One B200 or B210 under Debian's real UHD. Functions that a Bed calls run in a child, in a namespace of its own."""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from drivers import ISOLATED, Bed, Board, build
from scipy.signal import correlate

from teflow.errors import InputError, RunError
from teflow.radio import Device, RadioSettings, Receiver, StreamTransmitter, receiver

pytestmark = pytest.mark.needs("uhd")

TUNED = {"frequency": 915e6, "tx_gain": 0, "rx_gain": 0}
# With 8 zeros it would end on a whole packet, and no padding would hide a cut.
SIGNAL = (0.5 * np.exp(2j * np.pi * np.random.default_rng(2).random(10 * 2040 - 8))).astype(np.complex64)


def send_signal(radio, times=1):
    with Device.open(RadioSettings(**radio)) as device, StreamTransmitter(device, True) as transmitter:
        before = device.now()
        transmitter.send(np.tile(SIGNAL, times))
        transmitter.drain()
        return {"mtu": transmitter.mtu, "ticks": device.now() - before}


def test_the_last_sample_of_a_stream_leaves_and_the_clock_runs_without_a_receiver(tmp_path):
    bed = Bed(tmp_path, tx=Board("usrp"))
    found = bed.call(send_signal, bed.radio("tx", **TUNED))
    air = bed.sent("tx")
    np.testing.assert_allclose(air[air != 0] / abs(air).max(), 2 * SIGNAL, atol=1e-3)
    assert found["mtu"] == 2040 and found["ticks"] > len(SIGNAL)


def complaint(radio):
    try:
        with Device.open(RadioSettings(**radio)) as device, Receiver(device):
            return ""
    except (InputError, RunError) as error:
        return str(error)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("has_reference", "does not lock to its external clock"),
        ("locks", "cannot lock its RX oscillator at 915"),
    ],
)
def test_a_loop_that_does_not_lock_is_named(tmp_path, fault, message):
    bed = Bed(tmp_path, rx=Board("usrp", **{fault: False}))
    said = bed.call(complaint, bed.radio("rx", clock_source="external", **TUNED))
    assert said.startswith(f"radio usrp with serial {bed.serial('rx')} {message}")


def listen(radio, sender, start_delays_ns=None, times=1):
    """On both channels, to a signal from another board. Gives where each last heard it, and how loud."""
    receiver._START_DELAYS_NS = start_delays_ns or receiver._START_DELAYS_NS
    with Device.open(RadioSettings(**radio)) as device, Receiver(device) as stream:
        while not stream.read(1000):
            pass
        clock_error = device.handle.getHardwareTime() / 1e9 - time.time()
        talker = threading.Thread(target=send_signal, args=[sender, times])
        talker.start()
        runs = []
        while talker.is_alive():
            runs += stream.read(4000)
        runs += stream.read(20_000) + stream.read(20_000)
        heard = np.concatenate([samples for _, samples in runs])
        end = np.flatnonzero(abs(heard[:, 0]) > abs(heard[:, 0]).max() / 2)[-1]
        heard = heard[max(0, end - len(SIGNAL) - 100) : end + 100]
        fits = [abs(correlate(each, SIGNAL, "valid")) / np.vdot(SIGNAL, SIGNAL).real for each in heard.T]
        return stream.counts() | {
            "places": [int(each.argmax()) for each in fits],
            "gains_db": [20 * np.log10(float(each.max())) for each in fits],
            "master_clock": device.handle.getMasterClockRate(),
            "clock_error": clock_error,
        }


def b210_bed(folder, **habits):
    return Bed(folder, tx=Board("usrp"), rx=Board("usrp", {"tx": 30}, second_hears={"tx": 40}, **habits))


def test_both_channels_of_a_b210_are_set_up_alike_and_start_together(tmp_path):
    bed = b210_bed(tmp_path)
    keys = {"rx_gain": 20, "antennas": 2, "lo_offset": 5e6, "shifts_back": True, "time_source": "external"}
    found = bed.call(listen, bed.radio("rx", **TUNED | keys), bed.radio("tx", **TUNED))
    assert found["places"][0] == found["places"][1] and found["gaps"] == 0
    assert found["gains_db"][0] - found["gains_db"][1] == pytest.approx(10, abs=0.1)
    # UHD halves its master clock for two channels, which would double a time that was set before.
    assert found["master_clock"] == pytest.approx(16e6) and abs(found["clock_error"]) < 3600
    first, second = bed.settings("rx"), bed.settings("rx", second=True)
    for key in "rx_frequency", "rx_rate", "rx_gain", "rx_bandwidth":
        assert first[key] == second[key]
    assert first["rx_frequency"] == pytest.approx(915e6, abs=5)


def test_two_channels_whose_start_came_too_late_are_started_again(tmp_path):
    bed = b210_bed(tmp_path)
    delays = [-1000, 400_000_000, 1_600_000_000]
    found = bed.call(listen, bed.radio("rx", antennas=2, **TUNED), bed.radio("tx", **TUNED), delays)
    assert found["errors"] and not found["gaps"] and found["places"][0] == found["places"][1]


def test_two_channels_share_the_queue_and_are_in_step_again_after_it_overflows(tmp_path):
    """One channel outlasts this pause."""
    bed = b210_bed(tmp_path, pause=(50_000, 0.3))
    found = bed.call(listen, bed.radio("rx", antennas=2, **TUNED), bed.radio("tx", **TUNED), None, 60)
    assert found["overflows"] and found["lost"] > 80_000 and found["places"][0] == found["places"][1]
    assert found["gains_db"][0] - found["gains_db"][1] == pytest.approx(10, abs=0.1)


def test_a_b200_refuses_a_second_antenna_by_name(tmp_path):
    bed = Bed(tmp_path, rx=Board("usrp"))
    said = bed.call(complaint, bed.radio("rx", antennas=2, **TUNED))
    assert said.endswith("cannot receive on 2 antennas: this B200 has 1 receive channel")


@pytest.mark.parametrize("variable", [None, "UHD_LOG_CONSOLE_LEVEL", "UHD_LOG_LEVEL"])
def test_uhd_is_quiet_unless_the_user_sets_its_level(tmp_path, monkeypatch, variable):
    for name in [name for name in os.environ if "_LOG_" in name]:
        monkeypatch.delenv(name)
    if variable:
        monkeypatch.setenv(variable, "info")
    bed = Bed(tmp_path, radio=Board("usrp"))
    done = bed.teflow("radio", "list")
    assert f"serial: {bed.serial('radio')}" in done.stdout
    assert ("[INFO]" in done.stderr) == bool(variable)


def test_the_stand_in_refuses_a_namespace_with_more_than_loopback():
    """Only the stand-in is loaded, and the second interface leads nowhere."""
    load = [sys.executable, "-c", f"import ctypes; ctypes.CDLL({str(build(True) / 'libusb-1.0.so.0')!r})"]
    assert subprocess.run([*ISOLATED, *load]).returncode == 0
    wired = 'ip link add near type veth peer name far && ip link set near up && exec "$@"'
    done = subprocess.run([*ISOLATED, "sh", "-c", wired, "sh", *load], capture_output=True, text=True)
    assert done.returncode == 1 and "nothing but loopback; this one has near" in done.stderr
