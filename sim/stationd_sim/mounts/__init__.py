"""Simulated mounts and rotators."""
