"""Lets the virtual driver play a real radio."""

from teflow.radio.profile import load_profile
from teflow.radio.settings import RadioSettings
from teflow.radio.virtual import VirtualRadio, build_module

__all__ = ["stand_in"]

_QUEUE = 1 << 20  # the virtual driver's FIFOs are its own, whichever radio it plays


def stand_in(settings: RadioSettings, virtual: VirtualRadio, address: str) -> RadioSettings:
    """The same radio, with its limits and its driver's habits, but on the simulated medium at `address`."""
    real = settings.profile
    serial = settings.serial or real.name
    like = real.driver if real.radiates else load_profile("usrp").driver
    arguments = virtual.arguments(like, serial, address)
    played = {"driver": arguments.pop("driver"), "args": {}, "stamps_at_requested_rate": False}
    queues = {"tx_queue": min(real.tx_queue, _QUEUE), "rx_queue": _QUEUE}
    profile = real.model_copy(update=played | queues)
    changes = {"profile": profile, "serial": serial, "args": arguments, "module": build_module()}
    return RadioSettings.model_validate(settings.model_dump(exclude_unset=True) | changes)
