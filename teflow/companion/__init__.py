"""Writes what GNU Radio Companion opens: block files, and flowgraphs as .grc files."""
