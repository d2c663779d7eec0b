"""Lets the virtual driver play a real radio."""

from typing import Any

from teflow.radio.profile import load_profile
from teflow.radio.settings import RadioSettings
from teflow.radio.virtual import VirtualRadio, build_module

_QUEUE = 1 << 20  # no less than the virtual driver's FIFOs, whichever radio it plays
_IMITATED_ARGS = ("num_recv_frames", "num_send_frames", "master_clock_rate", "direct", "timestamp_every")
_CUT_TAILS = {"uhd": 33}  # the most that stays inside a B2xx's up-converter


def stand_in(settings: RadioSettings, virtual: VirtualRadio, address: str) -> RadioSettings:
    """The same radio, with its limits and its driver's habits, but on the simulated medium at `address`."""
    real = settings.profile
    serial = settings.serial or real.name
    like = real.driver if real.radiates else load_profile("usrp").driver
    arguments = {key: value for key, value in (real.args | settings.args).items() if key in _IMITATED_ARGS}
    arguments["cut_tail"] = str(_CUT_TAILS.get(like, 0))
    arguments["rx_channels"] = str(settings.antennas)
    arguments |= virtual.arguments(like, serial, address)
    played: dict[str, Any] = {"driver": arguments.pop("driver"), "args": {}}
    played |= dict.fromkeys(["stamps_at_requested_rate", "calibrates_at_setup"], False)
    queues = {"tx_queue": min(real.tx_queue, _QUEUE), "rx_queue": real.rx_queue if like == "uhd" else _QUEUE}
    profile = real.model_copy(update=played | queues)
    changes = {"profile": profile, "serial": serial, "args": arguments, "module": build_module()}
    return RadioSettings.model_validate(settings.model_dump(exclude_unset=True) | changes)
