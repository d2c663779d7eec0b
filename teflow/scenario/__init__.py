"""Flowgraph files: reading, validation, block types and rewiring."""
