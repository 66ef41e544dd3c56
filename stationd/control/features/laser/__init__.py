"""Laser ranging."""
