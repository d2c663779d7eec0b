"""Experiments on flowgraphs: sweeps, the paper reproduced, the live view."""
