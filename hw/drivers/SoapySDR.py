"""The system's binding, which also tells the air how many samples the host has moved.

SoapyHackRF and SoapyRTLSDR keep rings of buffers that the layer below them cannot see. With these
counts the air waits for a slow host, where it would otherwise overflow or empty a ring.
"""

import ctypes
import sys
from typing import Any

import system_soapy
from system_soapy import SOAPY_SDR_TIMEOUT, Device

_air = ctypes.CDLL("libstandins.so")
_air.standins_moved.argtypes = [ctypes.c_int, ctypes.c_longlong]
_boards: dict[int, int] = {}
_activate, _read, _write = Device.activateStream, Device.readStream, Device.writeStream


def _activate_and_adopt(device: Any, *arguments: Any, **keywords: Any) -> int:
    code = _activate(device, *arguments, **keywords)
    _boards[id(device)] = _air.standins_adopt()
    return code


def _tallied(call: Any) -> Any:
    def move(device: Any, *arguments: Any, **keywords: Any) -> Any:
        result = call(device, *arguments, **keywords)
        found_empty = call is _read and result.ret == SOAPY_SDR_TIMEOUT
        if (board := _boards.get(id(device), -1)) >= 0 and (result.ret > 0 or found_empty):
            _air.standins_moved(board, result.ret)
        return result

    return move


Device.activateStream = _activate_and_adopt
Device.readStream, Device.writeStream = _tallied(_read), _tallied(_write)
sys.modules[__name__] = system_soapy
