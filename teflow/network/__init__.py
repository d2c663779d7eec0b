"""Relay networks: flowgraph files, the nodes, the simulated medium and benches of radios."""
