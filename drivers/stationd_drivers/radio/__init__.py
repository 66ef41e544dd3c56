"""Drivers of radio receivers."""
