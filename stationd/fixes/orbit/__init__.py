"""The orbit of a satellite."""
