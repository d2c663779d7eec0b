"""Traces: what a network measured of its channels in each burst, as HDF5; and those channels, to replay."""
