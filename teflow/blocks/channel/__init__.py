"""The simulated air, and the faults of radios."""
