"""Experiments on flowgraphs: sweeps, comparisons, and the paper reproduced."""
