"""The physical layer, on arrays. docs/architecture.md follows a burst through it.

All its modules share this notation:

    N, L       the FFT's length and the cyclic prefix's, in samples; a symbol lasts N + L
    x[n]       the samples that a receiver hears
    Y[s, c]    a *cell* of a burst's resource grid: OFDM symbol s, carrier c
    CFO        the carrier frequency offset, in cycles per sample unless a unit is given

A tuning number that is called *empirical* was chosen by trial in simulation, and follows from no formula.
"""
