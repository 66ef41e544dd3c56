"""Drivers of weather stations, domes and clocks."""
