"""Synchronisation: finding bursts in a stream, with their timing and CFO."""
