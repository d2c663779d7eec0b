"""Reads the files of GNU Radio Companion as flowgraphs. Nothing in them is evaluated."""
