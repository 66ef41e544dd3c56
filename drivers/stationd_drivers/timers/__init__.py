"""Drivers of event timers and counters."""
