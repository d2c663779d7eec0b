"""The doctor's look at USB, on a made-up tree of /sys, /dev and /usr."""

import os

import pytest

from teflow.cli.radio import _sentences
from teflow.radio import load_profile, profile_names
from teflow.radio.usb import usb_radios

PROFILES = [load_profile(name) for name in profile_names()]
DRIVERS = [profile.driver for profile in PROFILES]


@pytest.fixture(autouse=True)
def no_folders_of_the_user(monkeypatch):
    for name in "UHD_IMAGES_DIR", "BLADERF_SEARCH_DIR":
        monkeypatch.delenv(name, raising=False)


def put(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{text}\n")


def plug(root, identity, speed=480, node=True):
    vendor, product = identity.split(":")
    folder = root / "sys/bus/usb/devices/1-4"
    facts = {
        "idVendor": vendor,
        "idProduct": product,
        "busnum": 1,
        "devnum": 7,
        "speed": speed,
        "serial": "AB",
    }
    for name, value in facts.items():
        put(folder / name, value)
    put(root / "sys/bus/usb/devices/usb1/idVendor", "1d6b")
    if node:
        put(root / "dev/bus/usb/001/007")
    return folder


def examine(root, drivers=DRIVERS):
    [radio] = usb_radios(PROFILES, drivers, root)
    return radio


@pytest.mark.parametrize("profile", [each for each in PROFILES if each.radiates], ids=lambda each: each.name)
def test_a_radio_without_permission_names_its_package_and_a_rule(tmp_path, monkeypatch, profile):
    plug(tmp_path, profile.usb_ids[0])
    assert not any("may not open" in each for each in examine(tmp_path)["remedies"])
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)  # no file mode stops root
    remedy = examine(tmp_path)["remedies"][0]
    assert f"(/dev/bus/usb/001/007): install {profile.udev_package}," in remedy
    assert f'ATTR{{idProduct}}=="{profile.usb_ids[0][5:]}"' in remedy


def test_a_b200_needs_its_firmware_and_a_bladerf_may(tmp_path, monkeypatch):
    plug(tmp_path, "2500:0020")
    [remedy] = examine(tmp_path)["remedies"]
    assert "usrp_b200_fw.hex" in remedy and "uhd_images_downloader" in remedy
    put(tmp_path / "usr/share/uhd/images/usrp_b200_fw.hex")
    put(tmp_path / "opt/images/usrp_b210_fpga.bin")
    assert "fw.hex" not in examine(tmp_path)["remedies"][0]
    monkeypatch.setenv("UHD_IMAGES_DIR", "/opt/images")
    assert examine(tmp_path)["remedies"] == []
    plug(tmp_path, "2cf0:5250")
    radio = examine(tmp_path)
    assert radio["remedies"] == [] and "hosted*.rbf" in radio["notes"][0]


def test_other_obstacles_are_told_in_sentences(tmp_path):
    folder = plug(tmp_path, "0bda:2838", speed=12, node=False)
    (folder / "1-4:1.0").mkdir()
    put(driver := tmp_path / "sys/bus/usb/drivers/dvb_usb_rtl28xxu")
    (folder / "1-4:1.0/driver").symlink_to(driver)
    radio = examine(tmp_path, drivers=[])
    said = _sentences({"binding": None, "usb": [radio], "remedies": radio["remedies"], "ok": False})
    assert said[0] == "The RTL-SDR with serial AB on USB port 1-4 cannot be used yet."
    causes = ["modprobe -r dvb_usb_rtl28xxu", "install soapysdr-module-rtlsdr", "no device file", "12 Mbit/s"]
    assert all(cause in sentence for cause, sentence in zip(causes, said[1:], strict=True))


@pytest.mark.parametrize(
    ("identity", "speed", "noted"),
    [
        ("2500:0023", 480, True),
        ("2500:0023", 5000, False),
        ("1d50:6108", 480, True),
        ("1d50:6089", 480, False),
    ],
)
def test_a_usb_3_radio_on_usb_2_is_noted(tmp_path, identity, speed, noted):
    plug(tmp_path, identity, speed)
    assert any("use a USB 3 port" in note for note in examine(tmp_path)["notes"]) == noted


@pytest.mark.parametrize(("count", "allowed", "noted"), [(7, 16, False), (8, 16, True), (8, 0, False)])
def test_more_usrps_than_the_kernel_has_memory_for_are_noted(tmp_path, count, allowed, noted):
    for port in range(count):
        plug(tmp_path, "2500:0020", 5000).rename(tmp_path / f"sys/bus/usb/devices/2-{port}")
    put(tmp_path / "sys/module/usbcore/parameters/usbfs_memory_mb", allowed)
    notes = [note for radio in usb_radios(PROFILES, DRIVERS, tmp_path) for note in radio["notes"]]
    assert ["usbfs_memory_mb" in note for note in notes] == [True] * noted


def test_a_pluto_is_taken_for_a_plain_one(tmp_path):
    plug(tmp_path, "0456:b673")
    assert examine(tmp_path)["profile"] == "pluto"
