"""SoapySDR devices: what each driver can do, and streams that survive what it cannot."""

from teflow.radio.binding import soapy
from teflow.radio.bursts import BurstTransmitter
from teflow.radio.device import Device
from teflow.radio.diagnosis import diagnose, list_radios
from teflow.radio.profile import Profile, load_profile, profile_names
from teflow.radio.receiver import Receiver
from teflow.radio.settings import RadioSettings
from teflow.radio.transmitter import StreamTransmitter

__all__ = [
    "BurstTransmitter",
    "Device",
    "Profile",
    "RadioSettings",
    "Receiver",
    "StreamTransmitter",
    "diagnose",
    "list_radios",
    "load_profile",
    "profile_names",
    "soapy",
]
