"""Output in a code page that lacks some of teflow's characters."""

import codecs
import io
import sys

_SPELLINGS = {
    "…": "...",
    "±": "+-",
    "°": " deg",
    "α": "alpha",
    "−": "-",
    "·": "*",
    "×": "x",
    "µ": "u",
    "→": "->",
}


def spell_what_cannot_be_encoded() -> None:
    codecs.register_error("teflow.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="teflow.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_SPELLINGS.get(each, "?") for each in error.object[error.start : error.end]), error.end
