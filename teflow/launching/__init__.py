"""Runs a graph's nodes as processes, as threads, or on several hosts. It knows nothing of relays."""
