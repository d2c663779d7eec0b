"""What every node agrees on: the settings, the layout of a burst, its header and the slot schedule."""

from teflow.phy.frame.settings import MAX_SKEW, Frame

__all__ = ["MAX_SKEW", "Frame"]
