"""The faults that a simulation suffers."""
