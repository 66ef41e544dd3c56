"""Bus subscribers."""
