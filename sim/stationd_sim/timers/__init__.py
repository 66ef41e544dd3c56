"""Simulated event timers and counters."""
