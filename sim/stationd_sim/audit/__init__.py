"""Judges the daemon by the simulator's own truth."""
