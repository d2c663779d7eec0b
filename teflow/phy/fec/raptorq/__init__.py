"""RaptorQ (RFC 6330) for one source block without sub-blocks.

A symbol is one Python integer, whose XOR is as quick as NumPy's at these lengths and far cheaper to call.
"""

from teflow.phy.fec.raptorq.block import BlockDecoder, repair_symbols

__all__ = ["BlockDecoder", "repair_symbols"]
