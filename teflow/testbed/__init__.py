"""A network on radios: its wiring, self-tests, recording and replay."""
