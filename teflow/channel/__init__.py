"""Noise, fading and the faults of real radios. Arrays in, arrays out."""
