"""Picks one radio among those that a driver sees."""

from collections.abc import Mapping
from typing import Any

from teflow.errors import InputError
from teflow.radio.binding import describe_loader, drivers, soapy
from teflow.radio.settings import RadioSettings


def library_for(settings: RadioSettings) -> Any:
    library, profile = soapy(settings.module), settings.profile
    if profile.driver not in drivers():
        soapy()
    if profile.driver not in drivers():
        raise InputError(
            f"{settings.label} has no driver {profile.driver!r}: install {profile.package}. {describe_loader()}"
        )
    return library


def find_radio(library: Any, settings: RadioSettings) -> str:
    """The arguments that open this radio and no other. SoapySDR itself would take the first match."""
    arguments = settings.profile.args | settings.args | {"driver": settings.profile.driver}

    def search(extra: Mapping[str, str]) -> list[dict[str, str]]:
        return [dict(each) for each in library.Device.enumerate(_markup(arguments | dict(extra)))]

    if serial := settings.names.get("serial"):
        found = search({"serial": serial})  # some drivers ignore it, and some take a part of it
        matches = [each for each in found if each.get("serial") == serial]
        matches = matches or [each for each in found if serial.lower() in each.get("serial", "").lower()]
    else:
        matches = found = search({})
    if uri := arguments.get("uri"):
        matches = [each for each in matches if each.get("uri", uri) == uri]
        # A Pluto's driver answers every search as it did the first, and SoapySDR opens the first answer.
        if matches and found[0].get("uri", uri) != uri:
            raise InputError(
                f"{settings.label} needs a process of its own: its driver would open {found[0]['uri']}"
            )
    if len(matches) == 1:
        return _markup(arguments | {key: matches[0][key] for key in ("serial", "uri") if key in matches[0]})
    raise InputError(f"{settings.label} {_complaint(matches, matches or search({}))}")


def _complaint(matches: list[dict[str, str]], seen: list[dict[str, str]]) -> str:
    if not seen:
        return "was not found; its driver sees no radio that is free; `teflow radio doctor` may tell why"
    fault = f"matches {len(matches)} radios" if matches else "was not found"
    if all("uri" in each and not each.get("serial") for each in seen):
        choices = " or ".join(f'args.uri = "{each["uri"]}"' for each in seen)
        return f"{fault}; its driver reports no serial, so give {choices} and no serial"
    names = [each.get("serial") or each.get("label", "?") for each in seen]
    if not matches:
        return f"{fault}; its driver sees {', '.join(names)}"
    if len(set(names)) == 1:
        return f"{fault}, which are all called {names[0]}; unplug the others, or give each its own serial"
    return f"{fault}; choose a serial from {', '.join(names)}"


def _markup(arguments: Mapping[str, str]) -> str:
    """A string, because a dict can pick the wrong overload in some builds of the binding."""
    return ",".join(f"{key}={value}" for key, value in sorted(arguments.items()))
