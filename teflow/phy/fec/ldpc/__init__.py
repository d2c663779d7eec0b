"""The LDPC codes of IEEE 802.11n."""

from teflow.phy.fec.ldpc.code import LENGTHS, RATES, Code, encode, make_code
from teflow.phy.fec.ldpc.decoder import decode
from teflow.phy.fec.ldpc.fitting import FittedCode, capacity

__all__ = ["LENGTHS", "RATES", "Code", "FittedCode", "capacity", "decode", "encode", "make_code"]
