"""A simulated sky, and the instruments' side of each wire protocol."""
