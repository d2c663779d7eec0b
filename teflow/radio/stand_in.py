"""Lets the virtual driver play a real radio."""

from teflow.radio.profile import load_profile
from teflow.radio.settings import RadioSettings
from teflow.radio.virtual import VirtualRadio, build_module

__all__ = ["stand_in"]


def stand_in(settings: RadioSettings, virtual: VirtualRadio, address: str) -> RadioSettings:
    """The same radio, with its limits and its driver's habits, but on the simulated medium at `address`."""
    real = settings.profile
    serial = settings.serial or real.name
    like = real.driver if real.radiates else load_profile("usrp").driver
    arguments = virtual.arguments(like, serial, address)
    played = {"driver": arguments.pop("driver"), "args": {}, "stamps_at_requested_rate": False}
    profile = real.model_copy(update=played)
    changes = {"profile": profile, "serial": serial, "args": arguments, "module": build_module()}
    return RadioSettings.model_validate(settings.model_dump(exclude_unset=True) | changes)
