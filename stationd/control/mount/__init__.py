"""Drives the mount along a trajectory, clear of the Sun and of its limits."""
