"""Space-time designs, constellations, relay processing and ML decoding. Arrays in, arrays out.

Axes: B bursts, W codewords per burst, n symbols per codeword, N uses in phase 1, T slots in phase 2,
K relays, G noise groups. A burst's result does not depend on the bursts that are processed with it.
"""

from teflow.codes.analysis import Analysis, analyse
from teflow.codes.catalogue import DESIGNS, make_design
from teflow.codes.constellation import CONSTELLATIONS, Constellation, make_constellation
from teflow.codes.decoder import Decisions, decode
from teflow.codes.design import ALPHA, MAX_RELAYS, ZERO, Design
from teflow.codes.encoder import encode
from teflow.codes.relay import relay_gain, relay_process

__all__ = [
    "ALPHA",
    "CONSTELLATIONS",
    "DESIGNS",
    "MAX_RELAYS",
    "ZERO",
    "Analysis",
    "Constellation",
    "Decisions",
    "Design",
    "analyse",
    "decode",
    "encode",
    "make_constellation",
    "make_design",
    "relay_gain",
    "relay_process",
]
