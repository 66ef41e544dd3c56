"""Runs the daemon against the simulator."""
