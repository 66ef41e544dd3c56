"""Simulated weather stations, domes, clocks and aircraft feeds."""
