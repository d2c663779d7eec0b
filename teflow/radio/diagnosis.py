"""What is plugged in, and why a radio is not found."""

import sys
from pathlib import Path
from typing import Any

from teflow.errors import InputError
from teflow.radio.binding import binding, drivers, load, load_errors, soapy
from teflow.radio.host_lock import host_lock
from teflow.radio.profile import Profile, Role, load_profile, profile_names
from teflow.radio.usb import usb_radios

_ROLES: tuple[Role, ...] = ("source", "relay", "destination")


def list_radios() -> list[dict[str, Any]]:
    """Each radio that an installed driver can see. None is opened."""
    library = soapy()
    profiles, _ = _profiles()
    radios = []
    with host_lock():
        seen = library.Device.enumerate("")
    for found in map(dict, seen):
        profile = next((each for each in profiles if each.driver == found.get("driver")), None)
        radios.append(
            {key: found.get(key) for key in ("driver", "serial", "label")}
            | {"profile": profile.name if profile else None, "roles": _roles(profile), "args": found}
        )
    return radios


def diagnose(module: Path | None = None) -> dict[str, Any]:
    """The state of the binding, the drivers, the profiles and the USB radios. It is `ok` if no remedy is needed."""
    profiles, remedies = _profiles()
    report: dict[str, Any] = {"python": sys.version.split()[0], "binding": None, "library": None, "abi": None}
    report |= {"search_paths": [], "modules": [], "drivers": []}
    try:
        library = binding()
    except InputError as error:
        remedies.append(str(error))
    else:
        soapy()
        if module:
            load(module)
        abi = library.getABIVersion()
        report |= {
            "binding": library.__file__,
            "library": library.getLibVersion(),
            "abi": abi,
            "search_paths": list(library.listSearchPaths()),
            "modules": [{"path": path, "error": error or None} for path, error in load_errors.items()],
            "drivers": drivers(),
        }
        remedies += [
            f"{path} does not load ({error}): rebuild it for ABI {abi}, or remove it"
            for path, error in load_errors.items()
            if error
        ]
        if not report["drivers"]:
            packages = ", ".join(sorted({each.package for each in profiles if each.radiates}))
            remedies.append(
                f"no driver is installed: install your radio's ({packages}), or set SOAPY_SDR_PLUGIN_PATH"
            )
    report["profiles"] = [
        {"name": each.name, "title": each.title, "driver": each.driver, "package": each.package}
        | {"installed": each.driver in report["drivers"], "roles": _roles(each)}
        for each in profiles
    ]
    report["usb"] = usb_radios(profiles, report["drivers"])
    remedies += [remedy for radio in report["usb"] for remedy in radio["remedies"]]
    return report | {"remedies": remedies, "ok": not remedies}


def _profiles() -> tuple[list[Profile], list[str]]:
    profiles, faults = [], []
    for name in profile_names():
        try:
            profiles.append(load_profile(name))
        except InputError as error:
            faults.append(str(error))
    return profiles, faults


def _roles(profile: Profile | None) -> list[Role]:
    return [role for role in _ROLES if profile and not profile.obstacle(role)]
