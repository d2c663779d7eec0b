"""Orthogonal frequency-division multiplexing (OFDM): between a burst's resource grid and its samples."""
