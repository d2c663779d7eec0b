"""The error for a block that is not teflow's, with the nearest that is."""

import difflib
import re
from collections.abc import Collection

from teflow.errors import InputError
from teflow.scenario.grc.document import DrawnBlock

_MODULE = re.compile(r"^(teflow|blocks|analog|filter|digital|channels)_")
_ITEM_TYPES = re.compile(r"(?<=\D)\d?(_v?[xcfbsi]{1,3})?$")
# Where the spelling is no guide. The first that fits counts.
_EQUIVALENTS = {
    r"^audio_source|wavfile_source": "wav_source",
    r"^audio_sink|wavfile_sink": "wav_sink",
    r"^(uhd|soapy|osmosdr|iio|limesdr|rtlsdr).*source": "radio_source",
    r"^(uhd|soapy|osmosdr|iio|limesdr).*sink": "radio_sink",
    r"^zeromq.*msg_source": "gnu_radio_message_source",
    r"^zeromq.*msg_sink": "gnu_radio_message_sink",
    r"^zeromq.*source": "gnu_radio_source",
    r"^zeromq.*sink": "gnu_radio_sink",
    r"^qtgui.*sink|probe_(avg|signal)": "level_probe",
    r"sigmf.*source": "recording_source",
    r"sigmf.*sink": "recording_sink",
    r"cosine_filter": "rrc_filter",
    r"(pass|reject|fir)_filter": "fir_filter",
    r"iir_filter|fm_deemph|dc_blocker": "iir_filter",
    r"quadrature_demod|fm_(demod|rcv|rx)": "quadrature_demod",
    r"frequency_modulator|fm_tx": "frequency_mod",
    r"costas": "costas_loop",
    r"symbol_sync|clock_(sync|recovery)": "symbol_sync",
    r"fading_model": "multipath",
    r"channel_model": "awgn",
    r"rotator|freqshift": "frequency_shift",
    r"complex_to_mag": "magnitude",
    r"complex_to_real": "real",
    r"complex_to_imag": "imag",
    r"const_source": "signal_source",
    r"random.*source": "noise_source",
}
# Below this, names are alike only by chance, as blocks_float_to_short and slow_start are.
_LEAST_LIKENESS = 0.75
_MOST_NAMED = 5


def foreign_error(blocks: list[DrawnBlock], types: Collection[str]) -> InputError:
    named = [
        f"{each.name:.60} ({each.kind:.60}; {_advice(each.kind[:100], types)})"
        for each in blocks[:_MOST_NAMED]
    ]
    more = f" and {len(blocks) - _MOST_NAMED} more" if len(blocks) > _MOST_NAMED else ""
    return InputError(f"only teflow's blocks can run; replace or disable {', '.join(named)}{more}")


def _advice(kind: str, types: Collection[str]) -> str:
    if kind.startswith("variable_") or kind == "parameter":
        return "the nearest is a plain Variable"
    if kind in ("import", "snippet") or kind.startswith("epy_"):
        return "teflow runs no code from a .grc"
    if kind.startswith("pad_"):
        return "draw the connection itself"
    known = [own for pattern, own in _EQUIVALENTS.items() if re.search(pattern, kind)]
    core = _ITEM_TYPES.sub("", _MODULE.sub("", kind), count=1)
    if nearest := known or difflib.get_close_matches(core, types, 1, _LEAST_LIKENESS):
        return f"teflow's nearest is {nearest[0]}"
    return "teflow has none like it"
