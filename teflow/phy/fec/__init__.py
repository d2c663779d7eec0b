"""Forward error correction (FEC), and the packets that it protects."""
