"""The position and velocity of a satellite."""
