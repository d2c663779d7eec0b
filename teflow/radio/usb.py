"""Radios on the USB bus as Linux sees them, whether or not a driver can."""

import math
import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from teflow.radio.profile import Profile

_OWN_KERNEL_DRIVERS = ("usbfs", "cdc_acm", "cdc_ether", "cdc_ncm", "rndis_host", "usb-storage")
_USB_MEMORY = "/sys/module/usbcore/parameters/usbfs_memory_mb"
_SENDING_MARGIN = 1.3  # for the source's full transmit queue, and the relays' bursts


def usb_radios(
    profiles: Iterable[Profile], drivers: Collection[str], root: Path = Path("/")
) -> list[dict[str, Any]]:
    """Each plugged-in radio, with `remedies` for what stops it and `notes` on what may. None is opened.

    `drivers` are the loaded ones, and `root` is the folder that holds sys, dev and usr.
    """
    kinds: dict[str, Profile] = {}
    for each in profiles:
        kinds = dict.fromkeys(each.usb_ids if each.radiates else (), each) | kinds  # the first has its way
    radios, memory = [], 0
    for folder in sorted(root.glob("sys/bus/usb/devices/*")):
        if profile := kinds.get(f"{_read(folder / 'idVendor')}:{_read(folder / 'idProduct')}"):
            radios.append(_examine(folder, profile, drivers, root))
            memory += profile.usb_memory
    allowed = _read(root / _USB_MEMORY.lstrip("/"))
    if allowed.isdigit() and 0 < int(allowed) < (needed := math.ceil(memory * _SENDING_MARGIN / 2**20)):
        radios[-1]["notes"].append(
            f"these radios together may need {needed} MiB for USB, and the kernel allows {allowed}: to use all"
            f" at once, run `echo {2 * needed} | sudo tee {_USB_MEMORY}`"
        )
    return radios


def _examine(folder: Path, profile: Profile, drivers: Collection[str], root: Path) -> dict[str, Any]:
    node = Path("/dev/bus/usb", *(_read(folder / name).zfill(3) for name in ("busnum", "devnum")))
    name = f"the {profile.title} on USB port {folder.name}"
    remedies, notes = [], []
    if profile.driver not in drivers:
        remedies.append(f"{name} has no driver: install {profile.package}")
    if not (file := root / node.relative_to("/")).exists():
        remedies.append(f"{name} has no device file {node}: in a container, pass /dev/bus/usb in")
    elif not os.access(file, os.R_OK | os.W_OK):
        # Debian's rules miss some models, and let only the user at the screen open a bladeRF.
        match = ", ".join(f'ATTR{{{key}}}=="{_read(folder / key)}"' for key in ("idVendor", "idProduct"))
        remedies.append(
            f"you may not open {name} ({node}): install {profile.udev_package}, join the group plugdev, log in"
            " again and replug the radio; if that is not enough, put the line"
            f' `SUBSYSTEM=="usb", {match}, GROUP="plugdev", MODE="0660"` into /etc/udev/rules.d/90-radios.rules'
        )
    holders = {link.resolve().name for link in folder.glob("*:*/driver")}
    for holder in sorted(holders.difference(_OWN_KERNEL_DRIVERS)):
        notes.append(
            f"the kernel's driver {holder} holds {name}: if the radio does not open, run"
            f" `sudo modprobe -r {holder}`, and blacklist it in /etc/modprobe.d"
        )
    if "usbfs" in holders:
        notes.append(f"another program has {name} open")
    if (firmware := profile.firmware) and (
        absent := [file for file in firmware.files if not _is_installed(file, firmware.folders, root)]
    ):
        (notes if firmware.optional else remedies).append(
            f"this host lacks {' and '.join(absent)} for {name}: {firmware.remedy}"
        )
    speed = _read(folder / "speed")
    if speed in ("1.5", "12"):
        remedies.append(f"{name} runs at only {speed} Mbit/s: try another cable or port")
    elif speed.isdigit() and int(speed) < profile.usb_mbit:
        notes.append(
            f"{name} runs at {speed} Mbit/s but is built for {profile.usb_mbit}: it has less rate and power"
            " there, so use a USB 3 port and cable"
        )
    return {
        "profile": profile.name,
        "title": profile.title,
        "port": folder.name,
        "serial": _read(folder / "serial") or None,
        "speed_mbit": int(speed) if speed.isdigit() else None,
        "remedies": remedies,
        "notes": notes,
    }


def _is_installed(file: str, folders: Iterable[str], root: Path) -> bool:
    for folder in folders:
        for each in os.path.expandvars(folder).split(":"):
            if any(root.glob(f"{Path(each).expanduser()}/{file}".lstrip("/"))):
                return True
    return False


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:  # an interface has no such file, and a radio may be unplugged meanwhile
        return ""
