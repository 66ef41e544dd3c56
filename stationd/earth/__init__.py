"""Time, Earth orientation, sites, the atmosphere and the Sun."""
