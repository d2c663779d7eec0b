"""The air interface: frame, OFDM, synchronisation, estimation and error control. Arrays in, arrays out."""
