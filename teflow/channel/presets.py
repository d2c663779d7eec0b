"""The faults of common radios, as keys of [channel]. docs/channel.md says which figures are assumed."""

from typing import Any, Literal

RadioName = Literal["usrp", "limesdr", "bladerf", "pluto", "hackrf", "rtlsdr"]
RECEIVE_ONLY = ("rtlsdr",)

_LMS7002M = [(1e3, -101), (5e3, -105), (1e4, -106), (1e5, -109), (1e6, -132), (3e7, -158)]
_AD936X = [(1e3, -99), (1e5, -101), (1e6, -126), (3e7, -150)]  # shaped to give the Pluto's 0.3° rms
_CHEAP = [(5e4, -85), (5e5, -105), (3e7, -140)]
_GOOD = {"passband": 0.9, "adc_bits": 12, "saturation_db": 15, "rise_samples": 4, "flicker_hz": 1e3}
_POOR = {"passband": 0.84, "adc_bits": 8, "phase_noise": _CHEAP, "tuning_hz": 28.6}
_AD9361 = _GOOD | {"phase_noise": _AD936X, "image_db": -35, "leak_db": -50}

PRESETS: dict[str, dict[str, Any]] = {
    "usrp": _AD9361 | {"ppm": 2},
    "limesdr": _GOOD | {"ppm": 2, "phase_noise": _LMS7002M, "image_db": -70, "leak_db": -60},
    "bladerf": _AD9361 | {"ppm": 2},
    "pluto": _AD9361 | {"ppm": 25, "drift_ppm": 0.2, "drift_seconds": 3600, "image_db": -50},
    "hackrf": _POOR
    | {"ppm": 20, "image_db": -30, "leak_db": -25, "saturation_db": 9, "rise_samples": 10}
    | {"flicker_hz": 1e4, "dc_db": 15, "iq_gain_db": 0.3, "iq_phase_deg": 2},
    "rtlsdr": _POOR | {"ppm": 2, "drift_ppm": 0.5, "drift_seconds": 120},
}
