"""Fixes of a station, a satellite or an orbit, from files of measurements."""
