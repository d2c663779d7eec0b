"""Distributed space-time codes over relay networks, as streaming flowgraphs."""
