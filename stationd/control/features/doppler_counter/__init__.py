"""Doppler counts."""
