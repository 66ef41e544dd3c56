"""Doppler: from beat timestamps to counts and range rates."""
