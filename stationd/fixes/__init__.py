"""Least squares, and the station, satellite and orbit fixes that are built on it."""
