"""One B200 under Debian's real UHD. Functions that a Bed calls run in a child, in a namespace of its own."""

import os
import subprocess
import sys

import numpy as np
import pytest
from drivers import ISOLATED, Bed, Board, build

from teflow.errors import RunError
from teflow.radio import Device, RadioSettings, Receiver, StreamTransmitter

pytestmark = pytest.mark.needs("uhd")

TUNED = {"frequency": 915e6, "tx_gain": 0, "rx_gain": 0}
# With 8 zeros it would end on a whole packet, and no padding would hide a cut.
SIGNAL = (0.5 * np.exp(2j * np.pi * np.random.default_rng(2).random(10 * 2040 - 8))).astype(np.complex64)


def send_signal(radio):
    with Device.open(RadioSettings(**radio)) as device, StreamTransmitter(device, True) as transmitter:
        before = device.now()
        transmitter.send(SIGNAL)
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
    except RunError as error:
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
