"""Least squares, and the fixes that come of it."""
