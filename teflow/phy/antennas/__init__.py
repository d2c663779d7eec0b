"""A destination with several antennas.

In a slot they hear y = Σ X[k]·F[k] + n, where y and each F[k] are vectors. What a relay forwards of its own noise
reaches them all, so the covariance of n is not diagonal:

    R = diag(own noise) + Σ g[k]·g[k]ᴴ·(relay k's forwarded noise)        over the slot's active relays

`chain` estimates each antenna's channels as one antenna's are, `covariance` estimates R, and `whitening` makes the
noise independent. `stacking` sets the results side by side as one design, which the usual decoder takes.
"""
