"""Taking turns on a host, choosing a radio, and what its driver is told."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from radios import played

from teflow.errors import InputError, RunError
from teflow.radio import Device, RadioSettings, Receiver, host_lock
from teflow.radio.device import RX
from teflow.radio.finding import find_radio

HOLDER = """
import sys, pathlib
from teflow.radio import host_lock
host_lock._FOLDERS = [pathlib.Path(sys.argv[1])]
with host_lock.host_lock():
    print("held", flush=True)
    input()
"""


def take_turn():
    with host_lock.host_lock():
        return True


def test_the_lock_excludes_threads_and_processes_and_dies_with_its_holder(tmp_path, monkeypatch):
    tmp_path.chmod(0o555)  # as another user would find it
    monkeypatch.setattr(host_lock, "_FOLDERS", [tmp_path / "absent", tmp_path])
    monkeypatch.setattr(host_lock, "_PATIENCE_SECONDS", 0.02)
    with host_lock.host_lock(), ThreadPoolExecutor() as pool, pytest.raises(RunError, match="lslocks"):
        pool.submit(take_turn).result()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(RunError, match="another process"):
            take_turn()
        holder.kill()
    assert take_turn()


def find(seen, **keys):
    library = SimpleNamespace(Device=SimpleNamespace(enumerate=lambda arguments: seen))
    return find_radio(library, RadioSettings(**keys))


def test_radios_without_a_serial_of_their_own_are_explained():
    plutos = [{"uri": "usb:1.4.5"}, {"uri": "usb:1.5.5"}]
    for keys in {}, {"serial": "1044"}:
        with pytest.raises(
            InputError, match=r'no serial, so give args.uri = "usb:1.4.5" or args.uri = "usb:1.5.5"'
        ):
            find(plutos, profile="pluto", **keys)
    assert find(plutos, profile="pluto", args=plutos[0]) == "driver=plutosdr,uri=usb:1.4.5"
    with pytest.raises(InputError, match=r"would open usb:1\.4\.5"):
        find(plutos, profile="pluto", args=plutos[1])
    with pytest.raises(InputError, match="all called 00000001; unplug"):
        find([{"serial": "00000001"}] * 2, profile="rtlsdr")


@pytest.mark.needs("soapy")
def test_ppm_corrects_frequency_and_rate_and_the_filter_follows_the_rate():
    settings = played("rtlsdr", frequency=915e6, sample_rate=2e6, lo_offset="500 kHz", ppm="50 ppm")
    with Device.open(settings) as device, Receiver(device):
        assert device.handle.getFrequency(RX, 0) * (1 + 50e-6) == pytest.approx(915.5e6, abs=1)
        assert device.handle.getSampleRate(RX, 0) == 1_999_900
        assert device.handle.getBandwidth(RX, 0) == 2e6
    with Device.open(played("usrp", bandwidth="5 MHz")) as device, Receiver(device):
        assert device.handle.getBandwidth(RX, 0) == 5e6


@pytest.mark.needs("soapy")
def test_a_channel_or_port_that_is_not_there_lists_those_that_are():
    with pytest.raises(InputError, match=r"no channel 1; it has 0$"):
        Device.open(played("usrp", channel=1))
    with Device.open(played("usrp", rx_antenna="J1")) as device, pytest.raises(InputError, match="it has RX"):
        Receiver(device)
