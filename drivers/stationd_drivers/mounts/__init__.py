"""Drivers of telescope mounts and antenna rotators."""
