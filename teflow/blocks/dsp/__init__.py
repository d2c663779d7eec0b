"""Arithmetic, filters and other everyday blocks."""
